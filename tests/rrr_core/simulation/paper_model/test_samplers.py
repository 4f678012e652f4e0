import numpy as np
import pytest
from scipy import stats

from rrr_core import Spectra
from tests.support.problems import sample

SHAPES = [
    {"n": 8, "m": 3, "q": 4, "r": 2, "b0": 0.5},
    {"n": 7, "m": 9, "q": 5, "r": 1, "b0": 0.4, "sigma": 2.0},
    {"n": 6, "m": 6, "q": 6, "r": 0, "b0": 1.0},
    {"n": 12, "m": 4, "q": 11, "r": 4, "b0": 0.3},
    {"n": 5, "m": 4, "q": 1, "r": 1, "b0": 0.3},
    {"n": 14, "m": 9, "q": 10, "r": 3, "b0": 0.3},
    {"n": 20, "m": 12, "q": 14, "r": 2, "b0": 0.1},  # A narrow band.
    {"n": 9, "m": 6, "p": 12, "q": 5, "r": 2, "b0": 0.1, "gamma": 0.8},
    {"n": 7, "m": 4, "q": 7, "r": 1, "b0": 1.0, "model": "denoising"},
]


def statistics(spectra):
    return np.c_[spectra.d2, spectra.rss]


def smallest_p_value(first, second, r):
    pairs = zip(statistics(first).T, statistics(second).T, strict=True)
    values = [stats.ks_2samp(a, b, method="asymp").pvalue for a, b in pairs if a.any() or b.any()]
    if r < first.d2.shape[1]:
        a, b = first.d2[:, r], second.d2[:, r]
        extreme = np.quantile(np.r_[a, b], 0.995)
        values.append(stats.binomtest((a > extreme).sum(), (np.r_[a, b] > extreme).sum()).pvalue)
    return min(values)


@pytest.mark.parametrize("shape", SHAPES)
def test_both_samplers_agree_with_plain_numpy_in_distribution(shape):
    (spectral, truth), (full, _) = (sample(name, 20_000, **shape) for name in ("spectral", "full"))
    noise = np.random.default_rng(0).normal(0, truth.setting.sigma, full.y.shape)
    plain = truth.design.spectra(truth.signal + noise)
    assert smallest_p_value(spectral.spectra, full.spectra, shape["r"]) > 1e-4
    assert smallest_p_value(spectral.spectra, plain, shape["r"]) > 1e-4
    assert np.allclose(statistics(full.spectra), statistics(truth.design.spectra(full.y)))


def test_the_far_upper_tail_of_the_first_noise_value():
    shape = {"n": 12, "m": 9, "q": 8, "r": 2, "b0": 0.2}

    def values(sampler):
        parts = (range(start, start + 50_000) for start in range(0, 500_000, 50_000))
        return np.concatenate(
            [sample(sampler, part, **shape)[0].spectra.d2[:, 2] for part in parts]
        )

    spectral, full = values("spectral"), values("full")
    for level in np.quantile(np.r_[spectral, full], [0.99, 0.999, 0.9999]):
        above = (spectral > level).sum()
        assert stats.binomtest(above, above + (full > level).sum()).pvalue > 1e-3


def test_that_comparison_notices_one_wrong_degree_of_freedom():
    shape = SHAPES[0]
    right, full = (sample(name, 20_000, **shape)[0].spectra for name in ("spectral", "full"))
    one_more = np.random.default_rng(0).chisquare(1, 20_000)
    assert smallest_p_value(Spectra(8, 3, 4, right.d2, right.residual + one_more), full, 2) < 1e-20
    extra_row = sample("spectral", 20_000, **{**shape, "n": 9, "q": 5})[0].spectra
    assert smallest_p_value(extra_row, full, 2) < 1e-20


@pytest.mark.parametrize("shape", SHAPES)
def test_rebuilt_y_has_the_drawn_spectrum_and_white_noise(shape):
    batch, truth = sample("spectral", 3000, **shape)
    assert np.allclose(statistics(batch.design.spectra(batch.y)), statistics(batch.spectra))
    noise = (batch.y - truth.signal).reshape(3000, -1) / truth.setting.sigma
    assert np.abs(noise.mean(axis=0)).max() < 4.5 / np.sqrt(3000)
    assert np.abs(np.cov(noise.T) - np.eye(noise.shape[1])).max() < 6.5 / np.sqrt(3000)
    assert stats.kstest(noise.ravel(), "norm").pvalue > 1e-4


@pytest.mark.parametrize(("sampler", "noise"), [("spectral", "gaussian"), ("full", "t6")])
def test_a_replicate_does_not_depend_on_its_batch(sampler, noise):
    shape = {"n": 30, "m": 9, "q": 12, "r": 3, "b0": 0.3, "noise": noise}
    whole, _ = sample(sampler, 100, **shape)
    for part in (range(0, 1), range(37, 38), range(13, 90)):
        batch, _ = sample(sampler, part, **shape)
        assert np.array_equal(statistics(batch.spectra), statistics(whole.spectra)[part])
        assert np.array_equal(batch.y, whole.y[part])


@pytest.mark.parametrize("sampler", ["spectral", "full"])
def test_noise_survives_a_signal_1e10_times_as_large(sampler):
    batch, _ = sample(sampler, 2000, n=30, m=9, q=12, r=3, b0=1e9)
    freedom = 30 * 9 - 3 * (12 + 9 - 3)
    assert stats.kstest(batch.spectra.rss[:, 3], stats.chi2(freedom).cdf).pvalue > 1e-3
