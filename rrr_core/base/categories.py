"""Turn a categorical variable into a column of 0 and 1 for each of its levels.

No level is left out as a reference. So no result depends on the levels' names, with or without
centring or a penalty.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rrr_core.base.arrays import Floats
from rrr_core.base.inputs import as_matrix

_MOST_LEVELS_PER_ROW = 0.6  # This is above ½, since pairs of rows may share a level.


def is_free_text(levels: int, rows: int) -> bool:
    return levels > _MOST_LEVELS_PER_ROW * rows


def dummies(codes: np.ndarray, levels: np.ndarray) -> Floats:
    return (codes[:, None] == levels).astype(float)


def coded_frame(table: Any, name: str) -> tuple[Any, list[str]]:
    """A pandas table as numbers, with a notice. Anything else comes back as it is."""
    if not hasattr(table, "iloc"):
        return table, []
    frame = table.to_frame() if table.ndim == 1 else table
    if all(dtype.kind != "O" for dtype in frame.dtypes):
        return table, []
    blocks, coded = [], []
    for label, column in frame.items():
        if not _is_categorical(column, f"{name}'s column '{label}'"):
            blocks.append(column.to_numpy()[:, None])
            continue
        codes, levels = column.factorize()
        blocks.append(dummies(codes, np.arange(len(levels))))
        coded.append(f"'{label}' ({len(levels)} levels)")
    if not coded:
        return table, []
    numbers = np.hstack([as_matrix(block, name)[0] for block in blocks])
    return numbers, [f"dummy-coded in {name}: {', '.join(coded)}."]


def _is_categorical(column: Any, place: str) -> bool:
    if column.dtype.kind != "O":
        return False
    is_declared = column.dtype.name == "category"
    words = list(_words(column.dropna()))
    if not (is_declared or words):
        return False
    if column.isna().any():
        raise ValueError(f"{place} is missing in row {column.isna().argmax()}. Remove or fill it.")
    if is_declared:
        return True
    advice = "If it is a factor, convert it with .astype('category')."
    if len(words) < len(column):
        raise ValueError(f"{place} holds numbers, but '{words[0]}' is not one. {advice}")
    if is_free_text(column.nunique(), len(column)):
        raise ValueError(f"{place} has another text in nearly every row. Leave it out. {advice}")
    return True


def _words(cells: Any) -> Iterator[Any]:
    for cell in cells:
        try:
            float(cell)
        except (TypeError, ValueError):
            yield cell
