"""Each file format, read into named columns of numbers or of text."""

import io
import math
import warnings
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from pipeline._utils.text import decode, read_bytes
from pipeline.errors import InputError
from pipeline.readers.body import find_body
from pipeline.readers.delimited import DELIMITERS, Row, split_text
from pipeline.readers.table import MAX_BYTES, Reading, check_size

_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old Excel file. Save it as .xlsx or .csv",
    b"\x1f\x8b": "compressed, or an R data file. Unpack it, or save it as .csv",
    b"\x80\x04\x95": "a pickle, which could run code. Save it as .csv or .parquet",
    b"\x80\x05\x95": "a pickle, which could run code. Save it as .csv or .parquet",
}


@dataclass
class Columns:
    """Each column is an array of numbers, or a sequence of cells still to be parsed."""

    names: list[str] | None
    data: list[np.ndarray | Sequence[str]]
    lines: np.ndarray
    notes: list[str] = field(default_factory=list)
    usual_decimal: str | None = "."
    indexed: bool = False  # Whether the file itself marks the first column as row labels.


def read_columns(path: Path, reading: Reading) -> Columns:
    """The format is told by the file's first bytes, not by its name."""
    data = read_bytes(path, MAX_BYTES)
    for start, advice in _UNSUPPORTED.items():
        if data.startswith(start):
            raise InputError(f"{path}: this is {advice}.")
    binary = {b"\x93NUMPY": _npy, b"PAR1": _parquet, b"PK\x03\x04": _xlsx}
    for start, read in binary.items():
        if data.startswith(start) and (start != b"PAR1" or b"\0" in data[:200]):
            try:
                return read(data, path, reading)
            except InputError:
                raise
            except Exception as error:  # Each library has its own errors for a broken file.
                raise InputError(
                    f"{path}: cannot be read as {read.__name__[1:]}: {error}"
                ) from None
    text, encoding = decode(data, path, reading.encoding)
    rows, delimiter = split_text(text, path, reading.decimal)
    columns = _from_rows(rows, path, reading)
    separated = (
        f"separated by {DELIMITERS.get(delimiter, delimiter)}" if delimiter else "one column"
    )
    columns.notes.insert(0, f"{encoding.removesuffix('-sig')} text, {separated}")
    columns.usual_decimal = "," if delimiter == ";" else "."
    return columns


def _from_rows(rows: list[Row], path: Path, reading: Reading) -> Columns:
    body = find_body(rows, path, reading.header)
    lines, cells = zip(*body.rows, strict=True)
    return Columns(body.header, list(zip(*cells, strict=True)), np.array(lines), body.notes)


def _npy(data: bytes, path: Path, reading: Reading) -> Columns:
    file = io.BytesIO(data)
    old = np.lib.format.read_magic(file) == (1, 0)
    header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    shape, _, dtype = header(file)
    check_size(path, math.prod(shape))
    if dtype.hasobject:
        raise InputError(f"{path}: it holds pickled objects, which could run code. Save numbers.")
    if dtype.kind not in "biuf" or len(shape) not in (1, 2) or not math.prod(shape):
        raise InputError(f"{path}: expected a table of real numbers, not {dtype} of shape {shape}.")
    array = np.load(io.BytesIO(data), allow_pickle=False).reshape(shape[0], -1)
    return Columns(None, list(array.T), np.arange(1, len(array) + 1), ["NumPy array"])


def _parquet(data: bytes, path: Path, reading: Reading) -> Columns:
    import pandas as pd
    from pyarrow import BufferReader, parquet

    file = parquet.ParquetFile(BufferReader(data))
    check_size(path, file.metadata.num_rows * file.metadata.num_columns)
    _check_unpacked(
        path, sum(file.metadata.row_group(i).total_byte_size for i in range(file.num_row_groups))
    )
    frame = file.read().to_pandas()
    if frame.empty:
        raise InputError(f"{path}: the file has no data.")
    names, lines = [str(name) for name in frame], np.arange(1, len(frame) + 1)
    columns: list[Any] = [
        column.to_numpy(dtype=float, na_value=np.nan)
        if pd.api.types.is_numeric_dtype(column)
        else [
            "" if missing else str(x).strip()
            for x, missing in zip(column, column.isna(), strict=True)
        ]
        for _, column in frame.items()
    ]
    if frame.index.name or not frame.index.equals(pd.RangeIndex(len(frame))):
        labels = [str(label) for label in frame.index]
        return Columns(
            [str(frame.index.name or ""), *names],
            [labels, *columns],
            lines,
            ["Parquet"],
            indexed=True,
        )
    return Columns(names, columns, lines, ["Parquet"])


def _xlsx(data: bytes, path: Path, reading: Reading) -> Columns:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_unpacked(path, sum(member.file_size for member in archive.infolist()))
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(
                f"{path}: this archive is not an .xlsx workbook. Save it as .xlsx or .csv."
            )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions, never about values.
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        if reading.sheet is not None and reading.sheet not in book.sheetnames:
            raise InputError(
                f"{path}: no sheet '{reading.sheet}'. It has {', '.join(book.sheetnames)}."
            )
        for sheet in [book[reading.sheet]] if reading.sheet else book.worksheets:
            rows = _sheet_rows(sheet, path)
            # A cover sheet has a few words, and no table.
            if (
                sum(
                    any(cell[:1].isdigit() or cell[:1] == "-" for cell in cells)
                    for _, cells in rows[:200]
                )
                > 1
            ):
                break
    columns = _from_rows(rows, path, reading)
    others = f" of {len(book.sheetnames)} (choose with --sheet)" * (len(book.sheetnames) > 1)
    columns.notes.insert(0, f"Excel sheet '{sheet.title}'{others}")
    return columns


def _sheet_rows(sheet: Any, path: Path) -> list[Row]:
    sheet.reset_dimensions()  # Some programs write wrong ones, which would cut the table short.
    rows, width = [], 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = ["" if value is None else str(value).strip() for value in values]
        while cells and not cells[-1]:
            cells.pop()
        rows.append((line, cells))
        width = max(width, len(cells))
        check_size(path, line * width if cells else 0)
    while rows and not rows[-1][1]:
        rows.pop()
    margin = min(
        (next(i for i, c in enumerate(cells) if c) for _, cells in rows if cells), default=0
    )
    return [(line, (cells + [""] * (width - len(cells)))[margin:]) for line, cells in rows]


def _check_unpacked(path: Path, size: int) -> None:
    if size > 2 * MAX_BYTES:
        raise InputError(f"{path}: unpacked, it is over the limit of {2 * MAX_BYTES // 2**20} MB.")
