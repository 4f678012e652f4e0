"""Rank selection in reduced-rank regression, Y = XA + E: arrays in, arrays out.

The public interface is ``__all__`` and `ReducedRankRegression`. Submodules are internal.
"""

from typing import Any

from rrr_core.errors import NotApplicable, RankWarning
from rrr_core.select import RankSelection, select_rank
from rrr_core.spectra import Spectra

__all__ = ["NotApplicable", "RankSelection", "RankWarning", "Spectra", "select_rank"]


def __getattr__(name: str) -> Any:
    if name != "ReducedRankRegression":
        raise AttributeError(f"module 'rrr_core' has no attribute '{name}'")
    from rrr_core.estimator import ReducedRankRegression  # scikit-learn is optional, and slow.

    return ReducedRankRegression
