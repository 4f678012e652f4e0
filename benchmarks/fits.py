"""The tuned fits against what scikit-learn offers, on one thread.

Give the folder of the public data sets to use yeast. Otherwise the data is drawn in its shape.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
from sklearn.linear_model import MultiTaskLasso
from sklearn.model_selection import GridSearchCV
from threadpoolctl import threadpool_limits

from benchmarks.real_data import load
from rrr_core import ReducedRankRegression, ReducedRankRegressionCV
from rrr_core.fitting.row_sparse import SparseOptions, SparseProblem

RANK = 3


def timed(function, repeats=1):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return result, min(times)


def ridge(x, y):
    ranks, alphas = list(range(11)), np.geomspace(0.1, 1e5, 20)
    tuned = ReducedRankRegressionCV(ranks=ranks, alphas=alphas, cv=5)
    grid = {"rank": ranks, "alpha": alphas}
    search = GridSearchCV(ReducedRankRegression(), grid, cv=5, scoring="neg_mean_squared_error")
    (_, ours), (_, theirs) = timed(lambda: tuned.fit(x, y), 3), timed(lambda: search.fit(x, y))
    assert search.best_params_ == {"rank": tuned.rank_, "alpha": tuned.alpha_}
    print(
        f"Ridge, 11 ranks × 20 penalties × 5 folds: {ours:.3f} s; GridSearchCV: {theirs:.1f} s; "
        f"{theirs / ours:.0f} times faster, to the same choice"
    )


def objective(x, y, a, alpha):
    return np.sum((y - x @ a) ** 2) / (2 * len(y)) + alpha * np.linalg.norm(a, axis=1).sum()


def our_path(x, y, alphas):
    problem = SparseProblem(x, y, len(y), SparseOptions())
    solution, objectives = problem.zero, []
    for alpha in alphas:
        solution = problem.solve(alpha, RANK, solution, 1e-5)
        objectives.append(problem.objective(solution, alpha))
    return np.array(objectives)


def alternating_path(x, y, alphas, targets):
    """It is told our objectives, and stops as soon as it is within 1e-6 of each, or is stuck."""
    x, lasso = np.asfortranarray(x), MultiTaskLasso(fit_intercept=False, warm_start=True, tol=1e-6)
    cross, objectives = y.T @ x, []
    v = np.linalg.svd(x @ np.linalg.lstsq(x, y)[0], full_matrices=False)[2][:RANK].T
    for alpha, target in zip(alphas, targets, strict=True):
        last, now = np.inf, np.finfo(float).max
        while now > target * (1 + 1e-6) and now < last * (1 - 1e-9):
            b = lasso.set_params(alpha=alpha).fit(x, y @ v).coef_.T
            left, _, right = np.linalg.svd(cross @ b + 1e-12 * v, full_matrices=False)
            v = left @ right
            last, now = now, objective(x, y, b @ v.T, alpha)
        objectives.append(now)
    return np.array(objectives)


def sparse(x, y):
    alphas = np.linalg.norm(x.T @ y, axis=1).max() / len(y) * np.geomspace(0.9, 0.01, 30)
    reached, ours = timed(lambda: our_path(x, y, alphas), 4)
    other, theirs = timed(lambda: alternating_path(x, y, alphas, reached), 2)
    print(
        f"Sparse path, rank {RANK}, 30 penalties: {ours:.3f} s; alternating with MultiTaskLasso: "
        f"{theirs:.2f} s; {theirs / ours:.1f} times faster. Our objective is at most "
        f"{(reached / other - 1).max():.0e} above theirs."
    )


def main(folder=""):
    if Path(folder, "yeast_x.csv").exists():
        print("Yeast")
        y, x = load(folder, "yeast")
    else:
        print("Drawn data in the shape of yeast. Give DATA for the real one.")
        rng = np.random.default_rng(0)
        x = rng.standard_normal((542, 106)) + rng.standard_normal((542, 1))
        y = x[:, :20] @ rng.standard_normal((20, 4)) @ rng.standard_normal((4, 18)) / 20
        y += rng.standard_normal(y.shape)
    x, y = (x - x.mean(axis=0)) / x.std(axis=0), y - y.mean(axis=0)
    ridge(x, y)
    sparse(x, y)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        main(*sys.argv[1:])
