"""A key of a study's grid: its type, default, label and limits."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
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
    nullable
        Whether a number may also be null or infinite.
    literals
        For text: the texts that stand for other values, such as null or a list.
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
    nullable: bool = False
    literals: Mapping[str, Any] = field(default_factory=dict)

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("whole", "number")

    @property
    def dtype(self) -> str:
        return {"whole": "int64", "number": "float64", "text": "str", "flag": "bool"}[self.kind]

    def holds(self, values: Any) -> Any:
        inside = (values >= self.low) & (values <= self.high)
        inside = inside & (values == np.floor(values)) if self.kind == "whole" else inside
        return inside | ~np.isfinite(values) if self.nullable else inside


@dataclass(frozen=True)
class GridSchema:
    """How to read a table of settings, in plain data that a store can keep.

    Attributes
    ----------
    optional
        The defaults of the keys that are `Key.optional`.
    derived_when
        For a key, a column and its value in the rows where the key was derived, and not given.
    variant
        A column that is no key, but that the generator takes as well.
    literals
        For a key of text, the texts that stand for other values, such as null or a list.
    sources
        For a key that names functions, the digest of each user's function.
    true_rank
        The key that holds it.
    """

    keys: Sequence[str]
    optional: Mapping[str, Any] = field(default_factory=dict)
    derived_when: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    variant: str = ""
    literals: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    sources: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    true_rank: str = ""

    def given(self, table: Any) -> Any:
        """The keys' columns of a data frame, with NaN where a value was derived."""
        given = table[[key for key in self.keys if key in table]]
        masked = {
            key: table[key].mask(table[column] == value)
            for key, (column, value) in self.derived_when.items()
            if key in table and column in table
        }
        return given.assign(**masked) if masked else given

    def parameters(self, table: Any) -> list[dict[str, Any]]:
        """Each setting as the generator takes it: plain values, with None for a NaN."""
        return self.rows(self.columns(table))

    def columns(self, table: Any) -> dict[str, np.ndarray]:
        """The same as arrays, which are quicker to make and to send."""
        columns = {key: values.to_numpy() for key, values in self.given(table).items()}
        return columns | (
            {self.variant: table[self.variant].to_numpy()} if self.variant in table else {}
        )

    def rows(
        self, arrays: Mapping[str, np.ndarray], chosen: Any = slice(None)
    ) -> list[dict[str, Any]]:
        columns = {}
        for key, values in arrays.items():
            literals = self.literals.get(key, {})
            columns[key] = [literals.get(v, v) if v == v else None for v in values[chosen].tolist()]
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def unused(self, table: Any) -> list[str]:
        """The optional keys that have their default in every setting."""
        return [k for k, usual in self.optional.items() if k in table and (table[k] == usual).all()]
