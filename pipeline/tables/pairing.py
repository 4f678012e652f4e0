"""Put responses and predictors side by side, from two files or from one."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from pipeline.errors import InputError
from pipeline.tables.reader import read_table
from pipeline.tables.table import Reading, Table, matches
from rrr_core.errors import suggest

_DROP = "Mend it, or drop incomplete rows with --drop-incomplete."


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
    data = _pair(y, x, drop) if x and x_path else Data(y, x, [], [])
    data.notes[:0] = [f"Read {table.describe()}." for table in tables]
    used = [table for table in (data.y, data.x) if table]
    complete = np.flatnonzero(np.isfinite(np.hstack([t.values for t in used])).all(axis=1))
    if drop and len(complete):
        count = len(data.y.lines)
        data.notes.append(f"Dropped {count - len(complete):,} incomplete rows of {count:,}.")
        return replace(data, y=data.y.rows(complete), x=data.x and data.x.rows(complete))
    for table in used:
        table.require_complete("No row is complete. Try --ignore." if drop else _DROP)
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


def _pair(y: Table, x: Table, drop: bool) -> Data:
    if y.labels is None or x.labels is None or _only_one_has_names(y.labels, x.labels):
        return _in_order(y, x)
    if y.labels == x.labels:
        return Data(y, x, ["Rows paired by their labels."], [])
    same_length = len(y.labels) == len(x.labels)
    if same_length and {*map(_counts_from, (y.labels, x.labels))} == {0, 1}:  # pandas and R.
        return _in_order(y, x)
    if same_length and _has_leftover_numbers(y) and _has_leftover_numbers(x):
        warning = (
            "the two files' row numbers differ, as they do after subsetting in R, so rows were "
            "paired in order. If the numbers identify the rows, give their column a name."
        )
        return replace(_in_order(y, x), warnings=[warning])
    return _by_label(y, y.labels, x, x.labels, drop)


def _in_order(y: Table, x: Table) -> Data:
    shorter, longer = sorted((y, x), key=lambda table: len(table.lines))
    if len(shorter.lines) < len(longer.lines):
        raise InputError(
            f"{y.path} has {len(y.lines):,} rows of data but {x.path} has {len(x.lines):,}, so "
            f"row {longer.lines[len(shorter.lines)]} of {longer.path} has no partner. Give both "
            "the same rows, or the same row labels."
        )
    return Data(y, x, ["Rows paired in order."], [])


def _by_label(y: Table, y_labels: list[str], x: Table, x_labels: list[str], drop: bool) -> Data:
    shared = set(y_labels) & set(x_labels)
    if not shared:
        raise InputError(
            f"{y.path}, row {y.lines[0]}: the label '{y_labels[0]}' is not in {x.path}, nor is any "
            "other. Use the same labels, or leave them out with --ignore to pair rows in order."
        )
    for table, labels, other in ((y, y_labels, x), (x, x_labels, y)):
        counts = Counter(labels)
        for line, label in zip(table.lines, labels, strict=True):
            place = f"{table.path}, row {line}: the label '{label}'"
            if counts[label] > 1:
                raise InputError(f"{place} is repeated, so rows cannot be matched by label.")
            if label not in shared and not drop:
                raise InputError(f"{place} is not in {other.path}. {_DROP}")
    place_in_x = {label: index for index, label in enumerate(x_labels)}
    pairs = np.array(
        [(i, place_in_x[label]) for i, label in enumerate(y_labels) if label in shared]
    )
    unmatched = len(y_labels) + len(x_labels) - 2 * len(pairs)
    note = "Rows matched by their labels" + f", dropping {unmatched:,} unmatched" * (unmatched > 0)
    return Data(y.rows(pairs[:, 0]), x.rows(pairs[:, 1]), [f"{note}."], [])


def _counts_from(labels: list[str]) -> int | None:
    return next((k for k in (0, 1) if labels == [str(i + k) for i in range(len(labels))]), None)


def _only_one_has_names(one: list[str], other: list[str]) -> bool:
    """Whether one file merely counts its rows, while the other names them."""
    return any(
        _counts_from(counter) is not None and not any(label.isdecimal() for label in names)
        for counter, names in ((one, other), (other, one))
    )


def _has_leftover_numbers(table: Table) -> bool:
    """Rising numbers in a column with no name: the rows' places in some earlier table."""
    labels = table.labels or []
    if table.labels_are_named or not all(label.isdecimal() for label in labels):
        return False
    return all(int(a) < int(b) for a, b in pairwise(labels))
