"""Find the header and the data among a sheet's titles, blank rows and footnotes."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from pipeline.errors import InputError
from pipeline.tables.delimited import Row
from pipeline.tables.numbers import Kind, kind_of

_TOTALS = re.compile(r"(grand )?(totals?|sum|summe|mean|average|gesamt):?", re.IGNORECASE)
_WHOLE = re.compile(r"\d+")
_SAMPLE = 60


@dataclass
class Body:
    """Rows of equal width, under their header if there is one."""

    header: list[str] | None
    rows: list[Row]
    notes: list[str]


def find_body(rows: list[Row], path: Path, has_header: bool | None) -> Body:
    filled = [(line, cells) for line, cells in rows if any(cells)]
    if not filled:
        raise InputError(f"{path}: the file has no data.")
    width, numeric = _shape(filled)
    if not numeric:
        line, cells = filled[min(1, len(filled) - 1)]
        raise InputError(
            f"{path}, row {line}: no column holds numbers; '{cells[-1][:40]}' is text."
        )
    start, end = _extent(filled, width, numeric)

    above = filled[:start]
    header = _text_header(above, width, numeric) if has_header is not False else None
    if header is None and (
        has_header
        or (has_header is None and _is_numeric_header(filled[start : start + _SAMPLE], numeric))
    ):
        header, start = filled[start], start + 1
    body = filled[start:end]
    if not body:
        raise InputError(f"{path}: the file has a header but no data.")

    notes = [f"header in row {header[0]}" if header else "no header"]
    if skipped := [
        line for line, _ in [*filled[:start], *filled[end:]] if not header or line != header[0]
    ]:
        notes.append(
            f"skipped row {', '.join(map(str, skipped[:9]))}{', ...' * (len(skipped) > 9)}"
        )
    if blank := sum(body[0][0] < line < body[-1][0] and not any(cells) for line, cells in rows):
        notes.append(f"skipped {blank} blank among the rows")
    names = header and _aligned(header[1], width, body)
    return Body(names, _rectangular(body, len(names) if names else width, path), notes)


def _shape(rows: list[Row]) -> tuple[int, list[int]]:
    """The data's width, and the columns that mostly hold numbers, judged past any preamble."""
    sample = [cells for _, cells in rows[min(len(rows) // 2, 100) :][:_SAMPLE]]
    with_numbers = [c for c in sample if any(kind_of(x) == Kind.NUMBER for x in c)]
    sample = with_numbers or [cells for _, cells in rows[:_SAMPLE]]
    widths = Counter(map(len, sample))
    width = max(widths, key=lambda w: (widths[w], w))
    columns = zip(*(cells for cells in sample if len(cells) == width), strict=True)
    counts = [Counter(map(kind_of, column)) for column in columns]
    return width, [i for i, c in enumerate(counts) if c[Kind.NUMBER] >= max(c[Kind.TEXT], 1)]


def _kinds(cells: list[str], numeric: list[int]) -> Counter[Kind]:
    return Counter(kind_of(cells[i]) for i in numeric if i < len(cells) and cells[i])


def _extent(rows: list[Row], width: int, numeric: list[int]) -> tuple[int, int]:
    """Where the data starts and ends. A doubtful row is kept, to be refused by name later."""

    def is_data(cells: list[str]) -> bool:
        kinds = _kinds(cells, numeric)
        if cells[0].startswith("#") and not kinds[Kind.NUMBER] == len(numeric) <= len(cells) - 1:
            return False
        has_fraction = any(kind_of(c) == Kind.NUMBER and not _WHOLE.fullmatch(c) for c in cells)
        if kinds[Kind.TEXT]:
            enough = len(cells) >= width and 2 * kinds[Kind.NUMBER] >= len(numeric)
            return enough and (has_fraction or kinds[Kind.NUMBER] > 2 * kinds[Kind.TEXT])
        return bool(kinds)

    first = next((i for i, (_, cells) in enumerate(rows) if is_data(cells)), len(rows))
    # Facts such as "Year,2026" above a header are part of the title.
    for index in range(first, min(len(rows) - 1, first + _SAMPLE)):
        kinds = _kinds(rows[index][1], numeric)
        if kinds[Kind.NUMBER] == len(numeric) and len(rows[index][1]) >= width:
            break
        if kinds[Kind.TEXT] and not is_data(rows[index][1]) and kinds.total() >= len(numeric) - 1:
            first = index + 1
    end = len(rows)
    while end > first + 1:
        cells = rows[end - 1][1]
        is_note = width > 1 and not any(cells[1:]) and kind_of(cells[0]) == Kind.TEXT
        is_prose = not _kinds(cells, numeric)[Kind.NUMBER] and (
            len(cells) != width or " " in cells[0]
        )
        if not (
            is_note
            or is_prose
            or (cells[0].startswith("#") and not is_data(cells))
            or _TOTALS.fullmatch(cells[0])
        ):
            break
        end -= 1
    return min(first, len(rows) - 1), end


def _text_header(above: list[Row], width: int, numeric: list[int]) -> Row | None:
    for line, cells in reversed(above[-3:]):
        if cells[0].startswith("#"):  # As numpy.savetxt writes it.
            first = cells[0].lstrip("# ")
            cells = [first, *cells[1:]] if first or len(cells) == width else cells[1:]
        named = [cell for cell in cells if cell]
        is_units = all(cell[0] in "([" for cell in named) and len(above) > 1
        fits = (len(cells) >= width - 1 and not any(cells[width + 1 :])) or len(named) >= len(
            numeric
        )
        if fits and len(named) >= max(len(numeric) - 1, (len(numeric) + 2) // 2) and not is_units:
            return (
                (line, cells)
                if len(cells) <= width or len(named) <= width + 1 or "" in cells
                else None
            )
    return None


def _is_numeric_header(rows: list[Row], numeric: list[int]) -> bool:
    """Whether the first row is names such as pandas' 0, 1, 2, or years, or wavelengths."""
    if len(rows) < 2:
        return False
    first, others = rows[0][1], [cells for _, cells in rows[1:]]
    corner = len(first) < len(others[0]) or (
        kind_of(first[0]) != Kind.NUMBER and (not first[0] or 0 in numeric)
    )
    names = [cell for cell in first if kind_of(cell) == Kind.NUMBER]
    if not _rises(names):
        return False
    if corner and all(cells[0] for cells in others) and all(map(_WHOLE.fullmatch, names)):
        firsts = [cells[0] for cells in others]
        if len(set(firsts)) == len(firsts) and (
            0 not in numeric or all(map(_WHOLE.fullmatch, firsts))
        ):
            return True
    below = [cell for cells in others for cell in cells if kind_of(cell) == Kind.NUMBER]
    fractional = sum(not _WHOLE.fullmatch(cell.lstrip("-")) for cell in below) > 0.6 * len(below)
    if names in ([str(i + start) for i in range(len(names))] for start in (0, 1)):
        return len(names) >= 4 or (fractional and (len(names) > 1 or names == ["0"]))
    if len(names) >= 3 and fractional and all(map(_WHOLE.fullmatch, names)):
        return True
    rising = (_rises([c for c in cells if kind_of(c) == Kind.NUMBER]) for cells in others)
    return len(names) >= 12 and not any(rising)


def _rises(cells: list[str]) -> bool:
    try:
        values = [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        return False
    return bool(values) and values[0] >= 0 and all(a < b for a, b in pairwise(values))


def _aligned(names: list[str], width: int, rows: list[Row]) -> list[str]:
    """The header with one name for each column. R's write.table leaves out the row names' own."""
    used = max(len(cells) - (not cells[-1]) for _, cells in rows[:_SAMPLE])
    if len(names) - (not names[-1]) == min(used, width) - 1 and len(names) == width - 1:
        names = ["", *names]
    return names + [""] * (width - len(names))


def _rectangular(rows: list[Row], width: int, path: Path) -> list[Row]:
    for line, cells in rows:
        if any(cells[width:]):
            raise InputError(
                f"{path}, row {line}: it has {len(cells)} cells, but others have {width}."
            )
    return [
        (line, cells if len(cells) == width else (cells + [""] * width)[:width])
        for line, cells in rows
    ]
