"""The collective steps of indexing a file."""

import contextlib
import dataclasses
import os
import secrets
from typing import Callable, Optional, Sequence, Union

import numpy as np

from .._arrays import bounded
from .._comm import Communicator, collective, gather_text, together
from .._edges import group_by
from .._errors import ArgumentError, Error
from . import _file
from ._runs import MAX_NODES, Runs, end_last_run, read_runs

# Given a population and the fraction of its work that is done.
Progress = Callable[[str, float], None]

_READING = 0.4  # of the work, roughly


@dataclasses.dataclass(frozen=True)
class Summary:
    """A population that has been indexed."""

    population: str
    edges: int
    source_nodes: int
    target_nodes: int


@collective
def write_indices(
    comm: Communicator,
    path: Union[str, "os.PathLike[str]"],
    *,
    populations: Optional[Sequence[str]] = None,
    source_nodes: Optional[int] = None,
    target_nodes: Optional[int] = None,
    replace: bool = False,
    allen: bool = False,
    progress: Progress = lambda population, done: None,
) -> list[Summary]:
    """Adds source_to_target and target_to_source to the edge populations of a file.

    Node counts that are not given are one more than the largest id. With allen, the table of
    nodes also has the name that the Allen Institute's tools read.
    """
    path = os.fsdecode(path)
    with together(comm):
        if isinstance(populations, str):
            raise ArgumentError("populations is a string, not a list of names")
        given = [
            None if count is None else bounded("a node count", count, 0, MAX_NODES + 1)
            for count in (source_nodes, target_nodes)
        ]
        with _file.reading(path) as file:
            names = _file.choose_populations(file, populations, replace)
            if not os.access(path, os.W_OK):
                raise Error("it cannot be written to")
    return [_index_population(comm, path, name, given, allen, progress) for name in names]


def _index_population(
    comm: Communicator,
    path: str,
    population: str,
    given: list[Optional[int]],
    allen: bool,
    progress: Progress,
) -> Summary:
    runs: dict[str, Runs] = {}
    with together(comm), _file.reading(path) as file:
        columns = [file["edges"][population][column] for column in _file.DIRECTIONS.values()]
        edge_count = len(columns[0])
        share, ids_read = comm.share(edge_count), 0

        def on_read(count: int) -> None:
            nonlocal ids_read
            ids_read += count
            progress(population, _READING * ids_read / (2 * (share.stop - share.start)))

        for direction, ids, count in zip(_file.DIRECTIONS, columns, given):
            runs[direction] = read_runs(ids, share, MAX_NODES if count is None else count, on_read)

    sizes: dict[str, tuple[int, int]] = {}
    for direction, count in zip(_file.DIRECTIONS, given):
        end_last_run(comm, runs[direction], edge_count)
        nodes = comm.allreduce(max(count or 0, runs[direction].node_count), "max")
        sizes[direction] = int(nodes), int(comm.allreduce(len(runs[direction].nodes)))

    draft = _file.DRAFT_PREFIX + gather_text(comm, secrets.token_hex(4))[0]
    _on_first_rank(comm, lambda: _file.add_draft(path, draft, sizes, allen))
    try:
        for done, (direction, (nodes, _)) in enumerate(sizes.items(), 1):
            _fill_draft(comm, path, draft, direction, nodes, runs.pop(direction))
            progress(population, _READING + (1 - _READING) * done / len(sizes))
        _on_first_rank(comm, lambda: _file.publish_draft(path, draft, population))
    except Error:
        # If the communicator has failed, others may still be writing, and the draft stays.
        with contextlib.suppress(Error):
            comm.barrier()
            _on_first_rank(comm, lambda: _file.discard_draft(path, draft))
        raise
    return Summary(population, edge_count, *(nodes for nodes, _ in sizes.values()))


def _on_first_rank(comm: Communicator, step: Callable[[], None]) -> None:
    with together(comm):
        if comm.rank == 0:
            step()


def _fill_draft(
    comm: Communicator, path: str, draft: str, direction: str, node_count: int, runs: Runs
) -> None:
    by_node = group_by(comm, runs.nodes, node_count, runs.ranges, "bytes")
    first_node, counts, ranges = by_node.first_row, by_node.counts, by_node.values
    assert ranges is not None
    del runs, by_node

    first_range = comm.offsets(len(ranges))[comm.rank]
    bounds = np.empty((len(counts), 2), np.int64)
    bounds[:, 1] = first_range + counts.cumsum(dtype=np.int64)
    bounds[:, 0] = bounds[:, 1] - counts
    tables = {_file.NODE_TABLE: (first_node, bounds), _file.RANGE_TABLE: (first_range, ranges)}
    with together(comm):
        _file.write_rows(path, draft, direction, tables)
