import numpy as np
import pytest
from scipy import stats

import pipeline
from pipeline import InputError
from pipeline.results.intervals import bounds_over_draws


def test_a_paired_difference_uses_the_same_replicates(run):
    results = run(record="fit_error", replicates=200)
    one = results.sel(r=2, b0=0.3).load()
    for of, values in (("recovery", one.selected_rank == 2), ("fit_error", one.fit_error)):
        gaps = np.subtract(*values.values.astype(float).T)
        found = pipeline.paired_difference(results, "STRS", "BSW-1.1", of).sel(r=2, b0=0.3)
        assert gaps.std() > 0
        assert float(found.difference) == pytest.approx(gaps.mean())
        assert float(found.difference_se) == pytest.approx(stats.sem(gaps))
    with pytest.raises(InputError, match="Did you mean 'STRS'"):
        pipeline.paired_difference(results, "STR", "BSW-1.1")


def test_a_selector_that_does_not_apply_gives_no_pairs(run):
    found = pipeline.paired_difference(run(n=6), "STRS", "BSW-1.1")
    assert not found.n_pairs.any()
    assert found.difference.isnull().all()


@pytest.mark.parametrize("strength", [{"b0": 0.3}, {"b0": None, "snr": 1.0}])
def test_averaging_treats_a_draw_as_the_unit(run, store, strength):
    run(r=[2, 4], draw=range(7), record="noise_spectrum", **strength)
    summary = pipeline.summarize(store)
    draws = summary.sel(r=4, selector="STRS")
    found = pipeline.average_draws(summary).sel(r=4, selector="STRS")
    assert float(found.recovery_rate) == pytest.approx(float(draws.recovery_rate.mean()))
    assert float(found.recovery_rate_se) == pytest.approx(stats.sem(draws.recovery_rate.values))
    assert (found.n_draws, found.n_done) == (7, 280)
    ratio = draws.mean_noise_spectrum.mean("setting") / draws.mean_gaussian_spectrum.mean("setting")
    assert found.conjecture_ratio.values == pytest.approx(ratio.values)
    assert np.isnan(pipeline.average_draws(summary.sel(draw=0)).recovery_rate_se).all()


def test_recovery_by_snr(run, store):
    run(r=[0, 3], b0=None, snr=[0.9, 1.1, 2], draw=range(5))
    summary = pipeline.summarize(store)
    rates = summary.recovery_rate.sel(snr=[0.9, 1.1], selector="STRS")
    found = pipeline.recovery_by_snr(summary, [0, 2, 3, 4]).sel(selector="STRS")
    assert list(found.n_settings) == [10, 5, 0]
    assert float(found.recovery_rate[0]) == pytest.approx(float(rates.mean()))
    by_draw = rates.groupby("draw").mean().values
    assert float(found.recovery_rate_se[0]) == pytest.approx(stats.sem(by_draw))
    with pytest.raises(InputError, match="before average_draws"):
        pipeline.recovery_by_snr(pipeline.average_draws(summary))


@pytest.mark.parametrize(("draws", "successes"), [(3, 3), (3, 0), (10, 7), (40, 39)])
def test_bounds_for_draws_that_always_or_never_recover_are_clopper_pearsons(draws, successes):
    expected = stats.binomtest(successes, draws).proportion_ci(method="exact")
    found = bounds_over_draws(np.array(draws), np.array(successes), np.array(successes))
    assert tuple(map(float, found)) == pytest.approx(tuple(expected))


def test_bounds_over_few_draws_cover_the_mean_of_many(run, store):
    run(n=60, m=10, p=8, r=3, b0=[0.15, 0.4], draw=range(240), replicates=20, selectors="STRS")
    summary = pipeline.summarize(store).sel(selector="STRS")
    truth = pipeline.average_draws(summary)
    assert (truth.recovery_rate_high - truth.recovery_rate_low).max() < 0.12
    few = [pipeline.average_draws(summary.sel(draw=slice(i, i + 2))) for i in range(0, 240, 3)]
    low, high = (np.array([one[f"recovery_rate_{k}"] for one in few]) for k in ("low", "high"))
    assert (low < high).all()
    assert (
        (low <= truth.recovery_rate.values) & (truth.recovery_rate.values <= high)
    ).mean() > 0.95
