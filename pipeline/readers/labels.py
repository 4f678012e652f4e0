"""Recognise a column of row labels."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.readers.table import Labels

# What R, readr and pandas call a column that had no name, and what people call identifiers.
_UNNAMED = re.compile(r"|unnamed: ?\d+|\.\.\.\d+|row\.?names?|__index_level_\d+__")
_IDENTIFIER = re.compile(
    r"#|n[or]\.?|(.*[ _.])?(id|index|row|obs|sample|subject|case|patient|participant)"
    r"([ _.]?(id|no|number))?"
)
_AMOUNT = re.compile(
    r"[^\w]?-?[\d ]*[.,]?\d+ ?[-)%€$]?"
)  # A measurement, though not a plain number.
_FEW_ROWS = 8


@dataclass(frozen=True, eq=False)
class Column:
    """``name`` is None without a header, and ``text`` lists the cells that are not numbers."""

    name: str | None
    cells: np.ndarray | Sequence[str]
    values: np.ndarray
    text: list[int]

    @property
    def is_unnamed(self) -> bool:
        return bool(_UNNAMED.fullmatch((self.name or "").lower()))

    @property
    def is_whole(self) -> bool:
        return bool(np.isfinite(self.values).all() and (self.values % 1 == 0).all())

    @property
    def counts_up(self) -> bool:
        return self.is_whole and bool((np.diff(self.values) == 1).all())

    def holds_labels(self, is_first: bool) -> bool:
        words_of_name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.name or "")  # As in PatientID.
        named_so = bool(_IDENTIFIER.fullmatch(words_of_name.lower()))
        left_unnamed = self.name is not None and self.is_unnamed and (is_first or self.name != "")
        if self.text:
            words = sum(not _AMOUNT.fullmatch(self.cells[i]) for i in self.text)
            distinct = len(set(self.cells)) == len(self.cells)
            mostly_words = 2 * words > len(self.cells)
            return (left_unnamed and mostly_words) or (
                distinct and (named_so or (is_first and mostly_words))
            )
        if not self.is_whole or len(np.unique(self.values)) < len(self.values):
            return False
        return left_unnamed or named_so or self._numbers_rows(is_first)

    def as_labels(self) -> Labels:
        name = "" if self.is_unnamed else self.name or ""
        if self.is_whole and abs(self.values).max() < 2**53:
            return Labels(name, [str(int(value)) for value in self.values])  # 7, 7.0 and 007 agree.
        return Labels(name, [str(cell) for cell in self.cells])

    def as_groups(self) -> np.ndarray:
        """The cells as they were written, with an empty text for a missing one."""
        missing = np.isnan(self.values)
        missing[self.text] = False
        return np.where(missing, "", np.array([str(cell) for cell in self.cells], dtype=object))

    def _numbers_rows(self, is_first: bool) -> bool:
        count = len(self.values)
        if self.counts_up:
            return count >= 4 or (is_first and self.values[0] in (0, 1))
        if not is_first or count < _FEW_ROWS:
            return False
        # Filtered or shuffled row numbers are still dense or rising, unlike measured values.
        rising = (np.diff(self.values) > 0).all()
        return bool(np.ptp(self.values) < 2 * count or (rising and self.name in (None, "X")))
