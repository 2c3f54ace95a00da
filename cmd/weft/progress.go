package main

import (
	"io"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

// progressDelay keeps the bar from flashing by during short work.
const progressDelay = 500 * time.Millisecond

// A progressBar shows the current stage of long work, if there is a terminal.
type progressBar struct {
	terminal io.Writer // nil if there is none
	began    time.Time
	stage    string
	bar      *progressbar.ProgressBar
}

func newProgressBar(stderr io.Writer) *progressBar {
	p := &progressBar{began: time.Now()}
	if isTerminal(stderr) && os.Getenv("TERM") != "dumb" {
		p.terminal = stderr
	}
	return p
}

func isTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// show implements graphfile.Progress.
func (p *progressBar) show(stage string, done, total int64) {
	if p.terminal == nil || time.Since(p.began) < progressDelay {
		return
	}
	if stage != p.stage {
		p.clear()
		if total == 0 {
			total = -1 // a spinner
		}
		p.stage, p.bar = stage, progressbar.NewOptions64(total,
			progressbar.OptionSetWriter(p.terminal),
			progressbar.OptionSetDescription(stage),
			progressbar.OptionSetWidth(30),
			progressbar.OptionThrottle(100*time.Millisecond),
			progressbar.OptionSetPredictTime(false),
			progressbar.OptionSetRenderBlankState(true),
			progressbar.OptionClearOnFinish())
	}
	_ = p.bar.Set64(done) // the work matters more than its bar
}

func (p *progressBar) clear() {
	if p.bar != nil {
		_ = p.bar.Finish()
		p.bar, p.stage = nil, ""
	}
}

// yieldTo returns stdout, made to take the bar off a terminal that both use.
func (p *progressBar) yieldTo(stdout io.Writer) io.Writer {
	if !isTerminal(stdout) {
		return stdout
	}
	return writerFunc(func(text []byte) (int, error) {
		p.clear()
		p.terminal = nil
		return stdout.Write(text)
	})
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }
