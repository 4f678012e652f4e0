"""Selectors whose results an earlier release got wrong, and where."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Correction(NamedTuple):
    """``affects`` takes a table of the paper's settings, and marks those whose results changed.

    With a user's generator, results changed only ``if_ordered``, and then if it gives an order.
    """

    revision: int
    fault: str
    affects: Callable[[Any], Any]
    if_ordered: bool = False


_FOLDS_PREDICTED_ZERO = Correction(
    2,
    "where q = n it predicted zero for every held-out row, so rounding chose the rank",
    lambda settings: (settings["q"] == settings["n"]) & (settings["model"] == "regression"),
)
_ONE_AUTOCORRELATION = Correction(
    2,
    "for ordered rows it gave all responses one autocorrelation, even where that did not fit",
    lambda settings: settings["noise"].str.fullmatch(r"serial[-+.\de]*").astype(bool),
    if_ordered=True,
)
CORRECTIONS = {
    "CV": _FOLDS_PREDICTED_ZERO,
    "KF-CV": _FOLDS_PREDICTED_ZERO,
    "PERM": _ONE_AUTOCORRELATION,
}
