"""Rank selection in reduced-rank regression, Y = XA + E: arrays in, arrays out.

The public interface is ``__all__`` and `ReducedRankRegression`. Submodules are internal.
"""

from typing import Any

from rrr_core._base.exceptions import NotApplicable, RankWarning
from rrr_core._base.spectra import Spectra
from rrr_core.select import RankSelection, select_rank

__all__ = ["NotApplicable", "RankSelection", "RankWarning", "Spectra", "select_rank"]


def __getattr__(name: str) -> Any:
    if name != "ReducedRankRegression":
        raise AttributeError(f"module 'rrr_core' has no attribute '{name}'")
    from rrr_core.estimators.regression import (
        ReducedRankRegression,  # scikit-learn is optional, and slow.
    )

    return ReducedRankRegression
