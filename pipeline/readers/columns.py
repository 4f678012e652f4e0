"""What every format is read into: named columns, of numbers or of cells still to be parsed."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.errors import InputError
from pipeline.readers.formats.delimited import Row
from pipeline.readers.layout.body import find_body
from pipeline.readers.layout.numbers import Kind, kind_of
from pipeline.readers.table import Reading, check_size


@dataclass
class Columns:
    """``categories`` has the columns that the file marks as such, with any numbers behind them.

    ``unread`` says what each column is that cannot be read. It is an error unless it is left out.
    """

    names: list[str] | None
    data: list[np.ndarray | Sequence[str]]
    lines: np.ndarray
    notes: list[str] = field(default_factory=list)
    usual_decimal: str | None = "."
    indexed: bool = False  # Whether the file itself marks the first column as row labels.
    categories: dict[int, np.ndarray | None] = field(default_factory=dict)
    unread: dict[int, str] = field(default_factory=dict)
    is_series: bool = False  # Whether those row labels are the times of a time series.


@dataclass
class Grid:
    """The cells of a text or a sheet, in which the table is still to be found."""

    rows: list[Row]
    usual_decimal: str = "."

    def as_columns(self, path: Path, reading: Reading) -> Columns:
        rows = _flipped_rows(self.rows) if reading.transposed else self.rows
        if codes := set(reading.missing):
            rows = [
                (line, ["NA" if cell in codes else cell for cell in cells]) for line, cells in rows
            ]
        body = find_body(rows, path, reading.header, has_totals=reading.only is None)
        lines, cells = zip(*body.rows, strict=True)
        data: list[Any] = list(zip(*cells, strict=True))
        return Columns(body.header, data, np.array(lines), body.notes, self.usual_decimal)


def from_array(
    array: Any, path: Path, names: Any = None, labels: Any = None, limited: bool = True
) -> Columns:
    """A vector, a matrix or one of SciPy's sparse matrices. A file's is ``limited`` in size."""
    check_shape(path, array.shape, array.dtype, limited)
    array = array.toarray() if hasattr(array, "toarray") else array
    if np.ma.is_masked(array):
        array = array.astype(float).filled(np.nan)
    matrix = np.asarray(array).reshape(array.shape[0], -1)
    header = None if names is None else [str(name) for name in names]
    columns = Columns(header, list(matrix.T), np.arange(1, len(matrix) + 1))
    return columns if labels is None else with_labels(columns, "", labels)


def check_shape(path: Path, shape: tuple[int, ...], dtype: np.dtype, limited: bool = True) -> None:
    cells = math.prod(shape)
    if limited:
        check_size(path, cells)
    if dtype.hasobject:
        raise InputError(f"{path}: it holds pickled objects, which could run code. Save numbers.")
    if dtype.kind not in "biuf" or len(shape) not in (1, 2) or not cells:
        raise InputError(f"{path}: expected a table of real numbers, not {dtype} of shape {shape}.")


def from_frame(frame: Any, path: Path) -> Columns:
    import pandas as pd

    if frame.empty:
        raise InputError(f"{path}: it has no data.")
    columns = Columns([str(name) for name in frame], [], np.arange(1, len(frame) + 1))
    for place, (_, column) in enumerate(frame.items()):
        if isinstance(column.dtype, pd.CategoricalDtype):
            columns.categories[place] = None
        is_real = pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_complex_dtype(
            column
        )
        # Long identifiers would lose their last digits as floats.
        if is_real and not (column.dtype.kind in "iu" and column.abs().max() >= 2**53):
            columns.data.append(column.to_numpy(dtype=float, na_value=np.nan))
        else:
            cells = zip(column, column.isna(), strict=True)
            columns.data.append(["" if missing else str(cell).strip() for cell, missing in cells])
    if frame.index.name or not frame.index.equals(pd.RangeIndex(len(frame))):
        return with_labels(columns, str(frame.index.name or ""), frame.index)
    return columns


def flipped(columns: Columns, path: Path, reading: Reading) -> Columns:
    """With the samples, which were in columns, in rows."""
    for what in columns.unread.values():
        raise InputError(f"{path}: a column is {what}, so the table cannot be transposed.")
    data, names, corner = columns.data, columns.names, None
    # R's row numbers may come before a column of names.
    while len(data) > 1 and not isinstance(data[0], np.ndarray):
        if corner is not None and not all(map(str.isdecimal, corner)):
            break
        corner, data, names = list(data[0]), data[1:], names and names[1:]
        if not isinstance(data[0], np.ndarray) and Kind.NUMBER in map(kind_of, data[0]):
            break
    if all(isinstance(column, np.ndarray) for column in data):
        return from_array(np.array(data), path, corner, names, limited=False)
    rows = [[str(cell) for cell in column] for column in data]
    rows = [[name, *cells] for name, cells in zip(names, rows, strict=True)] if names else rows
    header = [["", *corner] if names else corner] if corner else []
    upright = replace(reading, transposed=False, header=bool(corner))
    return Grid(list(enumerate(header + rows, 1))).as_columns(path, upright)


def with_labels(columns: Columns, name: str, labels: Any) -> Columns:
    return replace(
        columns,
        names=[name, *(columns.names or [f"V{i + 1}" for i in range(len(columns.data))])],
        data=[[str(label) for label in labels], *columns.data],
        indexed=True,
        categories={place + 1: numbers for place, numbers in columns.categories.items()},
        unread={place + 1: what for place, what in columns.unread.items()},
    )


def labelled_cells(codes: np.ndarray, labels: Mapping[float, str]) -> list[str] | None:
    """The labels in place of the codes, if every code has one. Such a column is categorical."""
    if not labels or not set(codes[codes == codes]) <= labels.keys():
        return None
    distinct = len(set(labels.values())) == len(labels)
    names = {k: text if distinct and text else f"{k:g} {text}" for k, text in labels.items()}
    return [names.get(code, "") for code in codes.tolist()]


def _flipped_rows(rows: list[Row]) -> list[Row]:
    """Titles, comments and footnotes are left out. R gives its header no corner."""
    full = [
        cells for _, cells in rows if sum(map(bool, cells)) > 1 and not cells[0].startswith("# ")
    ]
    if not full:
        return [(1, [cells[0] for _, cells in rows if cells])]
    width = Counter(map(len, reversed(full))).most_common(1)[0][0]
    while len(full[0]) < width - 1:
        full.pop(0)
    full[0] = [""] * (width - len(full[0])) + full[0]
    return list(enumerate(map(list, zip_longest(*full, fillvalue="")), 1))
