"""Tables with typed columns: Parquet, Stata, SPSS and SAS."""

import io
from pathlib import Path

import numpy as np

from pipeline.errors import InputError
from pipeline.readers.columns import Columns, from_frame, labelled_cells
from pipeline.readers.formats.unpacking import check_unpacked
from pipeline.readers.table import MAX_BYTES, MAX_CELLS, check_size

_XPORT_RECORD = 80


def read_parquet(data: bytes, path: Path) -> Columns:
    from pyarrow import BufferReader, parquet

    file = parquet.ParquetFile(BufferReader(data))
    check_size(path, file.metadata.num_rows * file.metadata.num_columns)
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    check_unpacked(path, sum(group.total_byte_size for group in groups), 2 * MAX_BYTES)
    return from_frame(file.read().to_pandas(), path)


def read_by_readstat(suffix: str, data: bytes, path: Path) -> Columns:
    """Values that the file declares missing are missing. A fully labelled column is categorical."""
    import pyreadstat

    # A transport file does not state its number of rows, but it consists of whole records.
    if suffix == "xport" and len(data) % _XPORT_RECORD:
        raise InputError(f"{path}: this SAS transport file was cut short.")
    read = getattr(pyreadstat, f"read_{suffix}")
    facts = read(io.BytesIO(data), metadataonly=True)[1]
    rows, width = facts.number_rows or 0, max(facts.number_columns, 1)
    check_size(path, rows * width)
    row_bytes = sum(size or 8 for size in facts.variable_storage_width.values())
    check_unpacked(path, rows * row_bytes)
    # Not every file states its number of rows.
    frame, facts = read(io.BytesIO(data), row_limit=0 if rows else MAX_CELLS // width + 1)
    check_size(path, frame.size)
    columns = from_frame(frame, path)
    for place, name in enumerate(frame):
        labels, codes = facts.variable_value_labels.get(name), columns.data[place]
        if isinstance(codes, np.ndarray) and (cells := labelled_cells(codes, labels or {})):
            columns.data[place], columns.categories[place] = cells, codes
    return columns
