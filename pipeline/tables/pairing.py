"""Put responses and predictors side by side, from two files or from one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pipeline.errors import InputError
from pipeline.tables.matching import DROP_ADVICE, match_rows
from pipeline.tables.reader import read_table
from pipeline.tables.table import Reading, Table, matches
from rrr_core.errors import suggest


@dataclass(frozen=True)
class Data:
    """Y and X with the same rows in the same order, and an account of how they were read."""

    y: Table
    x: Table | None
    notes: list[str]
    warnings: list[str]


def read_data(
    y_path: Path, x_path: Path | None, responses: Sequence[str], reading: Reading, drop: bool
) -> Data:
    tables = [read_table(path, reading) for path in (y_path, x_path) if path]
    reading.check_names(tables)
    y, x = tables[0], tables[1] if x_path else None
    if responses:
        chosen = _choose(y, responses)
        rest = [index for index in range(len(y.names)) if index not in chosen]
        y, x = y.columns(chosen), x or (y.columns(rest) if rest else None)
    notes = [f"Read {table.describe()}." for table in tables]
    warnings = [warning for table in tables for warning in table.warnings]
    if x and x_path:
        matched = match_rows(y, x, drop)
        y, x = matched.y, matched.x
        notes.append(matched.note)
        warnings += filter(None, [matched.warning])
    data = Data(y, x, notes, warnings)
    used = [table for table in (data.y, data.x) if table]
    complete = np.flatnonzero(np.isfinite(np.hstack([t.values for t in used])).all(axis=1))
    if drop and len(complete):
        count = len(data.y.lines)
        data.notes.append(f"Dropped {count - len(complete):,} incomplete rows of {count:,}.")
        return replace(data, y=data.y.rows(complete), x=data.x and data.x.rows(complete))
    for table in used:
        table.require_complete("No row is complete. Try --ignore." if drop else DROP_ADVICE)
    return data


def _choose(table: Table, patterns: Sequence[str]) -> list[int]:
    """Columns by name, by wildcard, or by a range such as first:last."""
    chosen: list[int] = []
    for pattern in patterns:
        found = _find(table.names, pattern)
        ends = [_find(table.names, end) for end in pattern.split(":")]
        if not found and len(ends) == 2 and all(ends):
            first, last = sorted((ends[0][0], ends[1][0]))
            found = list(range(first, last + 1))
        if not found:
            hint = suggest(pattern, table.names[:50])
            raise InputError(f"{table.path}: there is no variable '{pattern}'. {hint}")
        chosen += found
    return list(dict.fromkeys(chosen))


def _find(names: list[str], pattern: str) -> list[int]:
    exact = [index for index, name in enumerate(names) if matches(name, [pattern])]
    return exact or [i for i, name in enumerate(names) if matches(name.lower(), [pattern.lower()])]
