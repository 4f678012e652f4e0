"""Divide the variables into responses, predictors and covariates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline.errors import InputError
from pipeline.readers.layout.factor_columns import as_numbers
from pipeline.readers.table import Reading, Table, matches
from rrr_core.base.exceptions import suggest


class Roles(NamedTuple):
    y: Table
    x: Table | None
    covariates: list[Table]  # There is a table for each file that has covariates.

    @property
    def all(self) -> list[Table]:
        return [self.y, *filter(None, [self.x]), *self.covariates]

    def rows(self, positions: np.ndarray) -> "Roles":
        covariates = [table.rows(positions) for table in self.covariates]
        return Roles(self.y.rows(positions), self.x and self.x.rows(positions), covariates)


def assign_roles(tables: list[Table], responses: Sequence[str], reading: Reading) -> Roles:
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
    return Roles(as_numbers(y), x, covariates)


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
