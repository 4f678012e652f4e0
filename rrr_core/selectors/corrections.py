"""Selectors whose results an earlier release got wrong, and where."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Correction(NamedTuple):
    """``affects`` takes a table of settings, and marks those whose results changed."""

    revision: int
    fault: str
    affects: Callable[[Any], Any]


_FOLDS_PREDICTED_ZERO = Correction(
    2,
    "where q = n it predicted zero for every held-out row, so rounding chose the rank",
    lambda settings: (settings["q"] == settings["n"]) & (settings["model"] == "regression"),
)
CORRECTIONS = {"CV": _FOLDS_PREDICTED_ZERO, "KF-CV": _FOLDS_PREDICTED_ZERO}
