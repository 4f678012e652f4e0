"""The p-values of the tests agree with their ranks, and with independent formulas."""

import numpy as np
import pytest
from scipy import linalg, stats

from rrr_core import select_rank
from rrr_core.base.observed import observe
from rrr_core.selectors import METHODS, make_selector
from tests.support.problems import sample

TESTS = ["LRT", "ROY", "TW", "PA", "PERM"]
# Between them, these reach the exact, simulated and asymptotic laws of TW and ROY.
SHAPES = [(40, 1, 4), (20, 2, 3), (80, 7, 9), (200, 5, 4)]


def choose(name, alpha, count, shape, r=0, b0=0):
    n, m, q = shape
    batch, _ = sample("full", count, n=n, m=m, q=q, r=r, b0=b0)
    options = {"permutations": 39} if name == "PA" else {}
    return batch, make_selector(name, {"alpha": alpha, **options})(batch)


def test_every_method_with_a_level_is_tested_here():
    assert {name for name, method in METHODS.items() if "alpha" in method.checks} == set(TESTS)


@pytest.mark.parametrize("name", TESTS)
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("alpha", [0.025, 0.3])
def test_the_rank_is_the_count_of_significant_p_values(name, shape, alpha):
    size = min(shape[1:])
    count, b0 = (6, 2) if name == "PERM" else (200, 0.15)
    _, choice = choose(name, alpha, count, shape, r=min(size, 4), b0=b0)
    assert choice.rank.any()
    for p, rank in zip(choice.find_p_values(), choice.rank, strict=True):
        assert len(p) == min(rank + 1, size)
        assert np.cumprod(p <= alpha).sum() == rank


@pytest.mark.parametrize("name", ["LRT", "ROY", "TW", "PA"])
@pytest.mark.parametrize("shape", SHAPES)
def test_p_values_are_near_uniform_under_pure_noise(name, shape):
    _, choice = choose(name, 0.025, 1000, shape)
    first = np.array([p[0] for p in choice.find_p_values()])
    for level in (0.05, 0.2, 0.5, 0.8):
        assert np.mean(first <= level) == pytest.approx(level, abs=0.15 * np.sqrt(level))


def test_tw_without_a_residual_leaves_out_the_last_value():
    _, choice = choose("TW", 0.3, 300, (4, 60, 4), r=3, b0=0.3)
    assert choice.rank.max() == 3
    for p, rank in zip(choice.find_p_values(), choice.rank, strict=True):
        assert len(p) == min(rank + 1, 3)
        assert np.cumprod(p <= 0.3).sum() == rank


def test_lrt_is_the_chi_squared_test_of_wilks_lambda():
    n, m, q = shape = (60, 5, 4)
    batch, choice = choose("LRT", 0.05, 20, shape, r=2, b0=0.3)
    for y, p in zip(batch.y, choice.find_p_values(), strict=True):
        errors = y - batch.design.x @ np.linalg.lstsq(batch.design.x, y)[0]
        shares = linalg.eigvalsh(errors.T @ errors, y.T @ y)
        expected = [
            stats.chi2.sf(((q + m + 1) / 2 - n) * np.log(shares[k:].prod()), (q - k) * (m - k))
            for k in range(len(p))
        ]
        np.testing.assert_allclose(p, expected, rtol=1e-6)


@pytest.mark.parametrize("name", ["ROY", "TW"])
def test_with_one_response_it_is_the_f_test(name):
    n, _, q = shape = SHAPES[0]
    batch, choice = choose(name, 0.05, 20, shape, r=1, b0=0.3)
    rss = np.linalg.lstsq(batch.design.x, batch.y[:, :, 0].T)[1]
    f = (np.sum(batch.y**2, axis=(1, 2)) - rss) / q / (rss / (n - q))
    np.testing.assert_allclose(np.ravel(choice.find_p_values()), stats.f.sf(f, q, n - q), 1e-6)


def test_pa_finishes_the_shuffles_that_the_rank_did_not_need():
    spared, whole = (choose("PA", alpha, 100, SHAPES[1])[1] for alpha in (0.025, 0.4))
    for _ in range(2):
        assert [p[0] for p in spared.find_p_values()] == [p[0] for p in whole.find_p_values()]


@pytest.mark.parametrize("name", ["LRT", "ROY", "TW", "PA"])
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_noise_free_data_has_p_values_and_select_rank_reports_none(name):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(50, 6))
    y = x[:, :2] @ rng.normal(size=(2, 5))
    choice = make_selector(name)(observe(y, x, center=True).batch)
    (p,) = choice.find_p_values()
    assert np.all((p >= 0) & (p <= 1))
    assert np.cumprod(p <= 0.05).sum() == choice.rank[0]
    assert select_rank(y, x, name).p_values == ()
