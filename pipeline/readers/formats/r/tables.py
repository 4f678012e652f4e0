"""One of R's data frames, matrices, series or vectors, as columns."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from pipeline.errors import InputError
from pipeline.readers.columns import Columns, check_shape, with_labels
from pipeline.readers.formats.r.matrix_package import as_plain_matrix, is_matrix_object
from pipeline.readers.formats.r.objects import NULL, NotUnderstood, RObject
from pipeline.readers.formats.r.streams import NA_INTEGER
from pipeline.readers.formats.r.times import instants, ts_times, xts_times
from pipeline.readers.formats.r.vectors import Cells, cells_of
from pipeline.readers.table import check_size

_CONVERT = "In R, convert it to a plain matrix or data frame, and save that with saveRDS."


def read_object(found: RObject, path: Path, name: str, frame: RObject | None = None) -> Columns:
    """A matrix inside a ``frame`` has that frame's row names."""
    try:
        if found.inherits("data.frame"):
            return _frame(found, path)
        if found.inherits("irts"):
            times, values = found.values
            return _series(_matrix(values, path), _labels(times))
        if is_matrix_object(found):
            found = as_plain_matrix(found, path)
        columns = _matrix(found, path)
        if frame:
            return with_labels(columns, "", _row_names(frame, path))
        if times := _times(found):
            return _series(columns, times)
        labels = _dimension_names(found, 0) or found["names"]
        return with_labels(columns, "", labels.texts) if labels else columns
    except NotUnderstood as what:
        subject = f"'{name}'" if name else "the object"
        raise InputError(f"{path}: {subject} is {what}, which is not read. {_CONVERT}") from None


def _matrix(matrix: RObject, path: Path) -> Columns:
    check_size(path, matrix.length)
    cells = cells_of(matrix)
    shape = matrix.shape if matrix["dim"] else cells.values.shape
    check_shape(path, shape, np.dtype(float))
    names = _dimension_names(matrix, 1).texts or None
    if cells.is_factor and len(shape) == 1:
        names = ["factor"]
    columns = Columns(names, [], np.arange(1, shape[0] + 1))
    _add(columns, cells)
    return columns


def _frame(frame: RObject, path: Path) -> Columns:
    labels, names = _row_names(frame, path), list[str]()
    if not (labels and frame):
        raise InputError(f"{path}: it has no data.")
    columns = Columns(names, [], np.arange(1, len(labels) + 1))
    for name, column in _flattened(frame, ""):
        try:
            column = as_plain_matrix(column, path) if is_matrix_object(column) else column
            check_size(path, len(labels) * len(names) + column.length)
            cells = cells_of(column)
            is_matrix = len(column.shape) == 2
            if (column.shape[0] if is_matrix else len(cells.values)) != len(labels):
                raise NotUnderstood("an array with more than one value to a row")
        except NotUnderstood as what:
            columns.unread[len(names)] = str(what)
            cells, is_matrix = Cells(np.full(len(labels), np.nan)), False
        inner = _dimension_names(column, 1).texts or range(1, column.shape[-1] + 1)
        names += [f"{name}.{one}" for one in inner] if is_matrix else [name]
        _add(columns, cells)
    return with_labels(columns, "", labels)


def _flattened(frame: RObject, prefix: str) -> Iterator[tuple[str, RObject]]:
    for name, column in frame.members:
        if column.inherits("data.frame"):
            yield from _flattened(column, f"{prefix}{name}.")
        else:
            yield prefix + name, column


def _add(columns: Columns, cells: Cells) -> None:
    rows = len(columns.lines)
    for start in range(0, len(cells.values), rows):
        if cells.is_factor:
            codes = None if cells.codes is None else cells.codes[start : start + rows]
            columns.categories[len(columns.data)] = codes
        values = cells.values[start : start + rows]
        columns.data.append(values.tolist() if values.dtype == object else values)


def _row_names(frame: RObject, path: Path) -> list[str]:
    names = frame["row.names"]
    if names.kind == "integer" and names.length == 2 and names.values[0] == NA_INTEGER:
        check_size(path, count := abs(int(names.values[1])))  # This is how R stores 1 to n.
        return [str(row + 1) for row in range(count)]
    return names.texts


def _dimension_names(matrix: RObject, axis: int) -> RObject:
    return [*matrix["dimnames"].values, NULL, NULL][axis]


def _times(series: RObject) -> list[str]:
    if series.inherits("xts"):
        return xts_times(series)
    if series.inherits("zoo"):
        return _labels(series["index"])
    if series.inherits("timeSeries"):
        return instants(series["positions"].numbers, series["FinCenter"])
    return ts_times(series) if series["tsp"] else []


def _labels(times: RObject) -> list[str]:
    try:
        values = cells_of(times).values
    except NotUnderstood as what:
        raise NotUnderstood(f"a series with times {what}") from None
    if values.dtype == object:
        return values.tolist()
    return [np.format_float_positional(value, precision=8, trim="-") for value in values]


def _series(columns: Columns, times: list[str]) -> Columns:
    return replace(with_labels(columns, "", times), is_series=True)
