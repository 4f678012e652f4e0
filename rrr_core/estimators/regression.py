"""Reduced-rank regression as a scikit-learn estimator."""

import warnings
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

try:
    from sklearn import base
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("ReducedRankRegression needs: pip install 'scikit-learn>=1.6'") from error

from rrr_core._base.arrays import Floats
from rrr_core._base.exceptions import RankWarning
from rrr_core._base.inputs import index_mismatch
from rrr_core._base.observed import observe
from rrr_core.fitting.least_squares import fit_rank
from rrr_core.select import select_and_warn
from rrr_core.selectors import make_selector

_FLOATS = [np.float64, np.float32]


class ReducedRankRegression(
    base.ClassNamePrefixFeaturesOutMixin,
    base.TransformerMixin,
    base.MultiOutputMixin,
    base.RegressorMixin,
    base.BaseEstimator,
):
    """Least squares for Y = XA + E, with the rank of A limited or selected.

    Where X does not determine A, as when p > n or columns are collinear, the A of smallest norm
    is used.

    Parameters
    ----------
    rank : str or int, default "STRS"
        A selector's name, as for `select_rank`, or the rank itself.
    fit_intercept : bool, default True
    ordered : bool, default False
        The rows are a time series. Like ``groups`` in `fit`, this matters to the selector alone.

    Attributes
    ----------
    rank_ : int
    coef_ : (m, p) array, or (p,) for a one-dimensional y
    intercept_ : (m,) array, or a float
    x_weights_ : (p, rank_) array
        `transform` gives the factors, (X − mean)·x_weights_.
    y_loadings_ : (m, rank_) array
        Orthonormal, with coef_ = y_loadings_·x_weights_ᵀ.
    selection_ : RankSelection, or None if the rank was given
    n_features_in_, feature_names_in_
        As for any scikit-learn estimator.
    """

    ordered = False  # For models that were pickled before this parameter existed.

    def __init__(
        self, rank: str | int = "STRS", *, fit_intercept: bool = True, ordered: bool = False
    ) -> None:
        self.rank = rank
        self.fit_intercept = fit_intercept
        self.ordered = ordered

    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """Select the rank if need be, and fit. ``groups`` and warnings are as for `select_rank`."""
        center = bool(self.fit_intercept)
        checks = {"multi_output": True, "y_numeric": True, "ensure_min_samples": 1 + center}
        x, responses = validate_data(self, X, y, dtype=_FLOATS, **checks)
        selects = isinstance(self.rank, str)
        observed = observe(
            responses, x, center, groups=groups, ordered=self.ordered, keep_constant=not selects
        )
        size = observed.batch.spectra.d2.shape[1]
        if isinstance(self.rank, str):
            selection = select_and_warn(make_selector(self.rank), observed, y=y, X=X, groups=groups)
            rank = selection.rank
        elif (
            isinstance(self.rank, Integral)
            and not isinstance(self.rank, bool)
            and 0 <= self.rank <= size
        ):
            selection, rank = None, int(self.rank)
        else:
            raise ValueError(
                f"rank should be a selector's name, or a whole number from 0 to {size}, the "
                f"smaller of the rank of X and the number of responses. It is {self.rank!r}."
            )
        if not selects and (mismatch := index_mismatch({"y": y, "X": X})):
            warnings.warn(mismatch, RankWarning, stacklevel=2)
        fit = fit_rank(observed, rank)
        self.selection_, self.rank_, self._n_features_out = selection, rank, rank
        self.x_weights_, self.y_loadings_ = fit.weights, fit.loadings
        self.coef_ = fit.coefficients.T[0] if responses.ndim == 1 else fit.coefficients.T
        self._x_mean = center * x.mean(axis=0, dtype=float)
        self._y_mean = center * responses.mean(axis=0, dtype=float)
        self.intercept_ = self._y_mean - self.coef_ @ self._x_mean
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """The fitted responses."""
        return self._centred(X) @ self.coef_.T + self._y_mean

    def transform(self, X: ArrayLike) -> Floats:
        """The factors: ``rank_`` combinations of the predictors that carry the fit."""
        return self._centred(X) @ self.x_weights_

    def _centred(self, X: Any) -> Floats:
        check_is_fitted(self)
        return validate_data(self, X, dtype=_FLOATS, reset=False) - self._x_mean
