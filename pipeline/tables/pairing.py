"""Put responses and predictors side by side, from two files or from one."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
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


def read_data(
    y_path: Path, x_path: Path | None, responses: Sequence[str], reading: Reading, drop: bool
) -> Data:
    tables = [read_table(path, reading) for path in (y_path, x_path) if path]
    reading.check_names(tables)
    y, x = tables[0], tables[1] if x_path else None
    notes = [table.describe() for table in tables]
    if responses:
        chosen = _choose(y, responses)
        rest = [index for index in range(len(y.names)) if index not in chosen]
        x = x or (y.columns(rest) if rest else None)
        y = y.columns(chosen)
    if x and x_path:
        y, x, note = _match_rows(y, x, drop)
        notes.append(note)
    if drop:
        complete = np.isfinite(np.hstack([t.values for t in (y, x) if t])).all(axis=1)
        if not complete.any():
            (y if not np.isfinite(y.values).all() or x is None else x).require_complete(
                "No row is complete. Leave out empty columns with --ignore."
            )
        notes.append(f"dropped {np.sum(~complete):,} incomplete of {len(complete):,} rows")
        y, x = y.rows(np.flatnonzero(complete)), x and x.rows(np.flatnonzero(complete))
    for table in filter(None, (y, x)):
        table.require_complete(_DROP)
    return Data(y, x, notes)


def _choose(table: Table, patterns: Sequence[str]) -> list[int]:
    """Columns by name, by wildcard, or by a range such as first:last."""
    chosen: list[int] = []
    for pattern in patterns:
        found = [index for index, name in enumerate(table.names) if matches(name, [pattern])]
        first, _, last = pattern.partition(":")
        if not found and first in table.names and last in table.names:
            found = list(range(table.names.index(first), table.names.index(last) + 1))
        if not found:
            hint = suggest(pattern, table.names[:50])
            raise InputError(f"{table.path}: there is no variable '{pattern}'. {hint}")
        chosen += found
    return list(dict.fromkeys(chosen))


def _match_rows(y: Table, x: Table, drop: bool) -> tuple[Table, Table, str]:
    if y.labels is None or x.labels is None or _label_styles_differ(y.labels, x.labels):
        if len(y.values) != len(x.values):
            longer, count = (
                max(y, x, key=lambda t: len(t.values)),
                min(len(y.values), len(x.values)),
            )
            raise InputError(
                f"{y.path} has {len(y.values):,} rows of data but {x.path} has {len(x.values):,}, "
                "so "
                f"row {longer.lines[count]} of {longer.path} has no partner. Give both the same "
                "rows, or the same row labels."
            )
        return y, x, "rows paired in order"
    if y.labels == x.labels:
        return y, x, "rows paired by their labels"
    for table, labels, other, known in (
        (y, y.labels, x, set(x.labels)),
        (x, x.labels, y, set(y.labels)),
    ):
        counts = Counter(labels)
        for line, label in zip(table.lines, labels, strict=True):
            place = f"{table.path}, row {line}: the label '{label}'"
            if counts[label] > 1:
                raise InputError(f"{place} is repeated, so rows cannot be matched by label.")
            if label not in known and known.isdisjoint(counts):
                raise InputError(
                    f"{place} is not in {other.path}, nor is any other. Use the same labels, or "
                    "leave one file's out with --ignore to pair rows in order."
                )
            if label not in known and not drop:
                raise InputError(f"{place} is not in {other.path}. {_DROP}")
    place_in_x = {label: index for index, label in enumerate(x.labels)}
    pairs = np.array([(i, place_in_x[k]) for i, k in enumerate(y.labels) if k in place_in_x])
    unmatched = len(y.labels) + len(x.labels) - 2 * len(pairs)
    note = "rows matched by their labels" + f", dropping {unmatched:,} unmatched" * (unmatched > 0)
    return y.rows(pairs[:, 0]), x.rows(pairs[:, 1]), note


def _label_styles_differ(one: list[str], other: list[str]) -> bool:
    """Whether one side only counts its rows, in a way that says nothing about the other's."""

    def start(labels: list[str]) -> int | None:
        counts = (k for k in (0, 1) if labels == [str(i + k) for i in range(len(labels))])
        return next(counts, None)

    starts = start(one), start(other)
    if None not in starts:
        return starts[0] != starts[1]
    rest = other if starts[0] is not None else one
    return starts != (None, None) and not any(label.isdecimal() for label in rest)
