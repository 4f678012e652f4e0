"""R's .rda, .RData and .rds files. They are parsed as data, and nothing in them is evaluated."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import rdata

from pipeline.errors import InputError
from pipeline.readers.columns import Columns, from_array, from_frame
from pipeline.readers.formats.parts import Parts, leaves
from pipeline.readers.table import check_size


def read_r(data: bytes, path: Path) -> Parts:
    extension = ".rda" if data.startswith(b"RD") else ".rds"
    parsed = rdata.parser.parse_data(
        data, extension=extension, altrep_constructor_dict=_bounded(path)
    )
    classes: dict[Any, Any] = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "data.frame": _frame,
        "Date": partial(_times, unit="D"),
        "POSIXct": partial(_times, unit="s"),
        **dict.fromkeys(["ts", "mts"], lambda values, attributes: values),
        **dict.fromkeys(["zoo", "xts"], _with_time_index),
    }
    tree = rdata.conversion.convert(parsed, constructor_dict=classes, default_encoding="utf_8")
    readers = {name or "1": _reader(value, path) for name, value in leaves(tree)}
    return Parts("table", {name: reader for name, reader in readers.items() if reader})


def _bounded(path: Path) -> dict[bytes, Any]:
    """R saves 1:n as three numbers, however large n is."""
    total = 0

    def expand(usual: Any, state: Any) -> Any:
        nonlocal total
        check_size(path, total := total + abs(int(state.value[0])))
        return usual(state)

    usual = rdata.parser.DEFAULT_ALTREP_MAP
    return {k: partial(expand, f) if k.startswith(b"compact") else f for k, f in usual.items()}


def _reader(value: Any, path: Path) -> Callable[[], Columns] | None:
    if isinstance(value, _Unreadable):
        return partial(value.refuse, path)
    if isinstance(value, pd.Categorical):
        value = pd.DataFrame({"factor": value})
    if isinstance(value, pd.DataFrame):
        check_size(path, value.size)
        return partial(from_frame, value, path)
    if "dgCMatrix" in list(getattr(value, "class", [])):
        return partial(_sparse, value, path)
    if getattr(value, "size", 0) > 1 and value.dtype.kind in "biuf":
        labels, names = _dimension_names(value)
        return partial(from_array, getattr(value, "values", value), path, names, labels)
    return None


def _dimension_names(array: Any) -> list[Any]:
    """The names of the rows and of the columns, or None."""
    found = [
        array[dim].values if dim in array.coords else None for dim in getattr(array, "dims", ())
    ]
    return [*found, None, None][:2]


def _sparse(matrix: Any, path: Path) -> Columns:
    from scipy.sparse import csc_array

    values = csc_array((matrix.x, matrix.i, matrix.p), tuple(map(int, matrix.Dim)))
    values.check_format()
    given = matrix.Dimnames
    labels, names = given.values() if isinstance(given, Mapping) else given
    return from_array(values, path, names, labels)


class _Unreadable(str):
    """The reason, which matters only if this table is picked."""

    def refuse(self, path: Path) -> Columns:
        raise InputError(f"{path}: {self}")


def _frame(columns: Any, attributes: Mapping[str, Any]) -> Any:
    """A matrix inside a data frame becomes columns such as NIR.1."""
    if len(columns) != len(attributes.get("names", [])):
        return _Unreadable("some columns have the same name. Rename them in R, with make.unique.")
    flat = {}
    for name, column in columns.items() if columns else ():
        if getattr(column, "ndim", 1) != 2:
            flat[name] = column.values if hasattr(column, "dims") else column
            continue
        names = _dimension_names(column)[1]
        matrix = column.to_numpy() if hasattr(column, "to_numpy") else column
        for number, values in enumerate(matrix.T):
            flat[f"{name}.{number + 1 if names is None else names[number]}"] = values
    return rdata.conversion.dataframe_constructor(flat, attributes)


def _times(numbers: Any, attributes: Mapping[str, Any], unit: str) -> np.ndarray:
    """As text, so that a date is never taken for a measurement."""
    times = pd.to_datetime(np.ma.filled(np.ma.asarray(numbers, float), np.nan), unit=unit)
    return np.array(["" if pd.isna(time) else str(time) for time in times])


def _with_time_index(values: Any, attributes: Mapping[str, Any]) -> Any:
    index = np.asarray(attributes["index"])
    if "xts" in list(attributes["class"]):
        index = _times(index, {}, "s")
    return pd.DataFrame(np.asarray(values), index, _dimension_names(values)[1])
