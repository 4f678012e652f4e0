"""Weka's ARFF. SciPy's reader refuses text attributes and sparse rows, which are both common."""

import re
from pathlib import Path

import numpy as np

from pipeline.errors import InputError
from pipeline.readers.columns import Columns
from pipeline.readers.table import check_size

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.*)", re.IGNORECASE)
_VALUE = re.compile(rf"{_QUOTED}|%.*|[^,\s{{}}]+")


def is_arff(text: str) -> bool:
    lines = (line.strip().lower() for line in text[:100_000].split("\n"))
    return next((x for x in lines if x and not x.startswith("%")), "").startswith("@relation")


def read_arff(text: str, path: Path) -> Columns:
    lines = ((number, line.strip()) for number, line in enumerate(text.split("\n"), 1))
    names, defaults, categories = list[str](), list[str](), list[int]()
    for _, line in lines:
        if line.lower().startswith("@data"):
            break
        if attribute := _ATTRIBUTE.match(line):
            levels = _values(attribute[2]) if attribute[2].startswith("{") else []
            if levels:
                categories.append(len(names))
            names.append(_unquoted(attribute[1]))
            defaults.append(levels[0] if levels else "0")
    rows, numbers = [], []
    for number, line in lines:
        if not (cells := _values(line)) and line != "{}":
            continue
        if line.startswith("{"):
            cells = _dense(cells, defaults)
        if len(cells) != len(names):
            raise InputError(f"{path}, row {number}: it does not fit the {len(names)} attributes.")
        rows.append(cells)
        numbers.append(number)
        check_size(path, len(rows) * len(names))
    if not rows or not names:
        raise InputError(f"{path}: the file has no data.")
    data = list(zip(*rows, strict=True))
    return Columns(names, list(data), np.array(numbers), categories=dict.fromkeys(categories))


def _dense(pairs: list[str], defaults: list[str]) -> list[str]:
    """Empty if they are not places and values."""
    cells = list(defaults)
    try:
        for place, value in zip(pairs[::2], pairs[1::2], strict=True):
            cells[int(place)] = value
    except (ValueError, IndexError):
        return []
    return cells


def _values(line: str) -> list[str]:
    words = (word for word in _VALUE.findall(line) if not word.startswith("%"))
    return ["" if word == "?" else _unquoted(word) for word in words]


def _unquoted(word: str) -> str:
    return re.sub(r"\\(.)", r"\1", word[1:-1]) if word[0] in "'\"" else word
