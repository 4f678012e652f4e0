"""Recognise a row of column names."""

from itertools import pairwise

from pipeline.readers.formats.delimited import Row
from pipeline.readers.layout.numbers import Kind, is_whole, kind_of


def text_header(above: list[Row], data_line: int, width: int, numeric: int) -> Row | None:
    """The nearest row above the data that names most of its ``numeric`` columns."""
    for line, cells in reversed(above[-3:]):
        if cells[0].startswith("#") and (cells[0] != "#" or len(cells) > width):
            first = cells[0].lstrip("# ")  # numpy.savetxt starts its header with a #.
            cells = [first, *cells[1:]] if first else cells[1:]
        named = [cell for cell in cells if cell]
        is_units = len(above) > 1 and all(cell[0] in "([" or cell == "-" for cell in named)
        is_prose = len(named) > width + 1
        lacks_only_corner = cells in (named, ["", *named]) and len(named) == width - 1
        names_most = len(named) >= max(numeric - 1, numeric // 2 + 1)
        if (names_most or (lacks_only_corner and line + 1 == data_line)) and not (
            is_units or is_prose
        ):
            return line, cells
    return None


def is_numeric_header(rows: list[list[str]], starts_numeric: bool) -> bool:
    """Whether the first row is names such as pandas' 0, 1, 2, or years, or wavelengths."""
    names, others = _numbers(rows[0]), rows[1:]
    if not others or not _is_sorted(names):
        return False
    whole = all(map(is_whole, names))
    below = [cell for cells in others for cell in _numbers(cells)]
    over_fractions = sum(not is_whole(cell) for cell in below) > 0.6 * len(below)
    if whole and _has_corner(rows[0], others, starts_numeric):
        return True
    if any(names == [str(i + start) for i in range(len(names))] for start in (0, 1)):
        return len(names) >= 4 or (over_fractions and names != ["1"])
    if whole and over_fractions and len(names) >= 3:
        return True
    return len(names) >= 10 and not any(_is_sorted(_numbers(cells)) for cells in others)


def is_second_level(header: list[str], row: list[str], others: list[list[str]]) -> bool:
    """Whether a row continues a header whose names repeat, as pandas writes two levels."""
    repeats = len(set(header)) < len(header) - 1
    return repeats and not header[0] and not row[0] and all(cells[0] for cells in others)


def aligned(names: list[str], width: int, rows: list[list[str]]) -> list[str]:
    """One name for each column. R's write.table gives none to its column of row names."""
    ends_in_delimiter = not any(cells[-1] for cells in rows if len(cells) == width)
    if len(names) == width - 1 and not ends_in_delimiter:
        return ["", *names]
    return names + [""] * (width - len(names))


def _has_corner(first: list[str], others: list[list[str]], starts_numeric: bool) -> bool:
    """Whether the first row has a gap or a word above a column of row labels."""
    labels = [cells[0] for cells in others]
    if not all(labels) or len(set(labels)) < len(labels):
        return False
    if len(first) < len(others[0]) or not first[0]:
        return not starts_numeric or all(map(is_whole, labels))
    return kind_of(first[0]) == Kind.TEXT and all(map(is_whole, labels))


def _numbers(cells: list[str]) -> list[str]:
    return [cell for cell in cells if kind_of(cell) == Kind.NUMBER]


def _is_sorted(cells: list[str]) -> bool:
    try:
        values = [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        return False
    directions = {(a < b) - (a > b) for a, b in pairwise(values)}
    return bool(values) and min(values) >= 0 and directions in ({1}, {-1}, set())
