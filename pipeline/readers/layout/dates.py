"""Recognise dates, which identify rows and are never measurements."""

import re

import numpy as np

_YEARS = 1700, 2100
_WRITTEN = re.compile(
    r"\d{4}([-/.]\d\d?){2}([ T]\d\d:.*)?|(\d\d?[-/.]){2}(\d{4}|\d\d)( \d\d?:.*)?"
    r"|\d{4}( ?[-:]?[MmQq]|[-/:])\d\d?"
)
_ZONED = re.compile(r"(\d{4}-\d\d-\d\d)[ T](\d\d:\d\d:\d\d(?:\.\d+)?)(?:Z|[-+]\d\d(?::\d\d){1,2})")
_CLOCK = re.compile(r"([01]?\d|2[0-4])(:[0-5]\d(:[0-5]\d(\.\d+)?)?|(\.[0-5]\d){2})( ?[AaPp][Mm])?")
_MIDNIGHT = re.compile(r"(\d{4}-\d\d-\d\d)[ T]00:00:00")


def are_date_codes(values: np.ndarray) -> bool:
    """Whether all are YYYYMM, or all are YYYYMMDD."""
    if not len(values) or values[0] < 100 * _YEARS[0] or (values % 1).any():
        return False
    months = values
    if values[0] > 10**6:
        months, days = np.divmod(values, 100)
        if not ((days >= 1) & (days <= 31)).all():
            return False
    years, months = np.divmod(months, 100)
    return bool(
        ((years >= _YEARS[0]) & (years <= _YEARS[1]) & (months >= 1) & (months <= 12)).all()
    )


def looks_like_date(cell: str) -> bool:
    is_code = cell.isascii() and cell.isdecimal() and len(cell) in (6, 8)
    return are_date_codes(np.array([int(cell)])) if is_code else bool(_WRITTEN.fullmatch(cell))


def looks_like_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell))


def without_midnight(label: str) -> str:
    """A spreadsheet adds it to every date."""
    found = _MIDNIGHT.fullmatch(label)
    return found[1] if found else label


def has_zone(label: str) -> bool:
    return bool(_ZONED.fullmatch(label))


def period_of(label: str, frequency: int) -> str:
    """The month, quarter or year that a date lies in, by how many of those a year has."""
    if quarter := re.fullmatch(r"(\d{4}) ?[-:]?[Qq]([1-4])", label):
        return f"{quarter[1]} Q{quarter[2]}" if frequency == 4 else label
    if not (date := re.fullmatch(r"(\d{4})[-Mm]?(0[1-9]|1[0-2])(-?\d\d([ T].*)?)?", label)):
        return label
    year, month = date[1], date[2]
    return {12: f"{year}-{month}", 4: f"{year} Q{(int(month) + 2) // 3}"}.get(frequency, year)


def comparable(label: str) -> str:
    """2011-01-31 and 20110131 are the same day. A time loses its zone."""
    if zoned := _ZONED.fullmatch(label):
        label = without_midnight(f"{zoned[1]} {zoned[2]}")
    return label.replace("-", "") if re.fullmatch(r"\d{4}-\d\d(-\d\d)?", label) else label
