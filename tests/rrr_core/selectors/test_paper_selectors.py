import numpy as np
import pytest
from hypothesis import assume, example, given, settings

from rrr_core import NotApplicable, select_rank
from rrr_core.selectors import USUAL_SELECTORS, make_selector
from rrr_core.selectors.kf import CV_CONSTANTS
from tests.support.naive import Problem
from tests.support.problems import make_data, problems, sample

CORNERS = [
    make_data(30, 15, 30, 2, 3),  # n = q
    make_data(30, 15, 1, 1, 3),  # N = 1
    make_data(60, 8, 12, 8, 30),  # r = N
    make_data(60, 15, 10, 4, 1e10),
    make_data(30, 40, 30, 3, 1e10),
]
EVERY_METHOD = [*USUAL_SELECTORS, "AIC-exact", "GCV-exact"]


def with_corners(test):
    for corner in CORNERS:
        test = example(data=corner)(test)
    return settings(max_examples=150)(given(data=problems())(test))


@pytest.mark.parametrize("method", ["GRS", "STRS", "STRS-DB", "SSTRS"])
@with_corners
def test_whole_path_equals_brute_force(method, data):
    lambdas, ranks = getattr(Problem(*data), method.lower().replace("-", "_"))()
    result = select_rank(*data, method=method, center=False)
    assert list(result.ranks) == ranks
    assert result.rank == ranks[-1]
    assert result.lambdas == pytest.approx(lambdas)


@with_corners
def test_strs_options_equal_brute_force(data):
    naive = Problem(*data)
    _, ranks = naive.strs(eps=0.2, first=2 * (naive.m**0.5 + naive.q**0.5) ** 2)
    assert list(select_rank(*data, center=False, eps=0.2, start="bound").ranks) == ranks
    assert select_rank(*data, "GRS", center=False, lam=7.3).rank == naive.argmin(7.3)


@with_corners
def test_bsw_equals_brute_force(data):
    naive = Problem(*data)
    if naive.n == naive.q:
        with pytest.raises(NotApplicable, match="n = q"):
            select_rank(*data, "BSW-1.3", center=False)
        return
    assert select_rank(*data, "BSW-1.3", center=False).rank == naive.bsw(1.3)
    bounded = select_rank(*data, "BSW-2", center=False, bound=True)
    assert bounded.rank == naive.bsw(2, naive.m + naive.q)


@with_corners
def test_kf_equals_brute_force(data):
    assert select_rank(*data, "KF-2", center=False).rank == Problem(*data).kf(2)


@settings(max_examples=40)
@given(problems())
def test_kf_cv_equals_brute_force(data):
    naive = Problem(*data)
    assume(naive.n >= 5)
    errors = {c: naive.held_out_error(lambda train, c=c: train.kf(c)) for c in CV_CONSTANTS}
    best = [naive.kf(c) for c in errors if errors[c] <= min(errors.values()) * (1 + 1e-5)]
    assert select_rank(*data, "KF-CV", center=False).rank in best


@pytest.mark.parametrize("method", EVERY_METHOD)
def test_contract_of_every_selector(method):
    y, x = make_data(80, 12, 10, 3, 2)
    assert select_rank(np.zeros_like(y), x, method).rank == 0
    rank = select_rank(y, x, method).rank
    for scale in (1e-200, 1e200):
        assert select_rank(y * scale, x / scale, method).rank == rank
    assert select_rank(y, x * np.logspace(-12, 12, 10), method).rank == rank

    batch, _ = sample("full", 12, n=40, m=8, q=6, r=3, b0=0.2)
    selector = make_selector(method)
    one_by_one = [selector(batch.single(i)).rank[0] for i in range(12)]
    assert list(selector(batch).rank) == one_by_one


@pytest.mark.parametrize(
    "method",
    [
        "STRS",
        "GRS",
        "STRS-DB",
        "SSTRS",
        "BSW-1.3",
        "KF-2",
        "KF-CV",
        "TW",
        "AIC",
        "BIC-exact",
        "GIC",
        "GCV",
        "CV",
        "LRT",
        "GD",
        "ER",
    ],
)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_noise_free_data_gives_the_exact_rank(method, dtype):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((200, 12))
    for r in range(5):
        y = x @ rng.standard_normal((12, r)) @ rng.standard_normal((r, 30)) + 1000
        assert select_rank(y.astype(dtype), x, method).rank == r
