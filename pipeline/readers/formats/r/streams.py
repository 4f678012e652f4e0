"""The numbers and strings of an R file, which R writes in binary or as lines of text."""

import io
import re
import struct

import numpy as np

NA_INTEGER = -(2**31)
_ESCAPE = re.compile(rb"\\([0-7]{3}|.)")
_CONTROLS = dict(zip(b"ntvbrfa", b"\n\t\v\b\r\f\a", strict=True))


class BinaryStream:
    def __init__(self, file: io.BytesIO, order: str) -> None:
        self._file, self._order = file, order
        self._unpack = struct.Struct(f"{order}i").unpack

    def integer(self) -> int:
        return self._unpack(self.string(4))[0]

    def numbers(self, code: str, count: int) -> np.ndarray:
        dtype = np.dtype(self._order + code)
        return np.frombuffer(self.string(count * dtype.itemsize), dtype)

    def string(self, length: int) -> bytes:
        if length < 0 or len(found := self._file.read(length)) < length:
            raise ValueError("it ends too early.")
        return found


class TextStream:
    def __init__(self, file: io.BytesIO) -> None:
        self._file = file

    def integer(self) -> int:
        word = self._line()
        return NA_INTEGER if word == b"NA" else int(word)

    def numbers(self, code: str, count: int) -> np.ndarray:
        read = {"i4": self.integer, "f8": self._double, "u1": lambda: int(self._line(), 16)}[code]
        return np.array([read() for _ in range(count)], code)

    def string(self, length: int) -> bytes:
        def byte(escape: re.Match[bytes]) -> bytes:
            code = escape[1]
            return bytes([int(code, 8) if len(code) > 1 else _CONTROLS.get(code[0], code[0])])

        return _ESCAPE.sub(byte, self._line())

    def _double(self) -> float:
        word = self._line().decode()
        return np.nan if word == "NA" else float.fromhex(word) if "x" in word else float(word)

    def _line(self) -> bytes:
        if not (line := self._file.readline()).endswith(b"\n"):
            raise ValueError("it ends too early.")
        return line.rstrip(b"\r\n")


def open_stream(data: bytes) -> BinaryStream | TextStream:
    file = io.BytesIO(data)
    if data.startswith(b"RD"):  # A workspace has one more line than a single object.
        file.readline()
    form = file.readline().strip()
    return TextStream(file) if form == b"A" else BinaryStream(file, ">" if form == b"X" else "<")
