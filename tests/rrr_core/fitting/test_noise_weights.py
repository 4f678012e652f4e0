import numpy as np
import pytest
from scipy.linalg import eigh

import rrr_core
from rrr_core.fitting.gaps import Filling
from rrr_core.fitting.noise_weights import NoiseWeights
from tests.support import awkward_data as a


@pytest.mark.parametrize("rank", [1, 3])
@pytest.mark.parametrize("alpha", [0, 1e-9])
def test_unshrunk_it_is_the_fit_from_canonical_correlations(rank, alpha):
    y, x, _ = a.loud_factor(np.random.default_rng(0))
    y, x = y - y.mean(axis=0), x - x.mean(axis=0)
    full = np.linalg.lstsq(x, y)[0]
    directions = eigh(y.T @ x @ full, y.T @ y)[1][:, -rank:]
    expected = full @ directions @ directions.T @ y.T @ y
    model = rrr_core.ReducedRankRegression(rank, alpha, weighting="noise").fit(x, y)
    assert pytest.approx(expected, abs=1e-8) == model.coef_.T
    assert np.linalg.norm(model.y_loadings_, axis=0) == pytest.approx(1)


@pytest.mark.filterwarnings("ignore::rrr_core.RankWarning")
@pytest.mark.parametrize(
    "make",
    [
        lambda **k: rrr_core.ReducedRankRegression(1, **k),
        lambda **k: rrr_core.ReducedRankRegressionCV(ranks=[1], **k),
        lambda **k: rrr_core.SparseReducedRankRegression(1, 0.2, **k),
    ],
)
def test_a_loud_factor_does_not_pull_the_loading(make):
    cosines = []
    for seed in range(7):
        y, x, loading = a.loud_factor(np.random.default_rng(seed))
        models = make(), make(weighting="noise")
        cosines.append([abs(one.fit(x, y).y_loadings_[:, 0] @ loading) for one in models])
    plain, weighted = np.median(cosines, axis=0)
    assert plain < 0.7 and weighted > 0.85


def test_more_responses_than_rows_and_degenerate_ones():
    rng = np.random.default_rng(0)
    noise = a.white(rng, 20, 50) * np.r_[0, np.geomspace(1e-6, 1e6, 49)]
    weights, new = NoiseWeights.of(noise, 20), a.white(rng, 3, 50) * np.abs(noise).max(axis=0)
    assert weights.restore(weights.whiten(new))[:, 1:] == pytest.approx(new[:, 1:])
    y, x, _ = a.planted(rng, a.white(rng, 60, 4), a.white(rng, 60, 3), 3, 2)
    y = np.c_[y, np.ones(60), -y.sum(axis=1), x[:, 0]]
    plain, weighted = (rrr_core.ReducedRankRegression(3, weighting=k) for k in (None, "noise"))
    assert weighted.fit(x, y).coef_ == pytest.approx(plain.fit(x, y).coef_, abs=1e-7)


def test_an_unknown_weighting_is_refused():
    with pytest.raises(ValueError, match="'noise' or 'none'"):
        rrr_core.ReducedRankRegressionCV(weighting=True).fit(np.eye(12), np.eye(12))


def test_filling_uses_the_row_and_the_nuisance_and_keeps_what_is_known():
    rng = np.random.default_rng(0)
    z = a.white(rng, 300, 1)
    whole = 5 + 3 * z + a.white(rng, 300, 1) * np.ones(10) + 0.3 * a.white(rng, 300, 10)
    gappy = np.c_[a.with_gaps(rng, whole), a.with_gaps(rng, np.full((300, 1), 2.0))]
    z = np.c_[z, 1e15 * a.white(rng, 300, 1)]
    found = Filling.learn(gappy, z).apply(gappy, z)
    assert (found == gappy)[~np.isnan(gappy)].all() and found[:, -1] == pytest.approx(2)
    assert np.std((found[:, :-1] - whole)[np.isnan(gappy[:, :-1])]) < 0.4
