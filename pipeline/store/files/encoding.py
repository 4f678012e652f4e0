"""Zarr format 3 arrays as bytes.

The store must order, sync and fence its writes, which the zarr library has no hooks for. So this
module encodes the few documents and chunks that are needed, and zarr reads them.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import VLenUTF8, Zstd

_ZSTD = Zstd(level=1)
_CHECKSUM_BYTES = 4


@dataclass(frozen=True)
class ArraySpec:
    """One array. A chunk is held and stored with its first two axes last."""

    name: str
    dims: tuple[str, ...]
    chunks: tuple[int, ...]
    dtype: str
    fill: Any
    attrs: Mapping[str, Any] = field(default_factory=dict)

    @property
    def held_shape(self) -> tuple[int, ...]:
        return *self.chunks[2:], *self.chunks[:2]

    def key(self, *index: int) -> str:
        # Dots, not slashes: folders count against a cluster's file quota too.
        return f"{self.name}/c." + ".".join(map(str, index[: len(self.dims)]))

    def blank(self) -> np.ndarray:
        return np.full(self.held_shape, self.fill, dtype=self._numpy_type)

    def encode(self, chunk: np.ndarray) -> bytes:
        chunk = np.ascontiguousarray(chunk, dtype=self._numpy_type)
        data = bytes(_ZSTD.encode(VLenUTF8().encode(chunk) if self.dtype == "string" else chunk))
        return data + google_crc32c.value(data).to_bytes(_CHECKSUM_BYTES, "little")

    def decode(self, data: bytes) -> np.ndarray:
        """Numbers come back read-only. A chunk of another size is a ValueError."""
        if checksum(data) is None:
            raise ValueError(f"a chunk of {self.name} fails its checksum")
        unpacked = _ZSTD.decode(data[:-_CHECKSUM_BYTES])
        if self.dtype == "string":
            return VLenUTF8().decode(unpacked).reshape(self.held_shape)
        return np.frombuffer(unpacked, self._numpy_type).reshape(self.held_shape)

    def metadata(self, shape: tuple[int, ...]) -> dict[str, Any]:
        """The array's zarr.json."""
        codecs: list[dict[str, Any]] = [
            {"name": "vlen-utf8", "configuration": {}}
            if self.dtype == "string"
            else {"name": "bytes", "configuration": {"endian": "little"}},
            {"name": "zstd", "configuration": {"level": 1, "checksum": False}},
            {"name": "crc32c"},
        ]
        if len(self.dims) > 2:
            order = [*range(2, len(self.dims)), 0, 1]
            codecs.insert(0, {"name": "transpose", "configuration": {"order": order}})
        not_a_number = isinstance(self.fill, float) and math.isnan(self.fill)
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": list(shape),
            "data_type": self.dtype,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(self.chunks)}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "fill_value": "NaN" if not_a_number else self.fill,
            "codecs": codecs,
            "attributes": dict(self.attrs),
            "dimension_names": list(self.dims),
        }

    @property
    def _numpy_type(self) -> np.dtype:
        return np.dtype(object if self.dtype == "string" else self.dtype).newbyteorder("<")


def checksum(data: bytes) -> int | None:
    """The CRC-32C that ends a chunk, or None if the chunk does not match it."""
    body, stated = data[:-_CHECKSUM_BYTES], int.from_bytes(data[-_CHECKSUM_BYTES:], "little")
    return stated if body and google_crc32c.value(body) == stated else None
