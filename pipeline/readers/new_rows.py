"""Read new rows of the variables that a fit has learnt from."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

from pipeline.errors import InputError
from pipeline.readers.reader import read_table
from pipeline.readers.table import Reading, Table


def read_new_rows(path: Path, known: list[Table], reading: Reading) -> Table:
    """The ``known`` tables' columns, in their order. Columns are found by name."""
    names = [name for table in known for name in table.names]
    table = read_table(path, replace(reading, only=names, groups=None))
    if missing := [name for name in names if name not in table.names]:
        more = f", and {len(missing) - 1:,} more" if len(missing) > 1 else ""
        raise InputError(f"{path}: the fit needs the column '{missing[0]}'{more}.")
    if table.names != names:
        for name, count in (Counter(names) | Counter(table.names)).items():
            if count > 1:
                raise InputError(f"{path}: several columns are named '{name}'. Rename them.")
        places = {name: place for place, name in enumerate(table.names)}
        table = table.columns([places[name] for name in names])
    table.require_complete("Remove that row, or fill it in.")
    return table
