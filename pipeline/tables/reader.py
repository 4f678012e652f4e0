"""Tell a table's variables from its row labels."""

import re
from collections.abc import Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from pipeline.errors import InputError
from pipeline.tables.formats import Columns, read_columns
from pipeline.tables.numbers import Kind, guess_decimal, kind_of, parse_column
from pipeline.tables.table import Reading, Table, matches

# What R, readr, pandas and people call a column of row labels.
_UNNAMED = re.compile(r"|unnamed: ?\d+|\.\.\.\d+|row\.?names?|__index_level_\d+__")
_ID = re.compile(
    r"x|#|no?r?\.?|(.*[ _.])?(id|index|row|obs|sample|subject|case)([ _.]?(id|no|number))?"
)


def read_table(path: Path, reading: Reading) -> Table:
    columns = read_columns(path, reading)
    written = columns.names or [""] * len(columns.data)
    names = [name or f"V{index + 1}" for index, name in enumerate(written)]
    present = [
        index
        for index, cells in enumerate(columns.data)
        if (written[index] or isinstance(cells, np.ndarray) or any(cells))
        and not matches(names[index], reading.ignore)
    ]
    if not present:
        raise InputError(f"{path}: no column is left to use.")
    decimal = reading.decimal or _decimal(columns, present, path)
    parsed = {index: _parse(columns.data[index], decimal) for index in present}

    is_label = {
        index: _is_label(columns, index, index == present[0], *parsed[index])
        for index in present
        if len(present) > 1 and not matches(names[index], reading.keep)
    }
    labelling = [index for index in is_label if is_label[index]]
    variables = [index for index in present if index not in labelling]
    if not variables:
        raise InputError(f"{path}: every column looks like row labels. Name variables with --keep.")
    for index in variables:
        if text := parsed[index][1]:
            whole = 2 * len(text) > len(columns.lines)
            advice = (
                f"Leave the column out with --ignore '{names[index]}', or code it as numbers."
                if whole
                else "Correct it, or write NA."
            )
            raise InputError(
                f"{path}, row {columns.lines[text[0]]}, column '{names[index]}': "
                f"'{columns.data[index][text[0]][:40]}' is not a number. {advice}"
            )

    notes = [*columns.notes, *(["decimal commas"] if decimal == "," else [])]
    labels = None
    if labelling:
        # Names say more about a row than a counter does.
        best = min(labelling, key=lambda index: _counts_up(parsed[index][0]))
        labels = _as_labels(columns.data[best], *parsed[best])
        places = [f"'{written[i]}'" if written[i] else f"column {i + 1}" for i in labelling]
        notes.append(f"row labels, not variables: {', '.join(places)}")
    values = np.column_stack([parsed[index][0] for index in variables]).astype(float)
    shown = [written[i] or f"V{place + 1}" for place, i in enumerate(variables)]
    return Table(path, values, shown, labels, columns.lines, names, notes)


def _decimal(columns: Columns, present: list[int], path: Path) -> str:
    unparsed = [columns.data[i] for i in present if not isinstance(columns.data[i], np.ndarray)]
    # Row by row, so that the first thousand votes come from every column.
    decimal, doubtful = guess_decimal(
        chain.from_iterable(zip(*unparsed, strict=True)), columns.usual_decimal
    )
    if decimal is None:
        raise InputError(
            f"{path}: in '{doubtful}' the mark could be a decimal or a thousands separator. "
            "Give the decimal mark with --decimal . or --decimal ,"
        )
    return decimal


def _parse(cells: np.ndarray | Sequence[str], decimal: str) -> tuple[np.ndarray, list[int]]:
    return (
        (cells.astype(float), []) if isinstance(cells, np.ndarray) else parse_column(cells, decimal)
    )


def _counts_up(values: np.ndarray) -> bool:
    return (
        bool(values[0] % 1 == 0 and (np.diff(values) == 1).all())
        if np.isfinite(values).all()
        else False
    )


def _is_label(
    columns: Columns, index: int, is_first: bool, values: np.ndarray, text: list[int]
) -> bool:
    name = columns.names[index].lower() if columns.names else None
    cells, count = columns.data[index], len(values)
    whole = np.isfinite(values).all() and (values % 1 == 0).all()
    if (
        name is not None
        and _UNNAMED.fullmatch(name)
        and (is_first or name)
        and (whole or 2 * len(text) > count or _ID.fullmatch(name))
    ):
        return True
    is_id = name is not None and bool(_ID.fullmatch(name))
    if text:
        distinct = len(set(cells)) == count
        mostly_text = (
            2
            * sum(
                (
                    kind_of(cells[i]) == Kind.TEXT
                    and not re.search(r"^\W?[-\d.,]+ ?[%€$]?$", cells[i])
                )
                or cells[i].count("-") == 2
                or cells[i].count(".") == 2
                for i in text
            )
            > count
        )
        return (is_first or is_id) and distinct and (mostly_text or (is_id and name != "x"))
    if not whole or len(np.unique(values)) < count:
        return False
    if _counts_up(values):
        return count >= 4 or (is_first and values[0] in (0, 1))
    # Row numbers that were filtered or shuffled are still dense, unlike measured whole numbers.
    dense = count >= 8 and np.ptp(values) < 2 * count
    rising = count >= 8 and (np.diff(values) > 0).all()
    return bool(
        (is_id and (name not in ("x", "n") or dense or rising))
        or (is_first and (dense or (rising and name is None)))
    )


def _as_labels(cells: np.ndarray | Sequence[str], values: np.ndarray, text: list[int]) -> list[str]:
    if (
        not text
        and np.isfinite(values).all()
        and (values % 1 == 0).all()
        and abs(values).max() < 2**53
    ):
        return [str(int(value)) for value in values]  # So that 7, 7.0 and 007 are one label.
    return [str(cell) for cell in cells]
