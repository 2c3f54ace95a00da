"""Checks Weft's files against SciPy and NumPy.

Arguments are triples: a Matrix Market file, its transpose as Matrix Market, and
its transpose as .xcsr. The test puts the reader of docs/formats.md in front.
"""

import io
import re
import sys

import numpy as np
import scipy.io


def entries(rows: np.ndarray, cols: np.ndarray, values: np.ndarray) -> list[tuple[int, int, complex]]:
    return [(int(row), int(col), value.item()) for row, col, value in zip(rows, cols, values, strict=True)]


def in_order(found: list[tuple[int, int, complex]]) -> list[tuple[int, int, complex]]:
    return sorted(found, key=lambda entry: entry[:2])


def transposed_by_scipy(path: str) -> tuple[tuple[int, int], list[tuple[int, int, complex]]]:
    with open(path, "rb") as file:
        lines = [line.strip().lower() for line in file if line.strip()]
    lines[0] = re.sub(b"^%+matrixmarket", b"%%MatrixMarket", lines[0])  # SciPy is stricter than Weft
    matrix = scipy.io.mmread(io.BytesIO(b"\n".join(lines) + b"\n")).T
    if not isinstance(matrix, np.ndarray):
        return matrix.shape, in_order(entries(matrix.row, matrix.col, matrix.data))
    stored = entries(*np.indices(matrix.shape).reshape(2, -1), matrix.ravel())
    return matrix.shape, [entry for entry in stored if b"skew" not in lines[0] or entry[0] != entry[1]]


for source, text, binary in zip(*3 * [iter(sys.argv[1:])], strict=True):
    want = transposed_by_scipy(source)
    written = scipy.io.mmread(text)
    assert (written.shape, entries(written.row, written.col, written.data)) == want, text
    shape, arrays = map_xcsr(binary)
    assert (shape, entries(*coordinates(arrays), arrays["values"])) == want, binary
    print("agree")
