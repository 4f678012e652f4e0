import numpy as np
import pytest
from hypothesis import assume, given, settings
from optht import optht
from scipy import stats
from screenot import adaptiveHardThresholding

from rrr_core import NotApplicable, select_rank
from rrr_core.base.observed import observe
from rrr_core.selectors import make_selector
from rrr_core.selectors.information import degrees_of_freedom
from rrr_core.selectors.singular_values import median_multiple
from rrr_core.selectors.tracy_widom import critical_share
from rrr_core.simulation.paper_model.noise import noise_law
from tests.support.naive import Problem, truncate
from tests.support.problems import make_data, problems, sample

MODERATE = problems(strengths=(0.1, 0.5, 1, 3))


def rank_of(data, method, **options):
    return select_rank(*data, method, center=False, **options).rank


@pytest.mark.parametrize(
    ("n", "m", "q"),
    [(150, 30, 20), (150, 30, 149), (50, 50, 50), (30, 1, 5), (5, 5, 5), (3, 2, 3), (12, 9, 4)],
)
@pytest.mark.parametrize("alpha", [0.01, 0.1])
def test_tw_holds_its_level_under_pure_noise(n, m, q, alpha):
    batch, _ = sample("spectral", 40_000, n=n, m=m, q=q, r=0, b0=0)
    overfit = (make_selector(f"TW-{alpha}")(batch).rank > 0).mean()
    assert overfit == pytest.approx(alpha, rel=0.25)


def test_tw_passes_the_ceiling_of_strs():
    batch, truth = sample("spectral", 4000, n=150, m=30, p=200, q=149, r=20, b0=0.02)
    assert truth.snr > 1.2
    assert make_selector("STRS")(batch).rank.max() <= 12
    ranks = make_selector("TW")(batch).rank
    assert (ranks == 20).mean() > 0.98
    assert 0.003 < (ranks > 20).mean() < 0.02


def test_tw_with_one_response_is_the_f_test():
    share = critical_share(1, 5, 25, 0.05)
    assert share / (1 - share) * 25 / 5 == pytest.approx(stats.f.isf(0.05, 5, 25))


@pytest.mark.parametrize("df", ["naive", "exact"])
@given(data=MODERATE)
def test_information_criteria_equal_their_formulas(df, data):
    naive = Problem(*data)
    n, m, q, p, d2 = naive.n, naive.m, naive.q, data[1].shape[1], naive.d**2
    assume(n * m >= 3 and p * m >= 2)

    def freedom(k):
        pairs = [(a + b) / (a - b) for a in d2[:k] for b in d2[k:]]
        return max(q, m) * k + sum(pairs) if df == "exact" else k * (q + m - k)

    def penalised(weight):
        return lambda k: n * m * np.log(naive.rss(k) / (n * m)) + weight * freedom(k)

    criteria = {
        "AIC": penalised(2),
        "BIC": penalised(np.log(n * m)),
        "GIC": penalised(np.log(np.log(n * m)) * np.log(p * m)),
        "GCV": lambda k: naive.rss(k) / (n * m - freedom(k)) ** 2 if freedom(k) < n * m else np.inf,
    }
    for name, criterion in criteria.items():
        assert rank_of(data, name, df=df) == min(range(naive.size + (n > q)), key=criterion)


def test_exact_degrees_of_freedom_are_the_divergence_of_the_fit():
    y, x = make_data(7, 4, 3, 2, 1)
    found = degrees_of_freedom(observe(y, x, False).batch.spectra, "exact")[0]
    for k in range(4):
        steps = 1e-6 * np.eye(28).reshape(28, 7, 4)
        fits = [[truncate(Problem(y + sign * s, x).py, k) for s in steps] for sign in (1, -1)]
        assert found[k] == pytest.approx(np.sum(np.subtract(*fits) * steps) / 2e-12, abs=1e-4)


@settings(max_examples=30)
@given(MODERATE)
def test_cross_validation_equals_refitting(data):
    naive = Problem(*data)
    assume(naive.n >= 5)
    errors = [naive.held_out_error(lambda _, k=k: k) for k in range(naive.size + 1)]
    assert errors[rank_of(data, "CV")] == pytest.approx(min(errors), rel=1e-9)


@given(MODERATE)
def test_bartletts_test_equals_the_textbook_form(data):
    naive = Problem(*data)
    n, m, q, y = naive.n, naive.m, naive.q, naive.y
    if n - q < m:
        with pytest.raises(NotApplicable):
            rank_of(data, "LRT")
        return
    rho2 = np.sort(np.linalg.eigvals(np.linalg.solve(y.T @ y, naive.py.T @ naive.py)).real)[::-1]
    k = 0
    while k < naive.size:
        statistic = -(n - (q + m + 1) / 2) * np.log1p(-rho2[k : naive.size]).sum()
        if stats.chi2.sf(statistic, (q - k) * (m - k)) >= 0.05:
            break
        k += 1
    assert rank_of(data, "LRT") == k


@pytest.mark.parametrize("shape", [(40, 40), (30, 90), (200, 15)])
def test_gavish_donoho_equals_optht(shape):
    for seed in range(25):
        y, _ = make_data(shape[0], shape[1], shape[0], 6, 0.8, seed)
        expected = optht(y, np.linalg.svd(y, compute_uv=False))
        assert select_rank(y, method="GD", center=False).rank == expected
    assert median_multiple(1.0) == pytest.approx(2.858, abs=5e-4)


