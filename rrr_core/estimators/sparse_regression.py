"""Row-sparse reduced-rank regression as a scikit-learn estimator."""

from typing import Self

from numpy.typing import ArrayLike

from rrr_core.estimators.scikit_base import (
    FactorRegression,
    is_count,
    number,
    sparse_options,
    warn_if_indexes_disagree,
    warn_of_convergence,
)
from rrr_core.fitting.penalised import not_converged
from rrr_core.fitting.row_sparse import SparseOptions, SparseProblem
from rrr_core.fitting.training import Training


class SparseReducedRankRegression(FactorRegression):
    """Select predictors for all responses at once, with the rank of A limited.

    It minimises the objective of scikit-learn's ``MultiTaskElasticNet``:

        ‖Y − XA‖² / 2n + alpha·l1_ratio·Σ‖row of A‖ + alpha·(1 − l1_ratio)·‖A‖² / 2

    With a limit on the rank that is not convex, and the better of two local minima is kept.

    Parameters
    ----------
    rank : int, optional
        The highest rank. By default there is no limit.
    alpha : float, default 1
        It depends on the units of X and Y, so standardise X first.
    l1_ratio : float, default 1
        Above 0. At 1 the penalty is a group lasso.
    refit_alpha : float, optional
        Fit the selected predictors again, as `ReducedRankRegression` with this alpha does. That
        undoes the lasso's shrinkage.
    fit_intercept : bool, default True
        Fit a mean for each response, without a penalty.
    tol : float, default 1e-9
        It stops when no predictor's step moves the fit by more than tol·‖Y‖.
    max_iter : int, default 100,000
        The most sweeps over the predictors. Reaching it gives a ``ConvergenceWarning``.
    weighting : {None, "noise"}, default None
        As for `ReducedRankRegression`. alpha is then for responses with noise of variance 1.

    Attributes
    ----------
    rank_ : int
        That of the fit, which a large alpha makes less than ``rank``.
    support_ : (p,) array of bool
        The selected predictors.
    n_iter_ : int
        The sweeps that the fit took.
    coef_ : (m, p) array
        With ``intercept_``, ``x_weights_`` and ``y_loadings_``, as for `ReducedRankRegression`.

    Examples
    --------
    >>> import numpy as np
    >>> from rrr_core import SparseReducedRankRegression
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=(100, 500))
    >>> y = x[:, :3] @ np.ones((3, 8)) + rng.normal(size=(100, 8))
    >>> model = SparseReducedRankRegression(rank=1, alpha=1.0).fit(x, y)
    >>> np.flatnonzero(model.support_).tolist()
    [0, 1, 2]
    """

    def __init__(
        self,
        rank: int | None = None,
        alpha: float = 1.0,
        l1_ratio: float = 1.0,
        *,
        refit_alpha: float | None = None,
        fit_intercept: bool = True,
        tol: float = SparseOptions.tol,
        max_iter: int = SparseOptions.max_iter,
        weighting: str | None = None,
    ) -> None:
        self.rank = rank
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.refit_alpha = refit_alpha
        self.fit_intercept = fit_intercept
        self.tol = tol
        self.max_iter = max_iter
        self.weighting = weighting

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit, by way of a path of larger penalties.

        Parameters
        ----------
        X : (n, p) array
        y : (n, m) or (n,) array
        sample_weight : (n,) array, optional
            Only their proportions matter.

        Returns
        -------
        self
        """
        alpha, options = number("alpha", self.alpha), sparse_options(self)
        if self.rank is not None and not is_count(self.rank):
            raise ValueError(f"rank should be a whole number of at least 0, not {self.rank!r}.")
        x, responses, weights = self._checked(X, y, sample_weight)
        warn_if_indexes_disagree(y=y, X=X, sample_weight=sample_weight)
        training = Training(self._sample(x, responses, weights))
        problem = SparseProblem(training.x, training.y, training.total, options)
        fit, solution = problem.fit(alpha, problem.size if self.rank is None else int(self.rank))
        if not solution.converged:
            warn_of_convergence(not_converged("the fit", options))
        self._keep(fit.restored(training.noise), x, responses, weights)
        self.support_, self.n_iter_ = fit.weights.any(axis=1), max(solution.sweeps, 1)
        return self
