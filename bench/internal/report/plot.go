package report

import (
	"bytes"
	"fmt"
	"image/color"
	"math"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

const (
	figureWidth  = 620
	panelHeight  = 170
	legendHeight = 20
)

// Okabe and Ito's colours, which the colour-blind can tell apart. Weft has the first.
var (
	palette = []color.Color{
		color.RGBA{0, 114, 178, 255}, color.RGBA{213, 94, 0, 255}, color.RGBA{0, 158, 115, 255},
		color.RGBA{204, 121, 167, 255}, color.Gray{130},
	}
	markers = []draw.GlyphDrawer{draw.BoxGlyph{}, draw.PyramidGlyph{}, draw.BoxGlyph{}, draw.CrossGlyph{}, draw.PlusGlyph{}}
)

// A figure is rows of panels above one legend.
type figure [][]panel

// A panel has lines on logarithmic axes.
type panel struct {
	title string
	x     axis
	y     string
	level float64 // of a dashed line, if not 0
	lines []line
}

type line struct {
	name   string
	style  int
	points curve
}

type axis struct {
	label string
	ticks []int
	name  func(int) string
}

var (
	blockAxis = axis{"block size", []int{8, 512, 32 << 10, 2 << 20}, size}
	rankAxis  = axis{"ranks", ScalingRanks, func(ranks int) string { return fmt.Sprint(ranks) }}
)

func (p *panel) add(name string, style int, points curve) {
	if _, lowest := points.lowest(); lowest > 0 {
		p.lines = append(p.lines, line{name, style, points})
	}
}

func sans(style *text.Style, points font.Length) {
	style.Font = font.Font{Typeface: "Liberation", Variant: "Sans", Size: points}
}

func (p panel) plot() *plot.Plot {
	out := plot.New()
	out.Title.Text, out.X.Label.Text, out.Y.Label.Text = p.title, p.x.label, p.y
	sans(&out.Title.TextStyle, 11)
	for _, a := range []*plot.Axis{&out.X, &out.Y} {
		sans(&a.Label.TextStyle, 10)
		sans(&a.Tick.Label, 9)
	}
	p.drawLines(out)
	return out
}

func (l line) plotters() (*plotter.Line, *plotter.Scatter) {
	var points plotter.XYs
	for _, key := range l.points.keys() {
		points = append(points, plotter.XY{X: float64(key), Y: l.points[key]})
	}
	return &plotter.Line{XYs: points, LineStyle: draw.LineStyle{Color: palette[l.style], Width: 1.3}},
		&plotter.Scatter{XYs: points, GlyphStyle: draw.GlyphStyle{Color: palette[l.style], Radius: 2, Shape: markers[l.style]}}
}

func (p panel) drawLines(out *plot.Plot) {
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = color.Gray{228}, color.Gray{228}
	out.Add(grid)
	for _, l := range p.lines {
		stroke, dots := l.plotters()
		out.Add(stroke, dots)
	}
	if p.level > 0 {
		out.Add(&plotter.Line{
			XYs:       plotter.XYs{{X: out.X.Min, Y: p.level}, {X: out.X.Max, Y: p.level}},
			LineStyle: draw.LineStyle{Color: color.Black, Width: 0.8, Dashes: []vg.Length{3, 2}},
		})
	}
	var ticks plot.ConstantTicks
	for _, at := range p.x.ticks {
		ticks = append(ticks, plot.Tick{Value: float64(at), Label: p.x.name(at)})
	}
	out.X.Scale, out.X.Tick.Marker, out.X.Min, out.X.Max = plot.LogScale{}, ticks, out.X.Min/1.1, out.X.Max*1.1

	ticks = logTicks(out.Y.Min, out.Y.Max)
	out.Y.Scale, out.Y.Tick.Marker, out.Y.Min, out.Y.Max = plot.LogScale{}, ticks, ticks[0].Value, ticks[len(ticks)-1].Value
}

// logTicks returns values of 1, 2 or 5 times a power of ten that enclose a range.
func logTicks(low, high float64) (ticks plot.ConstantTicks) {
	for power := int(math.Floor(math.Log10(low))) - 1; ; power++ {
		for _, digit := range []float64{1, 2, 5} {
			value := digit * math.Pow10(power)
			if value < low {
				ticks = nil
			}
			ticks = append(ticks, plot.Tick{Value: value, Label: fmt.Sprintf("%.*f", max(-power, 0), value)})
			if value > high {
				return ticks
			}
		}
	}
}

func drawLegend(canvas draw.Canvas, lines []line) {
	const entryWidth = 140
	x := canvas.Center().X - vg.Length(len(lines))*entryWidth/2
	for _, l := range lines {
		legend := plot.NewLegend()
		legend.Left, legend.XOffs, legend.YOffs = true, x+10, 4
		sans(&legend.TextStyle, 10)
		stroke, dots := l.plotters()
		legend.Add(l.name, stroke, dots)
		legend.Draw(canvas)
		x += entryWidth
	}
}

// svg returns nil if nothing in the figure was measured.
func (f figure) svg() ([]byte, error) {
	var plots [][]*plot.Plot
	var lines []line
	drawn := false
	for _, row := range f {
		plots = append(plots, make([]*plot.Plot, len(row)))
		for i, p := range row {
			if len(p.lines) == 0 {
				continue
			}
			plots[len(plots)-1][i] = p.plot()
			if drawn = true; len(p.lines) > len(lines) {
				lines = p.lines
			}
		}
	}
	if !drawn {
		return nil, nil
	}
	bottom := vg.Length(min(len(lines), 1) * legendHeight)
	image := vgsvg.New(figureWidth, vg.Length(len(f))*panelHeight+bottom)
	canvas := draw.New(image)
	canvas.SetColor(color.White) // for pages with a dark background
	canvas.Fill(canvas.Path())
	tiles := draw.Tiles{Rows: len(f), Cols: len(f[0]), PadX: 14, PadY: 10, PadTop: 6, PadLeft: 6, PadRight: 10, PadBottom: bottom + 4}
	for i, row := range plot.Align(plots, tiles, canvas) {
		for j, tile := range row {
			if plots[i][j] != nil {
				plots[i][j].Draw(tile)
			}
		}
	}
	drawLegend(canvas, lines)

	var out bytes.Buffer
	if _, err := image.WriteTo(&out); err != nil {
		return nil, err
	}
	compact := strings.NewReplacer(
		"font-family:Liberation Sans;font-variant:normal;font-weight:normal;font-style:normal", "font-family:Liberation Sans,Arial,sans-serif",
		"\n\t", " ")
	return []byte(compact.Replace(out.String())), nil
}
