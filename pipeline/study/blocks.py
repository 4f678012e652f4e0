"""The ``grid`` section: its keys, their values, and their limits. Nothing is expanded here."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from pydantic import BaseModel, Field, FiniteFloat

from pipeline.study.document import Document, Place
from pipeline.study.formula import Formula
from rrr_core.base.exceptions import suggest
from rrr_core.simulation.keys import Key

MAX_SETTINGS = 1_000_000


@dataclass(frozen=True)
class Block:
    """One Cartesian product: listed values, keys tied to other keys, and a condition."""

    place: Place
    values: Mapping[str, list[Any]]
    ties: Mapping[str, Formula]
    where: Formula | None

    @property
    def size(self) -> int:
        return math.prod(map(len, self.values.values()))


class _Range(BaseModel):
    start: FiniteFloat = Field(alias="from")
    to: FiniteFloat
    step: FiniteFloat = Field(1, gt=0)


def read_blocks(document: Document, grid: Any, keys: Mapping[str, Key]) -> list[Block]:
    """Check the grid."""
    if not grid:
        raise document.error(("grid",), f"the grid is empty. Its keys are {', '.join(keys)}.")
    listed = isinstance(grid, list)
    blocks: list[Block] = []
    room = MAX_SETTINGS
    for index, raw in enumerate(grid if listed else [grid]):
        place: Place = ("grid", index) if listed else ("grid",)
        blocks.append(_BlockReader(document, place, keys, room).read(raw))
        room -= blocks[-1].size
    return blocks


def read_range(document: Document, place: Place, item: Mapping[str, Any], most: int) -> list[float]:
    """The values of ``{from, to, step}``. Of more than ``most``, only enough to show that."""
    span = document.validate(_Range, item, place)
    start, end, step = (Decimal(repr(float(x))) for x in (span.start, span.to, span.step))
    if end < start:
        raise ValueError("'to' is below 'from', so the grid is empty. Swap them.")
    if "step" not in item and (end - start).to_integral_value() != end - start:
        raise ValueError("steps of 1 do not lead from 'from' to 'to'. Give a 'step'.")
    count = int((end - start) / step + Decimal("1e-9")) + 1
    if count > most:
        return [float(start)] * (most + 1)
    return [tidy(float(start + i * step)) for i in range(count)]


def literal_text(value: Any) -> str:
    """The text that stands for a value in a key whose values are not all numbers or all text."""
    return json.dumps(value, default=lambda array: array.tolist())


def is_infinity(item: Any) -> bool:
    """YAML spells it .inf, but most people write inf."""
    return isinstance(item, str) and bool(re.fullmatch(r"[-+]?inf(inity)?", item, re.IGNORECASE))


def tidy(value: float) -> float:
    """Round away binary noise, so that a computed 0.30000000000000004 is found as 0.3."""
    return float(f"{value:.12g}") + 0.0


@dataclass
class _BlockReader:
    document: Document
    place: Place
    keys: Mapping[str, Key]
    room: int  # How many times over the block may still grow.

    def read(self, raw: Any) -> Block:
        if not isinstance(raw, Mapping):
            raise self.document.error(self.place, "expected 'key: value' lines, such as n: 150.")
        values, formulas = {}, {}
        known = [*self.keys, "where"]
        numeric = [name for name, key in self.keys.items() if key.kind != "text"]
        for key, given in raw.items():
            with self.document.errors_at((*self.place, key)):
                if key not in known:
                    raise ValueError(f"unknown key. {suggest(str(key), known)}")
                if key == "where" or (
                    self.keys[key].is_numeric and _is_formula(given, self.keys[key])
                ):
                    formulas[key] = Formula(str(given), numeric)
                    if formulas[key].is_condition != (key == "where"):
                        wanted = "a condition, such as r <= q" if key == "where" else "a number"
                        raise ValueError(f"'{given}' should be {wanted}.")
                else:
                    values[key] = self._values(key, given)
                    self.room //= len(values[key])
        where = formulas.pop("where", None)
        return Block(self.place, values, formulas, where)

    def _values(self, key: str, given: Any) -> list[Any]:
        if isinstance(given, np.ndarray):
            given = given.tolist()
        if isinstance(given, range):
            self._check_room(len(given))
        declared = self.keys[key]
        values: list[Any] = []
        for item in given if isinstance(given, list | tuple | range) else [given]:
            if not declared.is_numeric:
                values.append(_word(declared, item))
            elif isinstance(item, Mapping):
                values += read_range(self.document, (*self.place, key), item, self.room)
            else:
                values.append(_number(item, declared))
            self._check_room(len(values))
        if not values:
            raise ValueError("the list is empty, so the grid is empty. Give at least one value.")
        if declared.is_numeric and not (valid := declared.holds(np.array(values))).all():
            raise ValueError(f"should be {declared.description}, not {values[valid.argmin()]:g}.")
        return list(dict.fromkeys(values))

    def _check_room(self, count: int) -> None:
        if count > self.room:
            raise ValueError(
                f"with this key the grid passes the limit of {MAX_SETTINGS:,} settings. "
                "Use fewer values, or split the study."
            )


def _word(key: Key, item: Any) -> str | bool:
    if key.kind == "flag":
        if not isinstance(item, bool | np.bool_):
            raise ValueError(f"expected true or false, not {item!r:.40}.")
        return bool(item)
    if key.standard_name is str and not isinstance(item, str):
        if key.literals and (text := literal_text(item)) in key.literals:
            return text
        raise ValueError(f"expected text, not {item!r:.40}. A key's values must be of one kind.")
    return key.standard_name(str(item))


def _is_formula(given: Any, key: Key) -> bool:
    if not isinstance(given, str) or (key.nullable and is_infinity(given)):
        return False
    return not re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?", given)


def _number(item: Any, key: Key) -> float:
    if key.nullable and item is None:
        return math.nan
    if key.nullable and isinstance(item, Real) and item != item:
        raise ValueError("NaN cannot be a key's value. Write null, which arrives as None.")
    if isinstance(item, Real | str) and not isinstance(item, bool) and not _is_formula(item, key):
        try:
            return tidy(float(item))
        except (ValueError, OverflowError):
            pass
    shown = "nothing" if item is None else repr(item)[:40]
    raise ValueError(f"expected a number, not {shown}.")
