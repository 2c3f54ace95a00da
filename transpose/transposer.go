package transpose

import (
	"context"
	"fmt"
	"reflect"
	"sync"
	"sync/atomic"

	"github.com/weft-hpc/weft/collective"
	"github.com/weft-hpc/weft/internal/memory"
	"github.com/weft-hpc/weft/internal/pages"
	"github.com/weft-hpc/weft/transpose/internal/kernel"
	"github.com/weft-hpc/weft/xcsr"
)

// A Transposer keeps its buffers from call to call and writes into the caller's
// matrix, so that once warm it allocates nothing but its requests between hosts.
// It serves one goroutine at a time.
type Transposer[T any] struct {
	// Reserve, if set, is called once the size of this rank's result is known and
	// before any of it is written. It may point dst's slices at memory of the
	// caller's. If it returns an error, the call fails on every rank.
	Reserve func(dst *xcsr.Matrix[T], need Lengths) error

	comm      *collective.Comm
	options   options
	engine    *engine // from the first call until Close
	oneShot   bool
	typeFault error
	busy      atomic.Bool
}

// Lengths are the lengths of a matrix's slices.
type Lengths struct{ Counts, Indices, WideIndices, CellCounts, Values int }

// New returns a Transposer that works over comm. It does not communicate.
func New[T any](comm *collective.Comm, opts ...Option) *Transposer[T] {
	t := &Transposer[T]{comm: comm}
	for _, apply := range opts {
		if apply != nil {
			apply(&t.options)
		}
	}
	if valueType := reflect.TypeFor[T](); memory.HasPointers(valueType) {
		t.typeFault = fmt.Errorf("%w: values of type %v hold pointers, which mean nothing on another rank; "+
			"send them as records in a Matrix[byte]", collective.ErrArgument, valueType)
	}
	return t
}

// Transpose sets dst to this rank's part of the transpose of src. It reuses each
// of dst's slices that has the capacity, and replaces the others. The two
// matrices must not share memory. Every rank must call it.
func (t *Transposer[T]) Transpose(ctx context.Context, dst, src *xcsr.Matrix[T]) error {
	return t.run(ctx, opTranspose, dst, src)
}

// ViewSwap sets dst to this rank's part of src in the other view, and is
// otherwise like [Transposer.Transpose].
func (t *Transposer[T]) ViewSwap(ctx context.Context, dst, src *xcsr.Matrix[T]) error {
	return t.run(ctx, opViewSwap, dst, src)
}

// Close gives up the buffers. It does not communicate. Call it before closing the
// communicator.
func (t *Transposer[T]) Close() error {
	if !t.busy.CompareAndSwap(false, true) {
		return errBusy
	}
	defer t.busy.Store(false)
	e := t.engine
	if e == nil {
		return nil
	}
	err := e.freeMemory()
	t.engine, e.comm, e.options = nil, nil, options{}
	idleEngines.Put(e)
	return err
}

// idleEngines spares a series of one-shot calls from faulting in working memory anew.
var idleEngines = sync.Pool{New: func() any { return new(engine) }}

var errBusy = fmt.Errorf("%w: two goroutines are using one Transposer", collective.ErrBusy)

// run is the algorithm. A fault that only this rank can see is handed to the
// next step that communicates, which returns it on every rank.
func (t *Transposer[T]) run(ctx context.Context, op operation, dst, src *xcsr.Matrix[T]) error {
	if !t.busy.CompareAndSwap(false, true) {
		return errBusy
	}
	defer t.busy.Store(false)
	if t.comm == nil {
		return fmt.Errorf("%w: the communicator is nil", collective.ErrArgument)
	}
	first := t.engine == nil
	if first {
		t.engine = idleEngines.Get().(*engine)
		t.engine.comm, t.engine.options, t.engine.kernel.Use = t.comm, t.options, kernel.Best()
	}
	e := t.engine
	// The paper's C++ signature makes a Transposer with Reserve for each call.
	e.oneShot = t.oneShot || first && t.Reserve != nil
	defer e.forgetMatrices()

	if err := e.agree(ctx, t.load(op, dst, src)); err != nil {
		return err
	}
	if err := e.divide(ctx); err != nil {
		return err
	}
	if err := e.chooseRecords(ctx); err != nil {
		return err
	}
	var fault error
	if !e.count() {
		fault = explainInvalid(src)
	}
	if err := e.shareTallies(ctx, fault); err != nil {
		return err
	}
	result, fault := t.makeResult(op, dst, src)
	if err := e.planRounds(ctx, fault); err != nil {
		return err
	}
	if err := e.exchange(ctx); err != nil {
		return err
	}
	e.sort()
	*dst = result
	return nil
}

