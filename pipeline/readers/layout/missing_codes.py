"""Numbers such as −99.99 that stand for a missing value."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from pipeline.readers.table import Table

_NINES = [float("9" * whole + "." + "9" * part) for whole in range(2, 10) for part in range(4)]
_USUAL = np.array([-9, -9.9, -9.99, -99.8, -998, -32768, 1e20, 1e30, *_NINES, *np.negative(_NINES)])
_SINGLE_PRECISION = 1e-7


def with_codes_missing(values: np.ndarray, codes: Sequence[str]) -> np.ndarray:
    for code in codes:
        with suppress(ValueError, OverflowError):  # A word was dealt with as text.
            number = float(code)
            values = np.where(
                (values == number) | (values == float(np.float32(number))), np.nan, values
            )
    return values


def suspected_codes(table: Table) -> list[str]:
    """A warning for each usual code that lies far from the rest of a column."""
    found: dict[float, list[str]] = {}
    values = np.where(np.isfinite(table.values), table.values, np.nan)
    for extremes in (np.fmin.reduce(values), np.fmax.reduce(values)):
        is_usual = np.isclose(extremes[:, None], _USUAL, rtol=_SINGLE_PRECISION, atol=0)
        for place, usual in np.argwhere(is_usual):
            column, code = values[:, place], _USUAL[usual]
            others = column[np.isfinite(column) & (column != extremes[place])]
            if table.factors[place] is None and _stands_apart(code, others):
                found.setdefault(code, []).append(table.names[place])
    return [
        f"{code:.10g} looks like a code for a missing value, in '{names[0]}'"
        + (f" and {len(names) - 1} more columns" if len(names) > 1 else "")
        + f" of {table.path}. It was read as a number."
        + f" If it is such a code, give --missing={code:.10g}."
        for code, names in found.items()
    ]


def _stands_apart(code: float, others: np.ndarray) -> bool:
    if not len(others):
        return abs(code) > 10
    gap, spread = np.abs(others - code).min(), np.ptp(others)
    if code < 0 <= others.min():
        return True
    # A count of 99, or a value of −9, is common enough to need a wider gap.
    return bool(gap > spread * (2 if code % 1 == 0 and -10 < code < 100 else 0.3))
