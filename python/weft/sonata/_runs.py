"""Runs of consecutive edges that have the same node at one end."""

import dataclasses
from typing import Any, Callable

import numpy as np

from .._arrays import Array
from .._comm import Communicator
from .._errors import Error

MAX_NODES = 2**32

_CACHED_IDS = 1 << 16


@dataclasses.dataclass
class Runs:
    """The runs that start in one rank's share of the edges, in the order of the file."""

    nodes: Array
    ranges: Array  # each run's first edge, and the edge after its last
    node_count: int  # one more than the largest node


def read_runs(ids: Any, share: slice, node_limit: int, on_read: Callable[[float], None]) -> Runs:
    """Reads a share of a dataset of node ids. The end of the last run is left to end_last_run.

    on_read gets each block's fraction of the share.
    """
    # These have room for a run of each edge, but pages that stay unused take no memory.
    nodes = np.empty(share.stop - share.start, np.uint32)
    ranges = np.empty((len(nodes), 2), np.uint32 if len(ids) < 2**32 else np.uint64)
    found = node_count = 0

    # Whole chunks, so that none is decompressed twice.
    chunk = ids.chunks[0] if ids.chunks else 1
    step = -(-_CACHED_IDS // chunk) * chunk
    buffer = np.empty(min(step, len(nodes)) + 1, ids.dtype.newbyteorder("="))
    if 0 < share.start < share.stop:
        buffer[0] = ids[share.start - 1]
    first = share.start
    while first < share.stop:
        count = min(step - first % step, share.stop - first)
        previous, block = buffer[:count], buffer[1:count + 1]
        ids.read_direct(block, np.s_[first:first + count])
        is_start = block != previous
        is_start[0] |= first == 0
        starts = np.flatnonzero(is_start)
        if len(starts):
            new = block if len(starts) == count else block.take(starts)
            largest = int(new.max())
            if largest >= node_limit or new.dtype.kind == "i" and new.min() < 0:
                at = starts[new.argmax() if largest >= node_limit else new.argmin()]
                raise Error(
                    f"{ids.name}[{first + at}] is {block[at]}, "
                    f"but there can be only {node_limit} nodes, from 0"
                )
            node_count = max(node_count, largest + 1)
            starts += first
            end = found + len(starts)
            nodes[found:end] = new
            ranges[found:end, 0] = starts
            ranges[found:end - 1, 1] = starts[1:]
            if found:
                ranges[found - 1, 1] = starts[0]
            found = end
        buffer[0] = block[-1]
        first += count
        on_read(count / len(nodes))
    return Runs(nodes[:found], ranges[:found], node_count)


def end_last_run(comm: Communicator, runs: Runs, edge_count: int) -> None:
    """Ends this rank's last run where the next starts, which may be several ranks further on."""
    starts = comm.allgather(int(runs.ranges[0, 0]) if len(runs.ranges) else edge_count)
    runs.ranges[-1:, 1] = starts[comm.rank + 1:].min(initial=edge_count)
