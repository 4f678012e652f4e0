"""An object as R stores it: a bare value, and attributes that say what it means."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pipeline.readers.formats.r.streams import NA_INTEGER

NUMERIC = "logical", "integer", "double"


class NotUnderstood(Exception):
    """Its text completes "it is ...". It matters only if that object or column is wanted."""


@dataclass(frozen=True, eq=False)
class RObject:
    """``stored`` is an array or a list, or makes one, since R saves 1:n as three numbers."""

    kind: str
    stored: np.ndarray | list[Any] | Callable[[], Any] = field(default_factory=list)
    length: int = 0
    attributes: dict[str, "RObject"] = field(default_factory=dict)

    def __getitem__(self, attribute: str) -> "RObject":
        return self.attributes.get(attribute, NULL)

    def __bool__(self) -> bool:
        return self.length > 0

    @cached_property
    def values(self) -> Any:
        return self.stored() if callable(self.stored) else self.stored

    @property
    def classes(self) -> list[str]:
        return self["class"].texts

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(int, self["dim"].values)) or (self.length,)

    @property
    def texts(self) -> list[str]:
        """Names, levels and the like. NA is an empty text."""
        if self.kind in NUMERIC:
            return ["" if np.isnan(value) else f"{value:.15g}" for value in self.numbers]
        return [text or "" for text in self.values] if self.kind == "character" else []

    @property
    def numbers(self) -> np.ndarray:
        """The bare values, with NaN for NA."""
        if self.kind not in (*NUMERIC, "NULL"):
            raise self.refusal()
        values = np.asarray(self.values)
        # A double's NA is a signalling NaN, which would warn in arithmetic.
        missing = values != values if self.kind == "double" else values == NA_INTEGER
        return np.where(missing, np.nan, values)

    @property
    def members(self) -> list[tuple[str, "RObject"]]:
        """A list's items, with empty names where they have none."""
        return list(zip(self["names"].texts or [""] * self.length, self.values, strict=True))

    def inherits(self, *classes: str) -> bool:
        return not set(classes).isdisjoint(self.classes)

    def refusal(self) -> NotUnderstood:
        name = next((name for name in self.classes if name != "AsIs"), self.kind)
        return NotUnderstood(f"of R's class '{name}'")


NULL = RObject("NULL")


def vector(kind: str, values: Any, **attributes: RObject) -> RObject:
    return RObject(kind, values, len(values), attributes)
