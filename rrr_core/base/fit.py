"""What a method made of one data set, as a metric sees it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rrr_core.base.arrays import Floats


@dataclass(frozen=True, eq=False)
class Fit:
    """A rank, coefficients and a way to predict.

    Attributes
    ----------
    rank
        None for a regressor without ``coef_``.
    coefficients : (p, m) array
        Least squares at that rank, if the method gave only a rank. None without ``coef_``.
    estimator
        The fitted regressor, if the method is one.
    determined
        False for least squares where X does not determine A.
    """

    rank: int | None
    find_coefficients: Callable[[], Floats | None]
    estimator: Any = None
    determined: bool = True

    @cached_property
    def coefficients(self) -> Floats | None:
        found = self.find_coefficients()
        return None if found is None else read_only(found)

    def predict(self, x: Floats) -> Floats:
        """The (rows, m) predictions."""
        if self.estimator is not None:
            return np.asarray(self.estimator.predict(np.array(x)), float).reshape(len(x), -1)
        return x @ self.coefficients


def read_only(array: Floats) -> Floats:
    """A view that one of a user's functions cannot change under the others."""
    view = array.view()
    view.flags.writeable = False
    return view
