"""Put responses and predictors side by side, from two files or from one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pipeline.errors import InputError
from pipeline.readers.layout.factor_columns import as_numbers, coding_notes, with_dummies
from pipeline.readers.pairing.matching import DROP_ADVICE, match_rows
from pipeline.readers.pairing.orientation import read_pair
from pipeline.readers.pairing.shared_columns import agreed_groups, joined_covariates
from pipeline.readers.pairing.shared_keys import ask_about_twins
from pipeline.readers.reader import read_table
from pipeline.readers.table import Reading, Table, matches
from rrr_core.base.exceptions import suggest


@dataclass(frozen=True)
class Data:
    """Tables with the same rows in the same order, and an account of how they were read."""

    y: Table
    x: Table | None
    covariates: Table | None
    groups: np.ndarray | None
    notes: list[str]
    warnings: list[str]

    def rows(self, positions: np.ndarray) -> "Data":
        x, covariates = (table and table.rows(positions) for table in (self.x, self.covariates))
        groups = None if self.groups is None else self.groups[positions]
        return Data(self.y.rows(positions), x, covariates, groups, self.notes, self.warnings)


def read_data(
    y_path: Path,
    x_path: Path | None,
    responses: Sequence[str],
    reading: Reading,
    drop: bool,
    transpose: str | None = None,
) -> Data:
    """``transpose`` is "y", "x", "both" or "neither": which files have their samples in columns."""
    if x_path:
        tables = [draft.finish() for draft in read_pair(y_path, x_path, reading, transpose)]
    else:
        flipped = transpose in ("y", "both")
        tables = [read_table(y_path, replace(reading, role="y", transposed=flipped))]
    reading.check_names(tables)
    notes = [f"Read {table.describe()}." for table in tables]
    warnings = [warning for table in tables for warning in table.warnings]
    if len(tables) > 1:
        matched = match_rows(tables[0], tables[1], drop)
        tables = [matched.y, matched.x]
        notes.append(matched.note)
        warnings += filter(None, [matched.warning])

    parts = _roles(tables, responses, reading)
    if x_path and parts.x:
        ask_about_twins(parts.y, parts.x, reading, paired_in_order=not matched.by_labels)
    complete = np.isfinite(np.hstack([part.values for part in parts.all])).all(axis=1)
    for table in tables:
        complete &= table.groups != ""
    if drop and complete.any():
        notes.append(f"Dropped {(~complete).sum():,} incomplete rows of {len(complete):,}.")
        tables = [table.rows(np.flatnonzero(complete)) for table in tables]
        parts = _roles(tables, responses, reading)
    advice = "No row is complete. Try --ignore." if drop else DROP_ADVICE
    for part in parts.all:
        part.require_complete(advice)
    x, covariates = (t and with_dummies(t) for t in (parts.x, joined_covariates(parts.covariates)))
    for coded in filter(None, (x, covariates)):
        more_notes, more_warnings = coding_notes(coded)
        notes, warnings = notes + more_notes, warnings + more_warnings
    groups = agreed_groups(tables, reading.groups, advice)
    return Data(parts.y, x, covariates, groups, notes, warnings)


class _Roles(NamedTuple):
    y: Table
    x: Table | None
    covariates: list[Table]  # There is a table for each file that has covariates.

    @property
    def all(self) -> list[Table]:
        return [self.y, *filter(None, [self.x]), *self.covariates]


def _roles(tables: list[Table], responses: Sequence[str], reading: Reading) -> _Roles:
    covariates, others = [], []
    for table in tables:
        named = [i for i, name in enumerate(table.names) if matches(name, reading.covariates)]
        if len(named) == len(table.names):
            raise InputError(f"{table.path}: every variable is a covariate, so none is left.")
        covariates += [table.columns(named)] if named else []
        others.append(_without(table, named))
    y, x = others[0], others[1] if len(others) > 1 else None
    if responses:
        chosen = _choose(y, responses)
        rest = _without(y, chosen)
        y, x = y.columns(chosen), x or (rest if rest.names else None)
    return _Roles(as_numbers(y), x, covariates)


def _without(table: Table, positions: list[int]) -> Table:
    rest = np.delete(np.arange(len(table.names)), positions)
    return table.columns(rest.tolist()) if positions else table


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
