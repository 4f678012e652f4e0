"""A table that has been read, and the choices that a user can make about reading."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from pipeline.errors import InputError
from rrr_core._base.exceptions import suggest

MAX_BYTES = 256 * 2**20
MAX_CELLS = 20_000_000


@dataclass(frozen=True)
class Reading:
    """None means: work it out. Lists name columns, with * as a wildcard."""

    header: bool | None = None
    decimal: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    ignore: Sequence[str] = ()
    keep: Sequence[str] = ()  # Variables, though they look like row numbers.
    covariates: Sequence[str] = ()  # Variables, even if they also label the rows.
    groups: str | None = None  # No variable, and it may hold text.
    only: Sequence[str] | None = (
        None  # The variables, by exact name. The rest label the rows, or go.
    )

    def check_names(self, tables: Sequence["Table"]) -> None:
        """Refuse a name that is in none of the files."""
        names = [name for table in tables for name in table.all_names]
        for pattern in [*self.ignore, *self.keep, *self.covariates, *filter(None, [self.groups])]:
            if not any(matches(name, [pattern]) for name in names):
                raise InputError(f"there is no column '{pattern}'. {suggest(pattern, names[:50])}")


def matches(name: str, patterns: Sequence[str]) -> bool:
    return any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns)


@dataclass(frozen=True)
class Labels:
    """A column of row labels. ``name`` is empty if nobody gave it one."""

    name: str
    values: list[str]

    @property
    def is_text(self) -> bool:
        return not all(label.removeprefix("-").isdecimal() for label in self.values)

    @property
    def counts_from(self) -> int | None:
        """0 or 1, if the labels merely count the rows."""
        count = len(self.values)
        return next((k for k in (0, 1) if self.values == [str(i + k) for i in range(count)]), None)


@dataclass(frozen=True, eq=False)
class Table:
    """Variables as numbers, with NaN where a value is missing.

    ``lines`` gives each row's place in the file, and ``notes`` say how the file was read.
    ``groups`` has an empty text where a row's group is missing.
    """

    path: Path
    values: np.ndarray
    names: list[str]
    label_columns: list[Labels]
    lines: np.ndarray
    all_names: list[str]
    notes: list[str]
    warnings: list[str]
    groups: np.ndarray | None = None

    @property
    def labels(self) -> list[str] | None:
        """The most telling row labels."""
        best = max(self.label_columns, key=lambda c: (c.is_text, bool(c.name)), default=None)
        return best.values if best else None

    def describe(self) -> str:
        rows, columns = self.values.shape
        return f"{self.path}: {rows:,} rows × {columns:,} columns; {'; '.join(self.notes)}"

    def rows(self, positions: np.ndarray) -> "Table":
        labels = [Labels(c.name, [c.values[i] for i in positions]) for c in self.label_columns]
        return replace(
            self,
            values=self.values[positions],
            lines=self.lines[positions],
            label_columns=labels,
            groups=None if self.groups is None else self.groups[positions],
        )

    def columns(self, positions: Sequence[int]) -> "Table":
        return replace(
            self, values=self.values[:, positions], names=[self.names[i] for i in positions]
        )

    def require_complete(self, advice: str) -> None:
        bad = np.argwhere(~np.isfinite(self.values))
        if len(bad):
            row, column = bad[0]
            kind = "missing" if np.isnan(self.values[row, column]) else "infinite"
            more = f", and {len(bad) - 1:,} more are missing or infinite" if len(bad) > 1 else ""
            place = f"{self.path}, row {self.lines[row]}, column '{self.names[column]}'"
            raise InputError(f"{place}: the value is {kind}{more}. {advice}")


def check_size(path: Path, cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"{path}: about {cells:,} cells is over the limit of {MAX_CELLS:,}.")