@given(MODERATE)
def test_the_eigenvalue_ratio_equals_its_formula(data):
    naive = Problem(*data)
    assume(naive.size > 1)
    d2 = [np.sum(naive.d**2) / np.log(naive.size), *naive.d**2]
    assert rank_of(data, "ER") == max(range(naive.size // 2 + 1), key=lambda k: d2[k] / d2[k + 1])


def test_parallel_analysis_has_its_level_and_equals_a_naive_version():
    null, _ = sample("full", 1500, n=20, m=4, q=5, r=0, b0=0, noise="skewed")
    overfits = int((make_selector("PA")(null).rank > 0).sum())
    assert stats.binomtest(overfits, 1500, 0.05).pvalue > 1e-3

    rng, agreements, ranks = np.random.default_rng(0), 0, set()
    for seed in range(20):
        y, x = make_data(40, 8, 6, 3, 0.7, seed)
        shuffled = [Problem(rng.permuted(y, axis=0), x).d for _ in range(399)]
        expected = np.cumprod(Problem(y, x).d > np.quantile(shuffled, 0.95, axis=0)).sum()
        agreements += rank_of((y, x), "PA", permutations=399) == expected
        ranks.add(expected)
    assert agreements >= 18
    assert len(ranks) > 1


@pytest.mark.parametrize("method", ["CV", "KF-CV", "LRT", "BSW-1"])
def test_methods_that_need_an_x_say_so(method):
    with pytest.raises(NotApplicable, match=f"{method} is not applicable"):
        select_rank(make_data(20, 6, 20, 1, 1)[0], method=method)


def test_noise_that_breaks_the_assumptions():
    def rows(name):
        values = noise_law(name).draw(1, range(400), 500, 4).reshape(-1, 4)
        assert (values.mean(), (values**2).mean()) == pytest.approx((0, 1), abs=0.03)
        return values

    assert np.cov(rows("correlated0.6").T)[1] == pytest.approx([0.6, 1, 0.6, 0.36], abs=0.01)
    assert rows("unequal8").var(axis=0) == pytest.approx(np.array([1, 2, 4, 8]) / 3.75, rel=0.02)
    assert stats.kstest(rows("skewed").ravel() + 1, "expon").pvalue > 1e-3

    def mixture(t):
        return 0.95 * stats.norm.cdf(t * 5.95**0.5) + 0.05 * stats.norm.cdf(t * 5.95**0.5 / 10)

    assert stats.kstest(rows("outliers0.05").ravel(), mixture).pvalue > 1e-3


def test_noise_with_common_factors_or_dependent_rows():
    def draw(name, n, m):
        batch, truth = sample("full", 3000, n=n, m=m, q=2, r=0, b0=0, noise=name)
        assert (batch.y**2).mean() == pytest.approx(1, abs=0.03)
        return batch.y, truth.design.x

    covariance = np.cov(draw("factors0.6", 30, 10)[0].reshape(-1, 10).T)
    assert np.diagonal(covariance) == pytest.approx(np.ones(10), abs=0.03)
    assert np.linalg.eigvalsh(covariance)[:7] == pytest.approx(np.full(7, 0.4), abs=0.02)

    def between_rows(name):
        return np.cov(draw(name, 5, 10)[0].transpose(1, 0, 2).reshape(5, -1))

    assert between_rows("serial0.8")[1] == pytest.approx([0.8, 1, 0.8, 0.64, 0.512], abs=0.03)
    assert between_rows("clustered0.3")[2] == pytest.approx([0.3, 0.3, 1, 0, 0], abs=0.03)
    y, x = draw("heteroscedastic0.6", 30, 5)
    slope = np.polyfit(x[:, 0] / x[:, 0].std(), np.log(y.std(axis=(0, 2))), 1)[0]
    assert slope == pytest.approx(0.6, abs=0.01)
    x = sample("full", 1, n=5000, m=1, q=1, r=0, b0=0, noise="serial0.8")[1].design.x[:, 0]
    assert np.corrcoef(x[1:], x[:-1])[0, 1] == pytest.approx(0.8, abs=0.03)


@pytest.mark.parametrize(("n", "m", "q"), [(40, 1, 4), (30, 5, 2), (9, 3, 4), (60, 8, 10)])
@pytest.mark.parametrize("r", [0, 1])
def test_roys_test_holds_its_level_for_correlated_responses(n, m, q, r):
    batch, _ = sample("full", 2500, n=n, m=m + r, q=q + r, r=r, snr=100, noise="correlated0.9")
    if n - q - r <= m + r:
        with pytest.raises(NotApplicable, match="n − q > m"):
            make_selector("ROY")(batch)
        return
    ranks = make_selector("ROY-0.05")(batch).rank
    assert ranks.min() == r
    assert (ranks > r).mean() == pytest.approx(0.05, abs=0.015)


@pytest.mark.parametrize(("shape", "kmax"), [((40, 40), 10), ((30, 90), 14), ((200, 16), 7)])
def test_screenot_equals_its_authors_package(shape, kmax):
    ranks = set()
    for seed in range(25):
        y, _ = make_data(shape[0], shape[1], shape[0], 6, 0.8, seed)
        y *= np.geomspace(1, 2, shape[1])
        ranks.add(expected := adaptiveHardThresholding(y, kmax)[2])
        assert select_rank(y, method="screenot", center=False, kmax=kmax).rank == expected
    assert len(ranks) > 1
    with pytest.raises(NotApplicable, match="at least 4"):
        select_rank(y[:, :3], method="ScreeNOT")
