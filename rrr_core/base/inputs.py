"""Check the arrays that a user passes in."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rrr_core.base.arrays import Floats, Ints
from rrr_core.base.design import EPS

_MOST_DENSE_ENTRIES = 250_000_000


def as_matrix(data: ArrayLike, name: str) -> tuple[Floats, float]:
    """A finite float64 matrix, and the relative precision of the type it came in."""
    matrix, precision = as_float_matrix(data, name)
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise ValueError(
            f"{name}[{row}, {column}] is {matrix[row, column]}. Remove or fill that row."
        )
    return matrix, precision


def as_float_matrix(data: ArrayLike, name: str) -> tuple[Floats, float]:
    """The same, but it may hold NaN."""
    if hasattr(data, "toarray"):
        data = _dense(data, name)
    if np.ma.is_masked(data):
        raise ValueError(f"{name} has masked values. Remove or fill those rows.")
    try:
        given = np.asarray(data)
        if given.dtype.kind in "cmM":
            raise TypeError(f"its type is {given.dtype}")
        matrix = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a table of real numbers: {error}.") from None
    if matrix.ndim == 1:
        matrix = matrix[:, None]
    if matrix.ndim != 2 or matrix.size == 0:
        raise ValueError(f"{name} must have rows and columns, but its shape is {given.shape}.")
    return matrix, max(EPS, float(np.finfo(given.dtype).eps) if given.dtype.kind == "f" else 0)


def _dense(sparse: Any, name: str) -> np.ndarray:
    if (entries := math.prod(sparse.shape)) > _MOST_DENSE_ENTRIES:
        raise ValueError(
            f"{name} is a sparse matrix, and the selectors need it dense, which takes "
            f"{8 * entries / 1e9:,.0f} GB. If that is acceptable, pass {name}.toarray()."
        )
    return np.asarray(sparse.toarray())


def as_groups(labels: ArrayLike) -> Ints:
    """Number the groups in order of appearance, so that their names do not matter."""
    given = np.asarray(labels, dtype=object)
    if given.ndim == 2 and given.shape[1] == 1:
        given = given[:, 0]
    if given.ndim != 1:
        raise ValueError(
            f"groups must have one label for each row, but its shape is {given.shape}."
        )
    numbers: dict[Any, int] = {}
    for row, label in enumerate(given):
        # pandas' NA compares as NA, which is neither true nor false.
        if label is None or not isinstance(same := label == label, bool | np.bool_) or not same:
            raise ValueError(f"groups[{row}] is missing. Give that row a group, or remove it.")
        numbers.setdefault(label, len(numbers))
    if len(numbers) < 2:
        raise ValueError("groups has only one label. Give at least two groups, or leave it out.")
    return np.array([numbers[label] for label in given])


def check_row_count(name: str, count: int, rows: int) -> None:
    if count != rows:
        raise ValueError(f"y has {rows} rows but {name} has {count}. They must match.")


def column_names(data: Any, count: int) -> list[str]:
    """A data frame's column names, or else the columns' places in y."""
    names = list(getattr(data, "columns", []))
    if len(names) == count and all(isinstance(name, str | int) for name in names):
        return [str(name) for name in names]
    return [f"y[:, {column}]" for column in range(count)]


def index_mismatch(tables: Mapping[str, Any]) -> str | None:
    """A warning if two of these are data frames or series whose row labels disagree."""
    indexes = {name: getattr(table, "index", None) for name, table in tables.items()}
    labelled: list[tuple[str, Any]] = [(k, v) for k, v in indexes.items() if hasattr(v, "equals")]
    for name, index in labelled[1:]:
        first_name, first = labelled[0]
        # As text, since pandas cannot compare every two kinds of index.
        ours, theirs = ([str(label) for label in one] for one in (first, index))
        if ours != theirs:
            same_labels = len(set(ours)) == len(ours) and set(ours) == set(theirs)
            advice = f"To pair them by label, pass {name}.loc[{first_name}.index]."
            return (
                f"the indexes of {first_name} and {name} disagree, and rows were paired by "
                f"position. {advice if same_labels else 'Check that they are in the same order.'}"
            )
    return None
