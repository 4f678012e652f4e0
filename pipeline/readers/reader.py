"""From a file's columns to a table of variables."""

from itertools import chain
from pathlib import Path

import numpy as np

from pipeline.errors import InputError
from pipeline.readers.formats import Columns, read_columns
from pipeline.readers.labels import Column
from pipeline.readers.numbers import guess_decimal, parse_column
from pipeline.readers.table import Reading, Table, matches


def read_table(path: Path, reading: Reading) -> Table:
    raw = read_columns(path, reading)
    written = raw.names or [""] * len(raw.data)
    names = [name or f"V{index + 1}" for index, name in enumerate(written)]
    present = [
        index
        for index, cells in enumerate(raw.data)
        if (written[index] or isinstance(cells, np.ndarray) or any(cells))
        and not matches(names[index], reading.ignore)
    ]
    grouping = [index for index in present if matches(names[index], [reading.groups or ""])]
    if len(grouping) > 1:
        raise InputError(f"{path}: {len(grouping)} columns match '{reading.groups}'. Name one.")
    if any(matches(names[index], reading.covariates) for index in grouping):
        raise InputError(
            f"{path}: '{names[grouping[0]]}' gives the groups, so it cannot be a covariate too. To "
            "partial the groups out, add a column of 0 and 1 for each, and name those."
        )
    decimal = reading.decimal or _decimal(raw, [i for i in present if i not in grouping], path)
    columns = {index: _parse(raw, index, decimal) for index in present}
    labelling: list[int] = []
    only = set(reading.only or [] if raw.names else [])
    for place, index in enumerate(present if len(present) > 1 else []):
        is_first = len(labelling) == place  # Only labels come before it.
        is_label = (raw.indexed and index == 0) or columns[index].holds_labels(is_first)
        if is_label and not matches(names[index], reading.keep) and names[index] not in only:
            labelling.append(index)
    variables = [
        index
        for index in present
        if index not in grouping
        and (index not in labelling or matches(names[index], reading.covariates))
    ]
    if only:
        variables = [index for index in variables if names[index] in only or not written[index]]
    if not variables and not only:
        raise InputError(
            f"{path}: no variable is left. Name any that look like labels with --keep."
        )
    for index in variables:
        _refuse_text(columns[index], names[index], raw.lines, path)

    notes = raw.notes + ["decimal commas"] * (decimal == ",")
    if only_labels := [index for index in labelling if index not in variables]:
        places = [f"'{written[i]}'" if written[i] else f"column {i + 1}" for i in only_labels]
        notes.append(f"row labels, not variables: {', '.join(places)}")
    values = (
        np.array([columns[index].values for index in variables])
        .reshape(-1, len(raw.lines))
        .T.copy()
    )
    guessed = raw.names is None and reading.header is None
    return Table(
        path=path,
        values=values,
        names=[written[index] or f"V{place + 1}" for place, index in enumerate(variables)],
        label_columns=[columns[index].as_labels() for index in labelling],
        lines=raw.lines,
        all_names=names,
        notes=notes,
        warnings=_doubts_on_first_row(values, path) if guessed else [],
        groups=columns[grouping[0]].as_groups() if grouping else None,
    )


def _doubts_on_first_row(values: np.ndarray, path: Path) -> list[str]:
    with np.errstate(invalid="ignore"):
        steps = np.diff(values[:100], axis=1)
    monotone = np.asarray((steps > 0).all(axis=1) | (steps < 0).all(axis=1))
    if values.shape[1] < 5 or not monotone[0] or monotone.mean() > 0.2:
        return []
    return [
        f"the first row of {path} was read as data, but it is sorted. If it is names, use --header."
    ]


def _decimal(raw: Columns, present: list[int], path: Path) -> str:
    unparsed = [raw.data[i] for i in present if not isinstance(raw.data[i], np.ndarray)]
    row_by_row = chain.from_iterable(zip(*unparsed, strict=True))  # So every column has a vote.
    decimal, doubtful = guess_decimal(row_by_row, raw.usual_decimal)
    if decimal is None:
        raise InputError(
            f"{path}: in '{doubtful}' the mark could be a decimal or a thousands separator. "
            "Give the decimal mark with --decimal . or --decimal ,"
        )
    return decimal


def _parse(raw: Columns, index: int, decimal: str) -> Column:
    name, cells = raw.names[index] if raw.names else None, raw.data[index]
    if isinstance(cells, np.ndarray):
        return Column(name, cells, cells.astype(float), [])
    return Column(name, cells, *parse_column(cells, decimal))


def _refuse_text(column: Column, name: str, lines: np.ndarray, path: Path) -> None:
    if not column.text:
        return
    advice = "Correct it, or write NA."
    if 2 * len(column.text) > len(lines):
        advice = f"Leave the column out with --ignore '{name}', or code it as numbers."
    first = column.text[0]
    place = f"{path}, row {lines[first]}, column '{name}'"
    raise InputError(f"{place}: '{column.cells[first][:40]}' is not a number. {advice}")
