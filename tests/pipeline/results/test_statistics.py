import pickle
import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pipeline
from pipeline.results import order_statistics as selection
from pipeline.results.statistics import estimate_statistics, parse_statistics
from rrr_core import RankWarning

ALL = ["sd", "median", "q0.9", "trimmed0.1"]


def estimates(values, names=ALL, chunks=None):
    variable = xr.Variable(("setting", "replicate"), values)
    variable = variable.chunk(chunks) if chunks else variable
    found = estimate_statistics(variable, parse_statistics(names))
    return {name + suffix: v.values for name, one in found.items() for suffix, v in one.items()}


@settings(max_examples=15)
@given(st.lists(st.floats() | st.sampled_from([0.0, -0.0, 1.0]), min_size=4, max_size=30))
def test_counting_finds_what_sorting_finds(numbers):
    values = xr.Variable("replicate", np.array(numbers)).chunk(len(numbers) // 2)
    known = np.sort(values.values)[: int(values.count())]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(selection, "_MOST_SORTED", 0)
        found = selection.order_statistics(
            values, [xr.Variable((), k) for k in range(len(numbers))]
        )
    assert [one.item() for one in found[: len(known)]] == known.tolist()


@pytest.mark.parametrize("most_sorted", [0, 2**22])
def test_statistics_agree_with_scipy(most_sorted, monkeypatch):
    monkeypatch.setattr(selection, "_MOST_SORTED", most_sorted)
    values = 1e8 + np.random.default_rng(0).lognormal(size=(3, 401))
    values[1, ::3], values[2] = np.nan, np.nan
    found = estimates(values, chunks={"setting": 2, "replicate": 100})
    for row in (0, 1):
        x = values[row][~np.isnan(values[row])] - 1e8
        bounds = stats.quantile_test(x, p=0.9).confidence_interval()
        places = {"median": np.median(x), "q0.9": np.quantile(x, 0.9), "q0.9_low": bounds.low}
        places |= {"q0.9_high": bounds.high, "trimmed0.1": stats.trim_mean(x, 0.1)}
        assert {k: found[k][row] - 1e8 for k in places} == pytest.approx(places, abs=1e-6)
        assert found["sd"][row] == pytest.approx(x.std(ddof=1))
        error = stats.mstats.trimmed_stde(x, (0.1, 0.1))
        assert found["trimmed0.1_se"][row] == pytest.approx(error, rel=0.01)
    assert all(np.isnan(one[2]) for one in found.values())


@pytest.mark.parametrize("law", [stats.norm, stats.expon])
def test_intervals_cover(law):
    found = estimates(law.rvs(size=(1000, 1000), random_state=1))
    middle = law.expect(lb=law.ppf(0.1), ub=law.ppf(0.9), conditional=True)
    for name, truth in zip(ALL, [law.std(), law.median(), law.ppf(0.9), middle], strict=True):
        assert 0.92 < np.mean(abs(found[name] - truth) <= 1.96 * found[f"{name}_se"]) < 0.975, name


def test_infinity_is_a_value_and_few_replicates_give_no_bound():
    values = np.array([[*range(19), np.inf], [np.inf] * 20, [7] * 20, [3] + [np.nan] * 19])
    found = estimates(values)
    assert found["median"].tolist() == [9.5, np.inf, 7, 3]
    assert found["trimmed0.1"].tolist() == [9.5, np.inf, 7, 3]
    np.testing.assert_array_equal(found["sd_se"], [np.nan, np.nan, 0, np.nan])
    assert np.isnan(found["q0.9_se"]).all() and np.isinf(found["q0.9_high"]).all()


@pytest.mark.parametrize("name", ["q90", "q1", "trimmed0.5", "iqr", 0.5])
def test_an_unknown_statistic_is_refused(name):
    with pytest.raises(pipeline.InputError, match=str(name)):
        pipeline.summarize("nowhere.zarr", statistics=[name])


def uniform(rng, k):
    return {"u": rng.random()}


def steady(u):
    return {"loss": u, "path": [u, 2 * u]}


def fragile(u):
    if u > 0.7:
        raise ValueError("too large")
    return {"loss": np.nan if u < 0.1 else u, "extra": u}


def test_a_store_its_vectors_and_its_selections(here, store, small_tiles):
    results = here(generator=uniform, selectors=steady, replicates=150, grid={"k": [1, 2]})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        summary = pipeline.summarize(store, statistics=ALL)
    xr.testing.assert_allclose(summary.median_path, results.path.compute().median("replicate"))
    part = pipeline.summarize(results.sel(k=2, selector="steady"), statistics="sd")
    assert part.sd_loss.item() == pytest.approx(summary.sd_loss.sel(k=2).item())
    xr.testing.assert_equal(pickle.loads(pickle.dumps(summary)), summary.copy(deep=True))


def test_failures_on_different_replicates_are_named_and_can_be_left_out(here, store):
    with pytest.raises(pipeline.RunError):
        here(generator=uniform, selectors=[steady, fragile], replicates=100, grid={"k": [1, 2]})
    with pytest.warns(RankWarning, match="in 2 settings, .* since fragile failed"):
        plain = pipeline.summarize(store)
    assert (plain.mean_loss.sel(selector="fragile") < plain.mean_loss.sel(selector="steady")).all()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        shared = pipeline.summarize(store, shared_replicates=True, statistics=["median"])
    u = pipeline.open_results(store).loss.sel(k=1, selector="steady").values
    kept = u[(u >= 0.1) & (u <= 0.7)]
    assert shared.mean_loss.sel(k=1).values == pytest.approx([kept.mean()] * 2)
    assert shared.median_loss.sel(k=1).values == pytest.approx([np.median(kept)] * 2)
    assert shared.n_extra.sel(k=1).values.tolist() == [0, (u <= 0.7).sum()]
    assert shared.n_failed.equals(plain.n_failed)


def test_a_median_over_draws_has_no_bounds_of_a_rate(run):
    summary = pipeline.summarize(run(draw=[0, 1, 2]), statistics=["median"])
    averaged = pipeline.average_draws(summary)
    assert "median_rank_se" in averaged and "median_rank_low" not in averaged
