"""Recognise a column of row labels."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeline.readers.layout.dates import (
    are_date_codes,
    looks_like_clock,
    looks_like_date,
    without_midnight,
)
from pipeline.readers.table import Labels

# What R, readr and pandas call a column that had no name, and what people call identifiers.
_UNNAMED = re.compile(r"|unnamed: ?\d+|\.\.\.\d+|row\.?names?|__index_level_\d+__")
_IDENTIFIER = re.compile(
    r"#|n[or]\.?|(.*[ _.])?(id|index|row|obs|sample|subject|case|patient|participant)"
    r"([ _.]?(id|no|number))?"
)
_DATE_NAME = re.compile(r"(.*[ _.])?(date|datetime|datum|fecha|day|week|month|period)([ _.].*)?")
_DAY_NUMBERS = 10_000, 60_000  # Excel counts days from 1900, SAS and Stata from 1960, R from 1970.
_AMOUNT = re.compile(
    r"[^\w]?-?[\d ]*[.,]?\d+ ?[-)%€$]?"
)  # A measurement, though not a plain number.
_WITH_UNIT = re.compile(rf"{_AMOUNT.pattern} ?(°|µ?[^\W\d]{{1,3}}(/\w{{1,3}})?)?")
# Up to this many amounts with a unit, such as 10 mg and 20 mg, can be the levels of a factor.
_FEW_DOSES = 6
_FEW_ROWS = 8
_FEWEST_DATES = 3
LEVELS_AMONG_WORDS = {"none", "-"}  # Among numbers, these mean that a value is missing.


@dataclass(frozen=True, eq=False)
class Column:
    """``name`` is None without a header, and ``text`` lists the cells that are not numbers.

    A ``categorical`` one is marked so in its file.
    """

    name: str | None
    cells: np.ndarray | Sequence[str]
    values: np.ndarray
    text: list[int]
    categorical: bool = False

    @property
    def is_unnamed(self) -> bool:
        return bool(_UNNAMED.fullmatch((self.name or "").lower()))

    @property
    def is_whole(self) -> bool:
        return bool(np.isfinite(self.values).all() and (self.values % 1 == 0).all())

    @property
    def counts_up(self) -> bool:
        return self.is_whole and bool((np.diff(self.values) == 1).all())

    @cached_property
    def is_distinct(self) -> bool:
        exact = self.text or np.nanmax(np.abs(self.values), initial=0) >= 2**53
        if not self.text and np.isnan(self.values).any():
            return False
        return len(set(self.cells) if exact else np.unique(self.values)) == len(self.values)

    @cached_property
    def holds_dates(self) -> bool:
        if self.text:
            return all(looks_like_date(self.cells[i]) for i in self.text) and self.is_all_text
        present = self.values[np.isfinite(self.values)]
        return len(present) >= _FEWEST_DATES and are_date_codes(present)

    @property
    def holds_clock_times(self) -> bool:
        return len(self.text) == len(self.cells) and all(map(looks_like_clock, self.cells))

    @property
    def holds_day_numbers(self) -> bool:
        """Dates that lost their format, as a spreadsheet's do."""
        if not _DATE_NAME.fullmatch(self._words_of_name):
            return False
        least, most = np.fmin.reduce(self.values), np.fmax.reduce(self.values)
        return bool(_DAY_NUMBERS[0] <= least < most <= _DAY_NUMBERS[1])

    @property
    def _words_of_name(self) -> str:
        """This splits a name such as PatientID."""
        return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.name or "").lower()

    @property
    def is_all_text(self) -> bool:
        return bool(self.text) and not np.isfinite(self.values).any()

    @property
    def holds_amounts(self) -> bool:
        words = [self.cells[i] for i in self.text]
        pattern = _AMOUNT if len(set(words)) <= _FEW_DOSES else _WITH_UNIT
        return 2 * sum(bool(pattern.fullmatch(word)) for word in words) > len(words)

    def holds_labels(self, is_first: bool) -> bool:
        if self.holds_dates and self.is_distinct:
            return True
        named_so = bool(_IDENTIFIER.fullmatch(self._words_of_name))
        left_unnamed = self.name is not None and self.is_unnamed and (is_first or self.name != "")
        if self.text:
            words = sum(not _AMOUNT.fullmatch(self.cells[i]) for i in self.text)
            distinct = len(set(self.cells)) == len(self.cells)
            mostly_words = 2 * words > len(self.cells)
            return (left_unnamed and mostly_words) or (
                distinct and (named_so or (is_first and mostly_words))
            )
        if not (self.is_whole and self.is_distinct):
            return False
        return left_unnamed or named_so or self._numbers_rows(is_first)

    def as_labels(self, certainty: int = 0) -> Labels:
        name = "" if self.is_unnamed else self.name or ""
        certainty = max(certainty, self.holds_dates and self.is_distinct)
        if self.is_whole and abs(self.values).max() < 2**53:  # 7, 7.0 and 007 agree.
            return Labels(name, [str(int(value)) for value in self.values], certainty)
        return Labels(name, [without_midnight(str(cell)) for cell in self.cells], certainty)

    def as_groups(self) -> np.ndarray:
        """The cells as they were written, with an empty text for a missing one."""
        missing = np.isnan(self.values)
        missing[self.text] = False
        if self.text:
            missing &= [cell.lower() not in LEVELS_AMONG_WORDS for cell in self.cells]
        return np.where(missing, "", np.array([str(cell) for cell in self.cells], dtype=object))

    def _numbers_rows(self, is_first: bool) -> bool:
        count = len(self.values)
        if self.counts_up or (is_first and self.cells[-1] == f"({count})"):
            return count >= 4 or (is_first and self.values[0] in (0, 1))
        if not is_first or count < _FEW_ROWS:
            return False
        # Filtered or shuffled row numbers are still dense or rising, unlike measured values.
        rising = (np.diff(self.values) > 0).all()
        return bool(np.ptp(self.values) < 2 * count or (rising and self.name in (None, "X")))
