import numpy as np
import pytest
from scipy import stats

from rrr_core.simulation.paper_model.noise import noise_law
from rrr_core.simulation.paper_model.setting import Setting
from rrr_core.simulation.paper_model.truth import make_truth

LOW = Setting(n=60, m=9, p=7, q=7, r=3, b0=0.5, eta=0.3)
HIGH = LOW._replace(n=20, p=40, q=6)
DENOISING = LOW._replace(p=60, q=60, model="denoising")


@pytest.mark.parametrize("setting", [LOW, HIGH, DENOISING])
def test_ranks_and_signal(setting):
    truth = make_truth(setting, 0)
    x, a = truth.design.matrix, truth.coefficients
    assert (x.shape, a.shape) == ((setting.n, setting.p), (setting.p, setting.m))
    assert (np.linalg.matrix_rank(x), np.linalg.matrix_rank(a)) == (setting.q, setting.r)
    assert truth.signal == pytest.approx(x @ a)
    assert truth.d_r == pytest.approx(np.linalg.svd(x @ a, compute_uv=False)[2])


def test_rows_have_the_stated_covariance():
    x = make_truth(LOW._replace(n=40_000, eta=0.6), 0).design.x
    assert np.cov(x.T)[0] == pytest.approx(0.6 ** np.arange(7), abs=0.02)


def test_curves_compare_like_with_like():
    base = make_truth(LOW, 0)
    other = make_truth(LOW._replace(b0=1.0, noise="t5", sigma=3.0, n=80, eta=0.0), 0)
    assert other.coefficients == pytest.approx(2 * base.coefficients)
    assert np.array_equal(make_truth(LOW._replace(r=1, m=4), 0).design.x, base.design.x)
    assert not np.allclose(make_truth(LOW._replace(draw=1), 0).design.x, base.design.x)


def test_approximate_low_rank_decays_as_stated():
    exact = np.linalg.svd(make_truth(LOW, 0).coefficients, compute_uv=False)
    truth = make_truth(LOW._replace(gamma=0.8, beta=2.0), 0)
    expected = np.r_[exact[:3], exact[2] * 0.8 / np.arange(2, 6) ** 2]
    assert np.linalg.svd(truth.coefficients, compute_uv=False) == pytest.approx(expected)
    assert truth.signal == pytest.approx(truth.design.x @ truth.coefficients)


def test_snr_is_reached_when_asked_for():
    truth = make_truth(LOW._replace(b0=None, snr=1.5, sigma=2.0), 0)
    z = np.random.default_rng(0).standard_normal((20_000, 7, 9))
    noise = 2 * np.linalg.svd(z, compute_uv=False)[:, 0].mean()
    assert truth.d_r / noise == pytest.approx(1.5, rel=0.005)
    assert np.isnan(make_truth(LOW._replace(r=0), 0).snr)


def test_a_signal_that_would_erase_the_noise_is_refused():
    with pytest.raises(ValueError, match="rounding would erase"):
        make_truth(LOW._replace(b0=1e15), 0)


@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("Gaussian", stats.norm()),
        ("uniform", stats.uniform(-np.sqrt(3), 2 * np.sqrt(3))),
        ("t5", stats.t(5, scale=np.sqrt(3 / 5))),
        ("t6", stats.t(6, scale=np.sqrt(4 / 6))),
        ("t2.5", stats.t(2.5, scale=np.sqrt(0.2))),
    ],
)
def test_noise_laws_have_their_distribution_tails_included(name, law):
    values = noise_law(name).draw(5, range(200), 100, 100).ravel()
    assert law.var() == pytest.approx(1)
    tail = np.array([1e-5, 1e-4, 1e-3])
    levels = np.r_[0, tail, np.linspace(0.01, 0.99, 99), 1 - tail[::-1], 1]
    counts = np.diff(np.searchsorted(np.sort(values), law.ppf(levels)))
    assert stats.chisquare(counts, np.diff(levels) * len(values)).pvalue > 1e-3


@pytest.mark.parametrize(
    ("strengths", "ratios"),
    [
        ("equal", [1, 1, 1]),
        ("geometric4", [4, 2, 1]),
        ("linear4", [4, 2.5, 1]),
        ("9:2:1", [9, 2, 1]),
    ],
)
@pytest.mark.parametrize("support", [0, 4])
def test_prescribed_strengths_and_a_sparse_a(strengths, ratios, support):
    drawn = make_truth(LOW._replace(support=support), 0)
    truth = make_truth(LOW._replace(strengths=strengths, support=support), 0)
    values = np.linalg.svd(truth.design.x @ truth.coefficients, compute_uv=False)
    assert values[:4] / values[2] == pytest.approx([*ratios, 0], abs=1e-10)
    assert truth.signal == pytest.approx(truth.design.x @ truth.coefficients)
    assert np.linalg.norm(truth.signal) == pytest.approx(np.linalg.norm(drawn.signal))
    assert truth.coefficients.any(axis=1).sum() == (support or 7)
