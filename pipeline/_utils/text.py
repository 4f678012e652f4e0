"""Read text files however an editor or a spreadsheet encoded them."""

import codecs
from pathlib import Path

from pipeline.errors import InputError

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]


def read_bytes(path: Path, limit: int) -> bytes:
    """A file's bytes, refused without being read whole if there are more than ``limit``."""
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > limit or len(data := file.read(limit + 1)) > limit
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}.") from None
    if too_large:
        size = f"{limit // 2**20} MB" if limit >= 2**20 else f"{limit // 2**10} kB"
        raise InputError(f"{path}: the file is over the limit of {size}.")
    return data


def decode(data: bytes, path: Path, encoding: str | None = None) -> tuple[str, str]:
    """The text, with Unix line ends, and the name of its encoding."""
    encoding = encoding or _detect(data)
    try:
        text = data.decode(encoding)
    except (UnicodeDecodeError, LookupError) as error:
        raise InputError(f"{path}: cannot be read as {encoding} text ({error}).") from None
    text = text.rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(f"{path}: this is not a text file.")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n"), encoding


def _detect(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:4096]
    if start.count(0) > len(start) // 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    # Numbers and keys are ASCII in every legacy code page, so a wrong guess only garbles names.
    for encoding in ("utf-8", "cp1252"):
        try:
            data.decode(encoding)
        except UnicodeDecodeError:
            continue
        return encoding
    return "latin-1"
