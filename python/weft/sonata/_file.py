"""The edge file: what it holds, and the steps by which an index enters it.

HDF5 has no journal, and its serial library allows one writer. So one rank briefly opens the
file to add a draft, a group whose datasets have their space but no data. All ranks fill that
space with plain writes, which touch nothing of HDF5's own. Then the one rank moves the draft
into its place.
"""

import contextlib
import os
import shutil
import signal
from typing import Any, Callable, Iterator, Optional, Sequence

import numpy as np

from .._arrays import Array
from .._errors import Error
from .._signals import deferred

# Each index, and the dataset that it is made from.
DIRECTIONS = {"source_to_target": "source_node_id", "target_to_source": "target_node_id"}
NODE_TABLE, RANGE_TABLE = "node_id_to_ranges", "range_to_edge_id"
DRAFT_PREFIX = "weft-unfinished-index-"

# One rank's part of each table of an index: the number of its first row, and the rows.
Tables = dict[str, tuple[int, Array]]

_ALLEN_NODE_TABLE = "node_id_to_range"
_ENTRY = np.dtype("<u8")
_ROW_BYTES = 2 * _ENTRY.itemsize
_METADATA_BYTES = 1 << 20  # far more than a draft's groups and headers take
_CACHED_ROWS = 1 << 15


@contextlib.contextmanager
def reading(path: str) -> Iterator[Any]:
    """Opens the file, whose lock then keeps HDF5's writers out."""
    with _naming(path), _h5py().File(path, "r") as file:
        yield file


@contextlib.contextmanager
def _editing(path: str) -> Iterator[Any]:
    with deferred(signal.SIGINT, signal.SIGTERM, signal.SIGHUP), _naming(path):
        with _h5py().File(path, "r+") as file:
            yield file
        with open(path, "r+b") as raw:
            os.fsync(raw)


def _h5py() -> Any:
    try:
        import h5py
    except ImportError:
        raise Error("SONATA files need h5py, which is not installed") from None
    return h5py


@contextlib.contextmanager
def _naming(path: str) -> Iterator[None]:
    """Turns what h5py and the system raise into an Error that names the file."""
    try:
        yield
    except BlockingIOError as error:
        raise Error(f"{path!r}: another program has the file open") from error
    except (Error, OSError, KeyError, RuntimeError, MemoryError) as error:
        number = getattr(error, "errno", None)
        raise Error(f"{path!r}: {os.strerror(number) if number else error}") from error


def choose_populations(file: Any, wanted: Optional[Sequence[str]], replace: bool) -> list[str]:
    """Returns the populations to index, once it has checked that each of them can be."""
    h5py = _h5py()
    edges = file.get("edges")
    present = sorted(edges) if isinstance(edges, h5py.Group) else []
    if not present:
        raise Error("it has no population under /edges, so it is not a SONATA edge file")
    names = present if wanted is None else list(dict.fromkeys(wanted))
    for name in names:
        if name not in present:
            raise Error(f"it has no edge population {name!r}, only {', '.join(present)}")
        population = edges[name]
        if population.file != file:
            raise Error(f"/edges/{name} is a link into {population.file.filename!r}; index that")
        for column in DIRECTIONS.values():
            ids = population.get(column) if isinstance(population, h5py.Group) else None
            if not isinstance(ids, h5py.Dataset):
                raise Error(f"/edges/{name} has no dataset {column}")
            if ids.ndim != 1 or ids.dtype.kind not in "iu":
                raise Error(f"{ids.name} is {ids.shape} of {ids.dtype}, not a list of integers")
        sources, targets = (len(population[column]) for column in DIRECTIONS.values())
        if sources != targets:
            raise Error(f"/edges/{name} has {sources} sources but {targets} targets")
        if "indices" in population and not replace:
            raise Error(f"/edges/{name} already has indices; --replace builds them anew")
    return names


def add_draft(path: str, draft: str, sizes: dict[str, tuple[int, int]], allen: bool) -> None:
    """Adds a draft with room for each direction's numbers of nodes and of ranges."""
    h5py = _h5py()
    with _editing(path) as file:
        all_rows = sum(nodes + ranges for nodes, ranges in sizes.values())
        _reserve(path, all_rows * _ROW_BYTES + _METADATA_BYTES)
        _remove_drafts(file)  # of runs that were killed; their space serves again
        for direction, rows in sizes.items():
            group = file.create_group(f"{draft}/{direction}")
            for table, count in zip((NODE_TABLE, RANGE_TABLE), rows):
                layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
                layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
                layout.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
                layout.set_obj_track_times(False)
                space = h5py.h5s.create_simple((count, 2))
                h5py.h5d.create(group.id, table.encode(), h5py.h5t.STD_U64LE, space, layout)
            if allen:
                group[_ALLEN_NODE_TABLE] = group[NODE_TABLE]


def _reserve(path: str, size: int) -> None:
    """Takes disk space past the end of the file. If HDF5 ran out of it, the file would be lost."""
    if size > (free := shutil.disk_usage(path).free):
        raise Error(f"the indices need {size:,} bytes, and the disk has {free:,}")
    with open(path, "r+b") as raw:
        end = raw.seek(0, os.SEEK_END)
        try:
            os.posix_fallocate(raw.fileno(), end, size)
        except OSError:
            raw.truncate(end)
            raise


def _remove_drafts(file: Any) -> None:
    for name in list(file):
        if name.startswith(DRAFT_PREFIX):
            del file[name]


def discard_draft(path: str, draft: str) -> None:
    with _editing(path) as file:
        if draft in file:
            del file[draft]


def publish_draft(path: str, draft: str, population: str) -> None:
    with _editing(path) as file:
        group, finished = file["edges"][population], file[draft]
        if "indices" in group:
            del group["indices"]
        group["indices"] = finished
        del file[draft]


def write_rows(
    path: str, draft: str, direction: str, tables: Tables, on_written: Callable[[float], None]
) -> None:
    """Writes rows of a draft's tables to disk. on_written gets each block's fraction of them."""
    total = sum(len(rows) for _, rows in tables.values())
    with reading(path) as file, open(path, "r+b") as raw:
        if draft not in file:
            raise Error("this rank does not see what rank 0 wrote: all must share the one file")
        for table, (first, rows) in tables.items():
            dataset = file[draft][direction][table]
            if first + len(rows) > len(dataset):
                raise Error(f"{dataset.name} is smaller than its rows")
            if len(rows):
                raw.seek(dataset.id.get_offset() + first * _ROW_BYTES)
            for at in range(0, len(rows), _CACHED_ROWS):
                block = rows[at:at + _CACHED_ROWS].astype(_ENTRY, copy=False)
                raw.write(block.data)
                on_written(len(block) / total)
        raw.flush()
        os.fsync(raw)
