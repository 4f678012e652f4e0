"""Formulas over grid keys, such as ``n - 1`` or ``r <= min(q, m)``. They are never run as code."""

import ast
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from rrr_core.base.exceptions import suggest

_MAX_LENGTH = 300
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_FUNCTIONS = {"min": np.minimum, "max": np.maximum}


class Formula:
    """A checked formula. Invalid text raises ValueError."""

    def __init__(self, text: str, keys: Iterable[str]) -> None:
        self.text, self.keys = text, list(keys)
        self.uses: set[str] = set()
        try:
            if len(text) > _MAX_LENGTH:
                raise SyntaxError
            self._tree = ast.parse(text.strip(), mode="eval").body
        except (SyntaxError, RecursionError):
            raise self._invalid() from None
        self.evaluate(dict.fromkeys(self.keys, 1.0))

    @property
    def is_condition(self) -> bool:
        return bool(np.asarray(self.evaluate(dict.fromkeys(self.keys, 1.0))).dtype == bool)

    def evaluate(self, columns: Mapping[str, Any]) -> Any:
        try:
            with np.errstate(all="ignore"):
                return self._value(self._tree, columns)
        except (KeyError, TypeError, OverflowError):
            raise self._invalid() from None

    def _value(self, node: ast.expr, columns: Mapping[str, Any]) -> Any:
        def each(nodes: Iterable[ast.expr]) -> list[Any]:
            return [self._value(child, columns) for child in nodes]

        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                return float(number)
            case ast.Name(id=name):
                if name not in self.keys:
                    hint = suggest(name, self.keys)
                    raise ValueError(f"'{name}' is neither a number nor a numeric key. {hint}")
                self.uses.add(name)
                return np.asarray(columns[name], dtype=float)
            case ast.BinOp():
                return _OPERATORS[type(node.op)](*each([node.left, node.right]))
            case ast.UnaryOp():
                return _OPERATORS[type(node.op)](*each([node.operand]))
            case ast.BoolOp():
                return reduce(_OPERATORS[type(node.op)], each(node.values))
            case ast.Compare():
                sides = each([node.left, *node.comparators])
                tests = [_OPERATORS[type(op)](*sides[i : i + 2]) for i, op in enumerate(node.ops)]
                return reduce(np.logical_and, tests)
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return reduce(_FUNCTIONS[name], each(node.args))
        raise self._invalid()

    def _invalid(self) -> ValueError:
        return ValueError(
            f"cannot read '{self.text[:60]}'. Write a number such as 0.15, a list such as [1, 2], "
            "a range such as {from: 0, to: 20}, or a formula such as n - 1 or r <= min(q, m)."
        )
