"""Building a matrix from edges in any order. Transposes do the sorting."""

from typing import Any, Optional

import numpy as np
from numpy.typing import ArrayLike

from . import _arrays
from ._arrays import Array
from ._comm import Communicator, collective, together
from ._errors import ArgumentError, MatrixError
from ._transpose import Partition, transpose
from ._xcsr import XCSR, index_type

_KEYS_PER_ROW = 1 << 10


def group_by(
    comm: Communicator, keys: Array, key_count: int, values: Array, partition: Partition
) -> XCSR:
    """Sorts the values of all ranks by key, stably: row k of the result has those with key k.

    The list is cut into the rows of a matrix whose columns are the keys, and transposed.
    """
    full_rows, rest = divmod(len(keys), _KEYS_PER_ROW)
    counts = np.full(full_rows + 1, _KEYS_PER_ROW, np.uint32)
    counts[-1] = rest
    return transpose(comm, XCSR(key_count, counts, keys, None, values), partition=partition)


@collective
def from_edges(
    comm: Communicator,
    sources: ArrayLike,
    targets: ArrayLike,
    values: Optional[ArrayLike] = None,
    *,
    shape: Optional[tuple[int, int]] = None,
    partition: Partition = "even",
) -> XCSR:
    """Returns this rank's rows of a multigraph. Any rank may pass any edges, in any order.

    Parallel edges become one cell, with their values in the order of the ranks and then of
    the arrays. By default the matrix is the smallest square that holds the edges.
    """
    with together(comm):
        sources = _arrays.integers("sources", sources)
        targets = _arrays.integers("targets", targets)
        values = None if values is None else _arrays.sequence("values", values)
        for name, array in ("targets", targets), ("values", values):
            if array is not None and len(array) != len(sources):
                raise ArgumentError(f"there are {len(sources)} sources and {len(array)} {name}")
        if shape is not None and len(shape) != 2:
            raise ArgumentError(f"shape is {shape}, not (rows, columns)")
        limits = (2**63 - 1,) * 2 if shape is None else shape
        ends = [_arrays.bounded("shape", n, 0, 2**63) for n in limits]
        needed = max(_extent("sources", sources, ends[0]), _extent("targets", targets, ends[1]))
    rows, cols = [int(comm.allreduce(needed, "max"))] * 2 if shape is None else ends

    # A radix sort of two digits: by target, and then by source.
    fields: list[Any] = [("source", index_type(rows), ())]
    if values is not None:
        fields.append(("value", values.dtype, values.shape[1:]))
    edges = np.empty(len(sources), fields)
    edges["source"] = sources
    if values is not None:
        edges["value"] = values
    incoming = group_by(comm, targets, cols, edges, "bytes")
    assert incoming.values is not None
    edges = incoming.values
    incoming = XCSR(
        rows,
        incoming.counts,
        np.ascontiguousarray(edges["source"]),
        values=None if values is None else np.ascontiguousarray(edges["value"]),
    )
    del edges
    return _merge_repeats(
        transpose(comm, incoming, partition="even" if partition is None else partition)
    )


def _extent(name: str, ids: Array, end: int) -> int:
    """Returns one more than the largest id, which must lie from 0 up to end."""
    if len(ids) == 0:
        return 0
    low, high = int(ids.min()), int(ids.max())
    if low < 0 or high >= end:
        at = ids.argmin() if low < 0 else ids.argmax()
        raise MatrixError(f"invalid matrix: {name}[{at}] is {ids[at]}, outside 0 to {end - 1}")
    return high + 1


def _merge_repeats(matrix: XCSR) -> XCSR:
    """Makes one cell of the neighbouring cells of a plain matrix that have one position."""
    columns = matrix.columns
    row_ends = matrix.counts.cumsum(dtype=np.int64)
    is_boundary = np.ones(len(columns) + 1, bool)
    np.not_equal(columns[1:], columns[:-1], out=is_boundary[1:-1])
    is_boundary[row_ends] = True
    boundaries = np.flatnonzero(is_boundary)
    matrix.counts = np.diff(boundaries.searchsorted(row_ends), prepend=0).astype(np.uint32)
    matrix.columns = columns[boundaries[:-1]]
    matrix.cell_counts = np.diff(boundaries).astype(np.uint32)
    return matrix
