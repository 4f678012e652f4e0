"""Decide which row of X goes with each row of Y."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise, product

import numpy as np

from pipeline.errors import InputError
from pipeline.readers.layout.dates import comparable
from pipeline.readers.pairing.shared_keys import overlap
from pipeline.readers.table import Labels, Table

DROP_ADVICE = "Mend it, or drop incomplete rows with --drop-incomplete."


@dataclass(frozen=True)
class Matched:
    y: Table
    x: Table
    note: str
    warning: str | None = None
    by_labels: bool = False  # This is false if only row numbers or the order paired the rows.


def match_rows(y: Table, x: Table, drop: bool) -> Matched:
    for named, other in ((y, x), (x, y)):
        if (key := next((c for c in named.label_columns if c.certainty == 2), None)) and not any(
            c.certainty == 2 or overlap(key, c) for c in other.label_columns
        ):
            raise InputError(
                f"{other.path} has no column '{key.name}', nor labels like it. If its key has "
                f"another name, give both, as in --key '{key.name},other'. To pair rows in order, "
                "use --ignore."
            )
    if not (y.label_columns and x.label_columns):
        return _in_order(y, x)
    ours, theirs = max(product(y.label_columns, x.label_columns), key=_agreement)
    if ours.values == theirs.values:
        return Matched(
            y, x, f"Rows paired by {_title(ours, theirs)}.", None, ours.counts_from is None
        )
    if 2 in (ours.certainty, theirs.certainty) or (
        (ours.certainty or theirs.certainty) and overlap(ours, theirs)
    ):
        return _by_label(y, ours, x, theirs, drop)
    starts = {ours.counts_from, theirs.counts_from}
    names_against_counter = ours.is_text != theirs.is_text and starts != {None}
    pandas_against_r = starts == {0, 1} and not (ours.name and theirs.name)
    if pandas_against_r or names_against_counter:
        return _in_order(y, x)
    if len(ours.values) == len(theirs.values) and _is_leftover(ours) and _is_leftover(theirs):
        return _in_order(
            y,
            x,
            "the two files' row numbers differ, as they do after subsetting in R, so rows were "
            "paired in order. If the numbers identify the rows, give their column a name.",
        )
    return _by_label(y, ours, x, theirs, drop)


def _agreement(pair: tuple[Labels, Labels]) -> tuple[int, ...]:
    """Names beat numbers, and a column that someone named beats an index that came along."""
    one, other = pair
    are_keys = min(one.certainty, other.certainty) == 2 or overlap(one, other) > 0
    is_named_key = (one.certainty == 2) + (other.certainty == 2) if are_keys else 0
    are_codes = are_keys and one.is_text and other.is_text
    same_name = bool(one.name) and one.name.casefold() == other.name.casefold()
    same_labels = set(one.values) == set(other.values)
    named = bool(one.name) + bool(other.name)
    return (
        is_named_key,
        are_codes,
        one.is_text and other.is_text,
        same_name,
        same_labels or named == 2,
        named,
    )


def _title(one: Labels, other: Labels) -> str:
    names = [f"'{name}'" for name in dict.fromkeys([one.name, other.name]) if name]
    return " and ".join(names) or "their labels"


def _rises(labels: Labels) -> bool:
    numbers = all(label.isdecimal() for label in labels.values)
    return numbers and all(int(a) < int(b) for a, b in pairwise(labels.values))


def _is_out_of_order(labels: Labels) -> bool:
    are_numbers = all(label.removeprefix("-").isdecimal() for label in labels.values)
    return are_numbers and not _rises(labels)


def _is_leftover(labels: Labels) -> bool:
    """Rising numbers in a column with no name: the rows' places in some earlier table."""
    return not labels.name and _rises(labels)


def _in_order(y: Table, x: Table, warning: str | None = None) -> Matched:
    shorter, longer = sorted((y, x), key=lambda table: len(table.lines))
    if len(shorter.lines) < len(longer.lines):
        raise InputError(
            f"{y.path} has {len(y.lines):,} rows of data but {x.path} has {len(x.lines):,}, so "
            f"row {longer.lines[len(shorter.lines)]} of {longer.path} has no partner. Give both "
            "the same rows, or the same row labels. If the samples are in columns, give "
            "--transpose."
        )
    for table in (y, x):
        if any(_is_out_of_order(labels) for labels in table.label_columns):
            warning = warning or (
                f"the row numbers in {table.path} are out of order, but the other file has none "
                "to match, so rows were paired in order. Check that both were sorted alike."
            )
    return Matched(y, x, "Rows paired in order.", warning)


def _by_label(y: Table, ours: Labels, x: Table, theirs: Labels, drop: bool) -> Matched:
    if not set(ours.values) & set(theirs.values) and overlap(ours, theirs):
        ours, theirs = (replace(c, values=list(map(comparable, c.values))) for c in (ours, theirs))
    shared = set(ours.values) & set(theirs.values)
    if not shared:
        raise InputError(
            f"{y.path}, row {y.lines[0]}: the label '{ours.values[0]}' is not in {x.path}, nor is "
            "any other. Use the same labels, or leave them out with --ignore to pair rows in "
            "order. If the samples are in columns, give --transpose."
        )
    for table, labels, other in ((y, ours, x), (x, theirs, y)):
        counts = Counter(labels.values)
        for line, label in zip(table.lines, labels.values, strict=True):
            place = f"{table.path}, row {line}: the label '{label}'"
            if counts[label] > 1:
                raise InputError(f"{place} is repeated, so rows cannot be matched by label.")
            if label not in shared and not drop:
                raise InputError(f"{place} is not in {other.path}. {DROP_ADVICE}")
    place_in_x = {label: index for index, label in enumerate(theirs.values)}
    pairs = np.array([(i, place_in_x[k]) for i, k in enumerate(ours.values) if k in shared])
    note, warning = f"Rows matched by {_title(ours, theirs)}", None
    if unmatched := len(ours.values) + len(theirs.values) - 2 * len(pairs):
        note += f", dropping {unmatched:,} unmatched"
        if not (ours.is_text or (ours.name and theirs.name)):
            warning = "rows were matched by unnamed row numbers. Check that both files count alike."
    return Matched(y.rows(pairs[:, 0]), x.rows(pairs[:, 1]), f"{note}.", warning, by_labels=True)
