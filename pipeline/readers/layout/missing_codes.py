"""Numbers such as −99.99 that stand for a missing value."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from pipeline.readers.table import Table

_NINES = [float("9" * whole + "." + "9" * part) for whole in range(2, 10) for part in range(4)]
_USUAL = np.array([-9, -9.9, -9.99, -99.8, -998, -32768, 1e20, 1e30, *_NINES, *np.negative(_NINES)])
_SINGLE_PRECISION = 1e-7
_MOST_WARNINGS = 5


def with_codes_missing(values: np.ndarray, codes: Sequence[str]) -> np.ndarray:
    for code in codes:
        with suppress(ValueError, OverflowError):  # A word was dealt with as text.
            number = float(code)
            values = np.where(
                (values == number) | (values == float(np.float32(number))), np.nan, values
            )
    return values


def suspected_codes(table: Table) -> list[str]:
    """A warning for each value far from the rest of a column, if it recurs or is a usual code."""
    found: dict[str, list[str]] = {}
    values = np.where(np.isfinite(table.values), table.values, np.nan)
    ends = np.array([np.fmin.reduce(values), np.fmax.reduce(values)])
    counts = np.array([(values == extremes).sum(axis=0) for extremes in ends])
    for end, extremes in enumerate(ends):
        is_usual = np.isclose(extremes[:, None], _USUAL, rtol=_SINGLE_PRECISION, atol=0)
        for place in np.flatnonzero(is_usual.any(axis=1) | (counts[end] > 1)):
            column, code = values[:, place], extremes[place]
            others = column[np.isfinite(column) & (column != code)]
            # A second code at the other end would make the rest look wide.
            inner = others[others != ends[1 - end, place]] if counts[1 - end, place] > 1 else others
            if table.factors[place] is None and (
                (is_usual[place].any() and _stands_apart(code, others))
                or _recurs_far_off(code, counts[end, place], inner)
            ):
                found.setdefault(_written(code), []).append(table.names[place])
    commonest = sorted(found, key=lambda code: -len(found[code]))[:_MOST_WARNINGS]
    return [
        f"{code} looks like a code for a missing value, in '{names[0]}'"
        + (f" and {len(names) - 1} more columns" if len(names) > 1 else "")
        + f" of {table.path}. It was read as a number."
        + f" If it is such a code, give --missing={code}."
        for code, names in found.items()
        if code in commonest
    ]


def _written(code: float) -> str:
    """With as few digits as --missing needs to find it."""
    is_single = abs(code) <= float(np.finfo(np.float32).max) and float(np.float32(code)) == code
    return repr(float(str(np.float32(code)) if is_single else code)).removesuffix(".0")


def _recurs_far_off(code: float, count: int, others: np.ndarray) -> bool:
    """Counts and ratings tie by chance, so it takes more ties or a wider gap to suspect them."""
    if count < 2 or (distinct := len(np.unique(others))) < 3:
        return False
    gap, spread = np.abs(others - code).min(), np.ptp(others)
    if count < 3 or distinct < 8:
        return bool(gap > 5 * spread)
    return bool(gap > spread * (0.3 if code < 0 <= others.min() else 1))


def _stands_apart(code: float, others: np.ndarray) -> bool:
    if not len(others):
        return abs(code) > 10
    gap, spread = np.abs(others - code).min(), np.ptp(others)
    if code < 0 <= others.min():
        return True
    # A count of 99, or a value of −9, is common enough to need a wider gap.
    return bool(gap > spread * (2 if code % 1 == 0 and -10 < code < 100 else 0.3))