// load makes the quick checks of the arguments and hands src to the engine.
func (t *Transposer[T]) load(op operation, dst, src *xcsr.Matrix[T]) error {
	switch err := src.ValidateShape(); {
	case t.typeFault != nil:
		return t.typeFault
	case err != nil:
		return err
	case dst == nil:
		return fmt.Errorf("%w: the destination matrix is nil", collective.ErrArgument)
	case dst == src:
		return errOverlap
	}
	valueLen := max(src.ValueLen, 1)
	divided, indexed := src.Extents()
	return t.engine.load(input{
		op: op, rows: src.Rows, cols: src.Cols, view: src.View,
		height: divided, width: indexed, first: src.First,
		valueSize: valueLen * memory.SizeOf[T](), values: src.NumValues(),
		rowCounts: src.Counts, cells: cellsOf(src),
	})
}

func explainInvalid[T any](m *xcsr.Matrix[T]) error {
	if err := m.Validate(); err != nil {
		return err
	}
	return fmt.Errorf("%w: it changed during the call", xcsr.ErrInvalid)
}

// makeResult returns the result with its shape set and its arrays, which are
// dst's where they fit, ready to be filled.
func (t *Transposer[T]) makeResult(op operation, dst, src *xcsr.Matrix[T]) (xcsr.Matrix[T], error) {
	e := t.engine
	result := xcsr.Matrix[T]{Rows: src.Cols, Cols: src.Rows, View: src.View, First: e.onto[e.rank], ValueLen: src.ValueLen}
	if op == opViewSwap {
		result.Rows, result.Cols, result.View = src.Rows, src.Cols, src.View.Other()
	}
	need, err := e.layOut()
	if err != nil {
		return result, err
	}
	need.Values *= max(src.ValueLen, 1)
	if t.Reserve != nil {
		if err := t.Reserve(dst, need); err != nil {
			return result, err
		}
	}
	fresh := freshBytes(dst, need)
	if err := checkMemory(fresh); err != nil {
		return result, err
	}
	pages.Reclaim(fresh)
	zeroed := cap(dst.Counts) < need.Counts
	if zeroed {
		// Huge pages would spend memory on long series of empty rows.
		if result.Counts = make([]uint32, need.Counts); e.size.Cell >= need.Counts {
			pages.Advise(result.Counts)
		}
	} else {
		result.Counts = dst.Counts[:need.Counts]
		pages.Advise(result.Counts)
	}
	result.Indices = pages.Resize(dst.Indices, need.Indices)
	result.WideIndices = pages.Resize(dst.WideIndices, need.WideIndices)
	result.Values = pages.Resize(dst.Values, need.Values)
	if e.hasCellCounts {
		if result.CellCounts = pages.Resize(dst.CellCounts, need.CellCounts); result.CellCounts == nil {
			result.CellCounts = []uint32{}
		}
	}
	e.out = output{result.Counts, zeroed, cellsOf(&result)}
	e.kernel.Streamed = len(e.out.cells.Values) > max(cachedResult, e.size.Cell*largeCell)
	e.kernel.HeavyBucket = max(e.resultBytes()/4, cachedResult)
	e.kernel.SetResult(e.out.cells, e.size)
	if e.hasBand() {
		e.merger.Start(&e.kernel, &e.sorters(1)[0].Sorter, e.ends, result.Counts)
	}
	// The caller's own arrays may be untouched yet, and huge pages fault in faster.
	pages.Advise(result.Indices)
	pages.Advise(result.WideIndices)
	pages.Advise(result.CellCounts)
	pages.Advise(result.Values)
	return result, checkDisjoint(&result, src)
}

func cellsOf[T any](m *xcsr.Matrix[T]) kernel.Cells {
	return kernel.Cells{Indices: m.Indices, Wide: m.WideIndices, Counts: m.CellCounts, Values: memory.Bytes(m.Values)}
}
