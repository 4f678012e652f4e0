"""A user's generator, with the grid's keys that the arguments of its function make."""

import inspect
import json
import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from pipeline.study.blocks import is_infinity, literal_text
from pipeline.study.formula import Formula
from pipeline.study.names import check_keys
from pipeline.study.parts.plugin import Plugin
from rrr_core.simulation.keys import REQUIRED, Key
from rrr_core.simulation.user_generator import UserGenerator

_KINDS = {"int": "whole", "float": "number", "str": "text", "bool": "flag"}
_KEYS = {
    "whole": Key("whole", "", "a whole number between -1e12 and 1e12", -1e12, 1e12, nullable=True),
    "number": Key("number", "", "a number", nullable=True),
    "text": Key("text", ""),
    "flag": Key("flag", ""),
}
_LISTS = list, tuple, np.ndarray, range


def users_generator(plugin: Plugin, grid: Any, seed: int) -> UserGenerator:
    parameters = list(inspect.signature(plugin).parameters.values())
    if not parameters or parameters[0].name not in ("rng", "setting_rng"):
        raise ValueError(
            f"{plugin.name} should take rng or setting_rng first, and then the grid's keys."
        )
    blocks = [b for b in (grid if isinstance(grid, list) else [grid]) if isinstance(b, Mapping)]
    arguments = {
        p.name: p for p in parameters[1:] if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)
    }
    if any(p.kind == p.VAR_KEYWORD for p in parameters):
        for key in (str(key) for block in blocks for key in block if key != "where"):
            arguments.setdefault(key, inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY))

    keys, floats = {}, set()
    for key, argument in arguments.items():
        written = [block[key] for block in blocks if key in block]
        if not (written or _kind_of(argument.default) or argument.default is argument.empty):
            continue  # The function keeps a default such as None or an array.
        annotated = _KINDS.get(getattr(argument.annotation, "__name__", argument.annotation))
        declared = annotated or _kind_of(argument.default)
        kind = annotated or _kind_from_values(written, declared, [k for k in arguments if k != key])
        # A default matters only to a block that leaves the key out.
        keys[key] = _key(key, kind, written, argument.default, len(written) < len(blocks))
        if declared == "number":
            floats.add(key)
    if not keys:
        raise ValueError(
            f"{plugin.name} needs at least one argument after rng, for the grid to set."
        )
    check_keys(keys)
    prepares = parameters[0].name == "setting_rng"
    return UserGenerator(
        plugin.name, plugin, plugin.source, seed, keys, frozenset(floats), prepares
    )


def _key(name: str, kind: str, written: list[Any], default: Any, uses_default: bool) -> Key:
    """Null is NaN among numbers. Elsewhere it is kept as text, as lists are."""
    if _kind_of(default):
        default = np.asarray(default).item()
    elif not (uses_default and (default is None or isinstance(default, _LISTS))):
        default = REQUIRED
    items = [item for given in written for item in _items(given)]
    items += [default] if uses_default and default is not REQUIRED else []
    has_lists = any(isinstance(item, _LISTS) for item in items)
    if not has_lists and (kind in ("whole", "number") or all(item is not None for item in items)):
        return replace(_KEYS[kind], label=name, default=default)
    try:
        texts = [literal_text(item) for item in items if not isinstance(item, str)]
    except (AttributeError, TypeError):
        raise ValueError(f"the lists of {name} may hold only numbers, text and lists.") from None
    if twice := [item for item in items if isinstance(item, str) and item in texts]:
        raise ValueError(f"{name} has both {twice[0]} and the text '{twice[0]}'. Keep one.")
    if default is not REQUIRED and not isinstance(default, str):
        default = literal_text(default)
    literals = {text: json.loads(text) for text in texts}
    return replace(_KEYS["text"], label=name, default=default, literals=literals)


def _items(given: Any) -> Any:
    return (
        given
        if isinstance(given, list | tuple | np.ndarray)
        else []
        if isinstance(given, range)
        else [given]
    )


def _kind_of(value: Any) -> str | None:
    kinds = (bool | np.bool_, "flag"), (str, "text"), (Integral, "whole"), (Real, "number")
    return next((kind for types, kind in kinds if isinstance(value, types)), None)


def _kind_from_values(written: list[Any], declared: str | None, others: list[str]) -> str:
    """The default's kind if there is one, widened to a number where the grid has fractions."""
    if declared and declared != "whole":
        return declared
    kinds: list[str | None] = []
    has_infinity = False
    for given in written:
        if (
            isinstance(given, str)
            and not is_infinity(given)
            and (declared or _ties_to(given, others))
        ):
            kinds.append("number")
        elif isinstance(given, range):
            kinds.append("whole")
        else:
            for item in _items(given):
                if is_infinity(item):
                    has_infinity = True
                elif not (isinstance(item, float) and math.isinf(item)):
                    kinds += map(_kind_of, item.values() if isinstance(item, Mapping) else [item])
    # With no number beside it, inf is text, as in norm: inf.
    first = declared or next(filter(None, kinds), "text" if has_infinity else "whole")
    return "number" if first == "whole" and "number" in kinds else first


def _ties_to(text: str, others: list[str]) -> bool:
    try:
        return bool(Formula(text, others).uses)
    except ValueError:
        return False
