"""Rank selection in reduced-rank regression, Y = XA + E: arrays in, arrays out.

The public interface is ``__all__`` and the four estimators. Submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rrr_core.base.exceptions import NotApplicable, RankWarning
from rrr_core.base.spectra import Spectra
from rrr_core.select import RankSelection, select_rank

if TYPE_CHECKING:
    from rrr_core.estimators.regression import ReducedRankRegression as ReducedRankRegression
    from rrr_core.estimators.sparse_regression import (
        SparseReducedRankRegression as SparseReducedRankRegression,
    )
    from rrr_core.estimators.tuned_regression import (
        ReducedRankRegressionCV as ReducedRankRegressionCV,
    )
    from rrr_core.estimators.tuned_regression import (
        SparseReducedRankRegressionCV as SparseReducedRankRegressionCV,
    )

__all__ = ["NotApplicable", "RankSelection", "RankWarning", "Spectra", "select_rank"]


# They need scikit-learn, which is optional and slow to import.
_ESTIMATORS = {
    "ReducedRankRegression": "regression",
    "SparseReducedRankRegression": "sparse_regression",
    "ReducedRankRegressionCV": "tuned_regression",
    "SparseReducedRankRegressionCV": "tuned_regression",
}


def __getattr__(name: str) -> Any:
    if name not in _ESTIMATORS:
        raise AttributeError(f"module 'rrr_core' has no attribute '{name}'")
    return getattr(import_module(f"rrr_core.estimators.{_ESTIMATORS[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, *_ESTIMATORS]
