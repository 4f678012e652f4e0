"""Models that the first release pickled look for their class here."""

from rrr_core.estimators.regression import ReducedRankRegression

__all__ = ["ReducedRankRegression"]
