"""Covariates and groups, which may be in either file or in both. In both, they must agree."""

from dataclasses import replace

import numpy as np

from pipeline.errors import InputError
from pipeline.readers.pairing.matching import DROP_ADVICE
from pipeline.readers.table import Table


def joined_covariates(parts: list[Table]) -> Table | None:
    if len(parts) < 2:
        return parts[0] if parts else None
    first, second = parts
    own = []
    for column, name in enumerate(second.names):
        if name in first.names:
            ours, theirs = _as_read(first, first.names.index(name)), _as_read(second, column)
            are_numbers = ours.dtype == theirs.dtype == float
            same = (
                np.isclose(ours, theirs, atol=0)
                if are_numbers
                else ours.astype(str) == theirs.astype(str)
            )
            gaps = np.isnan(first.values[:, first.names.index(name)] + second.values[:, column])
            _require_agreement(first, second, name, ~(same | gaps))
        else:
            own.append(column)
    added = second.columns(own)
    return replace(
        first,
        values=np.c_[first.values, added.values],
        names=first.names + added.names,
        factors=first.factors + added.factors,
    )


def _as_read(table: Table, column: int) -> np.ndarray:
    factor, values = table.factors[column], table.values[:, column]
    if factor is None:
        return values
    codes = np.nan_to_num(values).astype(int)
    return np.array(factor.levels if factor.numbers is None else factor.numbers)[codes]


def agreed_groups(tables: list[Table], name: str | None) -> np.ndarray | None:
    if name is None:
        return None
    holders = [(table, table.groups) for table in tables if table.groups is not None]
    if not holders:
        raise InputError(f"'{name}' gives the groups, so it cannot be ignored.")
    for table, groups in holders:
        if (missing := groups == "").any():
            place = f"{table.path}, row {table.lines[missing.argmax()]}, column '{name}'"
            raise InputError(f"{place}: the group is missing. {DROP_ADVICE}")
    (first, ours), (second, theirs) = holders[0], holders[-1]
    differs = np.array([_plain(a) != _plain(b) for a, b in zip(ours, theirs, strict=True)])
    _require_agreement(first, second, name, differs)
    return ours


def _plain(label: str) -> str:
    """One file may write 7.0 or 007 where the other writes 7."""
    return label.removesuffix(".0").lstrip("0")


def _require_agreement(first: Table, second: Table, name: str, differs: np.ndarray) -> None:
    if differs.any():
        row = differs.argmax()
        raise InputError(
            f"'{name}' is in both files, but row {first.lines[row]} of {first.path} and row "
            f"{second.lines[row]} of {second.path} disagree on it. Put the rows in the same order, "
            "or rename one of the columns."
        )
