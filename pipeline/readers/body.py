"""Find the data among a sheet's titles, blank rows and footnotes."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from pipeline.errors import InputError
from pipeline.readers.delimited import Row
from pipeline.readers.headers import aligned, is_numeric_header, is_second_level, text_header
from pipeline.readers.numbers import Kind, is_whole, kind_of

_TOTALS = re.compile(r"(grand )?(totals?|sum|summe|mean|average|gesamt):?", re.IGNORECASE)
_STATISTICS = re.compile(
    r"sd|se|std\.?( ?dev\.?)?|var(iance)?|median|min|max|count|n|\d+%", re.IGNORECASE
)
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
    shape = _Shape.of(filled)
    if not shape.numeric:
        line, cells = filled[min(1, len(filled) - 1)]
        cell = next((cell for cell in cells if kind_of(cell) != Kind.NUMBER), cells[0])
        raise InputError(f"{path}, row {line}: no column holds numbers; '{cell[:40]}' is not one.")
    start, end = shape.first_row(filled), len(filled)
    while end > start + 1 and shape.is_footer(filled[end - 1][1]):
        end -= 1
    end -= _summary_rows([cells[0] for _, cells in filled[start + 1 : end][-12:]])

    sample = [cells for _, cells in filled[start:end][:_SAMPLE]]
    header = None
    if has_header is not False:
        header = text_header(filled[:start], filled[start][0], shape.width, len(shape.numeric))
        if header is None and (has_header or is_numeric_header(sample, 0 in shape.numeric)):
            header, start = filled[start], start + 1
        elif header and is_second_level(header[1], sample[0], sample[1:]):
            start += 1
    body = filled[start:end]
    if not body:
        raise InputError(f"{path}: the file has a header but no data.")

    header_line = header[0] if header else None
    notes = [f"header in row {header_line}" if header else "no header"]
    skipped = [str(line) for line, _ in filled[:start] + filled[end:] if line != header_line]
    if skipped:
        notes.append(f"skipped row {', '.join(skipped[:9])}" + ", ..." * (len(skipped) > 9))
    if blank := sum(body[0][0] < line < body[-1][0] and not any(cells) for line, cells in rows):
        notes.append(f"skipped {blank} blank among the rows")
    names = aligned(header[1], shape.width, sample) if header else None
    return Body(names, _rectangular(body, len(names) if names else shape.width, path), notes)


@dataclass(frozen=True)
class _Shape:
    """The data's width, and the columns that mostly hold numbers."""

    width: int
    numeric: list[int]

    @classmethod
    def of(cls, rows: list[Row]) -> "_Shape":
        past_preamble = rows[min(len(rows) // 2, 100) :][:_SAMPLE]
        sample = [cells for _, cells in past_preamble if Kind.NUMBER in map(kind_of, cells)]
        sample = sample or [cells for _, cells in rows[:_SAMPLE]]
        widths = Counter(map(len, sample))
        width = max(widths, key=lambda w: (widths[w], w))
        columns = zip(*(cells for cells in sample if len(cells) == width), strict=True)
        counts = [Counter(map(kind_of, column)) for column in columns]
        numeric = [i for i, c in enumerate(counts) if c[Kind.NUMBER] >= max(c[Kind.TEXT], 1)]
        return cls(width, numeric)

    def first_row(self, rows: list[Row]) -> int:
        first = next((i for i, (_, cells) in enumerate(rows) if self._is_data(cells)), len(rows))
        # A line such as "Year,2026" is part of the title if a header follows it.
        for index in range(first, min(len(rows) - 1, first + _SAMPLE)):
            cells = rows[index][1]
            kinds = self._kinds(cells)
            if kinds[Kind.NUMBER] == len(self.numeric) and len(cells) >= self.width:
                break
            if not self._is_data(cells) and kinds.total() >= max(len(self.numeric) - 1, 1):
                first = index + 1
        return min(first, len(rows) - 1)

    def is_footer(self, cells: list[str]) -> bool:
        if self._is_comment(cells):
            return True
        if self._kinds(cells)[Kind.NUMBER] or kind_of(cells[0]) != Kind.TEXT:
            return False
        return len(cells) != self.width or (" " in cells[0] and not any(cells[1:]))

    def _kinds(self, cells: list[str]) -> Counter[Kind]:
        return Counter(kind_of(cells[i]) for i in self.numeric if i < len(cells) and cells[i])

    def _is_comment(self, cells: list[str]) -> bool:
        labelled_data = len(cells) == self.width and 0 not in self.numeric
        has_numbers = self._kinds(cells)[Kind.NUMBER] > 0
        is_mark = cells[0].startswith("#") and not re.match(r"#[A-Z/0]{2,}[!?]?$", cells[0])
        return is_mark and not (labelled_data and has_numbers)  # Excel's #N/A is no comment.

    def _is_data(self, cells: list[str]) -> bool:
        """A row with a typo counts, so that it is refused by name and not skipped."""
        kinds = self._kinds(cells)
        if not kinds or self._is_comment(cells):
            return False
        if not kinds[Kind.TEXT]:
            return set(cells) - {""} != {"-"} or self.width == 1  # Dashes under a header are units.
        if len(cells) < self.width or 2 * kinds[Kind.NUMBER] < len(self.numeric):
            return False
        has_fraction = any(kind_of(c) == Kind.NUMBER and not is_whole(c) for c in cells)
        return has_fraction or kinds[Kind.NUMBER] > 2 * kinds[Kind.TEXT]


def _summary_rows(labels: list[str]) -> int:
    """How many last rows hold statistics. Max alone may be a person, so a total must be there."""
    ending = list(
        takewhile(lambda x: _TOTALS.fullmatch(x) or _STATISTICS.fullmatch(x), labels[::-1])
    )
    return len(ending) if any(map(_TOTALS.fullmatch, ending)) else 0


def _rectangular(rows: list[Row], width: int, path: Path) -> list[Row]:
    for line, cells in rows:
        if any(cells[width:]):
            raise InputError(
                f"{path}, row {line}: it has {len(cells)} cells, but others have {width}."
            )
        cells[:] = cells[:width] + [""] * (width - len(cells))
    return rows
