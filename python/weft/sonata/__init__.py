"""Builds the indices of SONATA edge files, on any number of ranks. It needs h5py.

    weftrun -n 4 python3 -m weft.sonata edges.h5
"""

from ._index import Summary, write_indices

__all__ = ["Summary", "write_indices"]
