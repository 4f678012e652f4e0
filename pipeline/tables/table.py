"""A table that has been read, and the choices that a user can make about reading."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from pipeline.errors import InputError
from rrr_core.errors import suggest

MAX_BYTES = 256 * 2**20
MAX_CELLS = 20_000_000


@dataclass(frozen=True)
class Reading:
    """None means: work it out. ``ignore`` and ``keep`` name columns, with * as a wildcard."""

    header: bool | None = None
    decimal: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    ignore: Sequence[str] = ()
    keep: Sequence[str] = ()  # Variables, though they look like row numbers.

    def check_names(self, tables: Sequence["Table"]) -> None:
        """Refuse a name that is in none of the files."""
        names = [name for table in tables for name in table.all_names]
        for pattern in [*self.ignore, *self.keep]:
            if not any(matches(name, [pattern]) for name in names):
                raise InputError(f"there is no column '{pattern}'. {suggest(pattern, names[:50])}")


def matches(name: str, patterns: Sequence[str]) -> bool:
    return any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns)


@dataclass(frozen=True, eq=False)
class Table:
    """Variables as numbers, with NaN where a value is missing.

    ``lines`` gives each row's place in the file, and ``notes`` say how the file was read.
    """

    path: Path
    values: np.ndarray
    names: list[str]
    labels: list[str] | None
    labels_are_named: bool
    lines: np.ndarray
    all_names: list[str]
    notes: list[str]

    def describe(self) -> str:
        rows, columns = self.values.shape
        return f"{self.path}: {rows:,} rows × {columns:,} columns; {'; '.join(self.notes)}"

    def rows(self, positions: np.ndarray) -> "Table":
        labels = self.labels and [self.labels[i] for i in positions]
        return replace(
            self, values=self.values[positions], lines=self.lines[positions], labels=labels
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
