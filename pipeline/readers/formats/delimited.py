"""Split text into cells, finding out what separates them."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from pipeline.errors import InputError
from pipeline.readers.layout.numbers import Kind, kind_of
from pipeline.readers.table import check_size

Row = tuple[int, list[str]]  # A line's number, and its cells.

# In order of preference, when two split the text equally well.
DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_WORD = re.compile(r'"((?:[^"]|"")*)"|([^ \t]+)')


def split_text(text: str, path: Path, decimal: str | None) -> tuple[list[Row], str | None]:
    """The rows, and their delimiter, which is None for a single column."""
    declared = re.match(r'"?sep=(.)"?[^\n\w]*\n', text, re.IGNORECASE)
    # Before any splitting, which takes many times the text's memory. A number may hold commas.
    check_size(path, max(text.count("\n"), *(text.count(mark) // 2 for mark in "\t;,|")))
    lines = text.split("\n")
    if declared:
        lines[0] = ""
    delimiter = declared[1] if declared else _guess_delimiter(lines, path, decimal)
    middle = next(_rows([lines[len(lines) // 2]], delimiter), (0, []))
    check_size(path, len(lines) * len(middle[1]))
    try:
        return list(_rows(lines, delimiter)), delimiter
    except csv.Error as error:
        raise InputError(f"{path}: {error}. A quotation mark may be unclosed.") from None


def _rows(lines: Iterable[str], delimiter: str | None) -> Iterator[Row]:
    if delimiter == " ":
        for number, line in enumerate(lines, 1):
            quoted = (a.replace('""', '"') or b for a, b in _WORD.findall(line))
            yield number, list(quoted) if '"' in line else re.findall(r"[^ \t]+", line)
        return
    reader = csv.reader(
        (f"{line}\n" for line in lines),
        delimiter=delimiter or "\x1f",
        skipinitialspace=delimiter != "\t",
    )
    for cells in reader:
        yield reader.line_num, [cell.strip(" \t\n\u00a0\u200b\ufeff") for cell in cells]


def _guess_delimiter(lines: list[str], path: Path, decimal: str | None) -> str | None:
    sample, size = [], 0
    for line in islice((x for x in lines if x.strip() and not x.startswith("#")), 150):
        sample.append(line)
        size += len(line)
        if size > 200_000 and len(sample) > 12:
            break
    # Commas can both separate cells and mark decimals only where the numbers are quoted.
    unusable = None if any(re.search(r'",|,"', line) for line in sample) else decimal
    candidates = [d for d in DELIMITERS if d != unusable and any(d in line for line in sample)]
    scores = {d: _score(sample, d) for d in [*candidates, None]}
    best = max(scores, key=scores.__getitem__)
    if not scores[best]:  # There are only words, which may have spaces inside.
        return next((d for d in candidates if d != " " and d in sample[0]), None)
    if best == " " and scores.get("\t", 0) >= max(scores[" "] - 0.35, 1):
        return "\t"  # The spaces are inside names.
    if best == "," and scores[None] >= scores[","] - 0.35 and _is_one_column(sample, path, decimal):
        return None
    return best


def _score(sample: list[str], delimiter: str | None) -> float:
    """How much of the text becomes numbers, in rows of one width."""
    try:
        rows = [cells for _, cells in _rows(sample, delimiter) if any(cells)]
    except csv.Error:
        return 0
    width = Counter(map(len, reversed(rows))).most_common(1)[0][0] if rows else 0
    if not width or (width == 1) != (delimiter is None):
        return 0
    # Measured in characters, or one stray number cut from a long line would count as a cell.
    shares = [
        sum(len(c) for c in cells if kind_of(c) != Kind.TEXT) / sum(map(len, cells))
        for cells in rows
        if len(cells) == width
    ]
    return round(sum(share > 0 for share in shares) / len(rows) + sum(shares) / len(rows), 1)


def _is_one_column(sample: list[str], path: Path, decimal: str | None) -> bool:
    """Whether lines such as 1,5 are decimals, and not pairs of whole numbers."""
    numeric = [line.strip() for line in sample if kind_of(line.strip()) == Kind.NUMBER]
    header = next((x for x in reversed(sample[:10]) if kind_of(x.strip()) == Kind.TEXT), None)
    if decimal == "." or len(numeric) < len(sample) / 2 or (header and "," in header):
        return False
    decimals = [line.partition(",")[2] for line in numeric]
    if any(re.match(r"-0,|\d+,0\d|.*[eE]", line) for line in numeric) or not all(decimals):
        return True
    # Such long runs of digits are decimals, not whole numbers.
    if sum(map(len, decimals)) > 9 * len(decimals):
        return True
    counts_rows = [x.partition(",")[0] for x in numeric[:5]] == list("12345")
    if header and not counts_rows:
        return True
    raise InputError(
        f"{path}: '{numeric[0]}' could be one number or two. Say which with --decimal , "
        "or --decimal ."
    )
