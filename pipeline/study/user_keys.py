"""The grid's keys under a user's generator: the arguments of its function."""

import inspect
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from pipeline.study.formula import Formula
from rrr_core.simulation.keys import REQUIRED, Key

_KINDS = {"int": "whole", "float": "number", "str": "text", "bool": "flag"}
_KEYS = {
    "whole": Key("whole", "", "a whole number between -1e12 and 1e12", -1e12, 1e12),
    "number": Key("number", "", "a finite number"),
    "text": Key("text", ""),
    "flag": Key("flag", ""),
}


def generator_keys(function: Any, name: str, grid: Any) -> tuple[dict[str, Key], frozenset[str]]:
    """The keys, and those of them that the function declares as floats."""
    parameters = list(inspect.signature(function).parameters.values())
    if not parameters or parameters[0].name != "rng":
        raise ValueError(f"{name} should take rng first, and then the grid's keys.")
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
        has_default = _kind_of(argument.default) is not None
        if not written and not has_default and argument.default is not argument.empty:
            continue  # A default such as None cannot be stored, and the function keeps it.
        annotated = _KINDS.get(getattr(argument.annotation, "__name__", argument.annotation))
        declared = annotated or _kind_of(argument.default)
        kind = annotated or _kind_from_values(written, declared, [k for k in arguments if k != key])
        default = np.asarray(argument.default).item() if has_default else REQUIRED
        keys[key] = replace(_KEYS[kind], label=key, default=default)
        if declared == "number":
            floats.add(key)
    if not keys:
        raise ValueError(f"{name} needs at least one argument after rng, for the grid to set.")
    return keys, frozenset(floats)


def _kind_of(value: Any) -> str | None:
    kinds = (bool | np.bool_, "flag"), (str, "text"), (Integral, "whole"), (Real, "number")
    return next((kind for types, kind in kinds if isinstance(value, types)), None)


def _kind_from_values(written: list[Any], declared: str | None, others: list[str]) -> str:
    """The default's kind if there is one, widened to a number where the grid has fractions."""
    if declared and declared != "whole":
        return declared
    kinds: list[str | None] = []
    for given in written:
        if isinstance(given, str) and (declared or _ties_to(given, others)):
            kinds.append("number")
        elif isinstance(given, range):
            kinds.append("whole")
        else:
            for item in given if isinstance(given, list | tuple | np.ndarray) else [given]:
                kinds += map(_kind_of, item.values() if isinstance(item, Mapping) else [item])
    first = declared or next(filter(None, kinds), "whole")
    return "number" if first == "whole" and "number" in kinds else first


def _ties_to(text: str, others: list[str]) -> bool:
    try:
        return bool(Formula(text, others).uses)
    except ValueError:
        return False
