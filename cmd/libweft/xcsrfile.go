package main

// #include "bridge.h"
import "C"

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"unsafe"

	"github.com/weft-hpc/weft/collective"
	"github.com/weft-hpc/weft/internal/fault"
	"github.com/weft-hpc/weft/xcsr"
	"github.com/weft-hpc/weft/xcsr/native"
)

// Where the header of a .xcsr file names the type of its values.
const dtypeOffset, dtypeBytes = 16, 16

// An xcsrShare is what one rank has read of a .xcsr file.
type xcsrShare struct {
	*native.Part
	header *native.Header
	digest native.Digest
	dtype  [dtypeBytes]byte
}

//export goReadXCSR
func goReadXCSR(path *C.char, out *C.weft_matrix, dtype *C.char, h C.uintptr_t) C.int {
	return withComm(h, func(c *comm) error {
		if path == nil || out == nil || dtype == nil {
			return c.refuse(badArgument("path, out or dtype is NULL"))
		}
		name, to := C.GoString(path), result{matrix: out}
		to.clear()
		share, err := readXCSR(context.Background(), c, name, to)
		if err != nil {
			return fmt.Errorf("%q: %w", name, err)
		}
		copy(unsafe.Slice((*byte)(unsafe.Pointer(dtype)), dtypeBytes), share.dtype[:])
		return nil
	})
}

func readXCSR(ctx context.Context, c *comm, path string, to result) (*xcsrShare, error) {
	share, err := readXCSRShare(path, c.Rank(), c.Size())
	if err = firstError(ctx, c, err); err != nil {
		return nil, err
	}

	type summary struct {
		digest   native.Digest
		firstRow int // the first that has cells, or else the end of the matrix
	}
	mine, all := summary{share.digest, share.header.Rows}, make([]summary, c.Size())
	if len(share.RowIDs) > 0 {
		mine.firstRow = int(share.RowIDs[0])
	}
	if err := collective.Allgather(ctx, c.Comm, []summary{mine}, all); err != nil {
		return nil, err
	}
	var digest native.Digest
	for _, part := range all {
		digest = digest.Join(part.digest)
	}
	end := share.header.Rows
	for _, part := range all[c.Rank()+1:] {
		end = min(end, part.firstRow)
	}
	first := min(mine.firstRow, end)
	if c.Rank() == 0 {
		first = 0
	}

	if err = share.header.Check(digest); err == nil {
		err = share.fill(to, first, end-first)
	}
	return share, firstError(ctx, c, err)
}

func readXCSRShare(path string, rank, ranks int) (*xcsrShare, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, errors.Unwrap(err) // the caller names the file
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	share := new(xcsrShare)
	if share.header, err = native.ReadHeader(file, info.Size()); err != nil {
		return nil, err
	}
	if _, err = file.ReadAt(share.dtype[:], dtypeOffset); err != nil {
		return nil, err
	}
	share.Part, share.digest, err = share.header.ReadPart(file, rank, ranks)
	return share, err
}

// fill makes the result hold the given rows, which include all of the share's.
func (s *xcsrShare) fill(to result, first, rows int) error {
	if rows > math.MaxUint32 {
		return fmt.Errorf("%d rows are too many for one rank: number the vertices densely, or use more ranks", rows)
	}
	valueSize := s.header.Type.Size()
	m := &xcsr.Matrix[byte]{Rows: s.header.Rows, Cols: s.header.Cols, First: first, ValueLen: valueSize}
	cells, multiple := len(s.Columns), 0
	if len(s.Values) > cells*valueSize {
		multiple = cells
	}
	var err error
	if m.Wide() {
		err = reserveArray(to, C.WEFT_ARRAY_COLUMNS, &m.WideIndices, cells)
	} else {
		err = reserveArray(to, C.WEFT_ARRAY_COLUMNS, &m.Indices, cells)
	}
	if err := cmp.Or(err,
		reserveArray(to, C.WEFT_ARRAY_COUNTS, &m.Counts, rows),
		reserveArray(to, C.WEFT_ARRAY_CELL_COUNTS, &m.CellCounts, multiple),
		reserveArray(to, C.WEFT_ARRAY_VALUES, &m.Values, len(s.Values))); err != nil {
		return err
	}

	var allCounts uint64
	length := func(ends []uint64, i int) uint32 {
		n := ends[i]
		if i > 0 {
			n -= ends[i-1]
		}
		allCounts |= n
		return uint32(n)
	}
	clear(m.Counts)
	for i, row := range s.RowIDs {
		m.Counts[int(row)-first] = length(s.RowEnds, i)
	}
	for i := range m.CellCounts {
		m.CellCounts[i] = length(s.CellEnds, i)
	}
	if allCounts > math.MaxUint32 {
		return errors.New("a row or a cell has 2^32 entries or more")
	}
	for i := range m.Indices {
		m.Indices[i] = uint32(s.Columns[i])
	}
	copy(m.WideIndices, s.Columns)
	copy(m.Values, s.Values)
	describeResult(to.matrix, m, C.size_t(valueSize))
	return nil
}

// firstError returns, on every rank, the error of the lowest rank that has one.
func firstError(ctx context.Context, c *comm, mine error) error {
	_, err := fault.Agree(func(entry []byte) ([][]byte, error) {
		return fault.Entries(collective.Allgatherv(ctx, c.Comm, entry))
	}, c.Rank(), nil, mine)
	if agreed, found := errors.AsType[fault.Agreed](err); found {
		// Without its kind, so that every fault of the file has the one code.
		return fmt.Errorf("%s (on rank %d)", agreed.Error(), agreed.Rank)
	}
	return err
}
