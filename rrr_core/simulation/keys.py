"""A key of a study's grid: its type, default, label and limits."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

REQUIRED: Any = object()  # The default of a key that has none.

# Takes the grid's columns, and marks the settings to refuse. The message may name keys in braces.
Rule = tuple[Callable[[Mapping[str, Any]], Any], str]


@dataclass(frozen=True)
class Key:
    """
    Attributes
    ----------
    label
        For the axes of figures.
    description, low, high
        The values that a number may take.
    standard_name
        For text: gives the form in which a value is stored, or raises ValueError.
    rules
        What the key rules out, given the other keys.
    optional
        A store has a column for this key only once a setting departs from its default. Every key
        added since the first release is optional, so older stores and programs see no change.
    """

    kind: Literal["whole", "number", "text", "flag"]
    label: str
    description: str = ""
    low: float = -1e300
    high: float = 1e300
    standard_name: Callable[[str], str] = str
    rules: tuple[Rule, ...] = ()
    optional: bool = False
    default: Any = REQUIRED

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("whole", "number")

    @property
    def dtype(self) -> str:
        return {"whole": "int64", "number": "float64", "text": "str", "flag": "bool"}[self.kind]

    def holds(self, values: Any) -> Any:
        inside = (values >= self.low) & (values <= self.high)
        return inside & (values == np.floor(values)) if self.kind == "whole" else inside
