import numpy as np
import pytest

import pipeline
from pipeline.results.intervals import wilson
from pipeline.study.definition import Precision
from pipeline.sweeps.precision import next_counts
from tests.support.runs import assert_same_results, snapshot

RULE = {"se": 0.01, "min": 20}


def follow(rates, rule, rng):
    counts = np.full(len(rates), rule.min)
    successes = rng.binomial(counts, rates)
    while (
        (grown := next_counts(counts, successes[:, None], counts[:, None], rule)) > counts
    ).any():
        successes, counts = successes + rng.binomial(grown - counts, rates), grown
    return successes, counts


@pytest.mark.parametrize("rate", [0, 0.01, 0.05, 0.3, 0.97, 1])
def test_the_rule_reaches_its_error_and_its_intervals_cover(rate):
    rates = np.full(20_000, rate)
    successes, counts = follow(
        rates, Precision(se=0.01, min=10, max=2500), np.random.default_rng(0)
    )
    assert counts.min() >= 190  # An early rate of 0 or 1 stops nothing.
    assert np.sqrt(np.mean((successes / counts - rate) ** 2)) < 0.0105
    low, high = wilson(successes, counts)
    assert np.mean((low <= rate) & (rate <= high)) > 0.92


def test_replicates_go_where_they_are_needed_and_a_resume_retraces(run, store, tmp_path):
    changes = {"selectors": ["STRS"], "r": [0, 3], "b0": None, "snr": [0.1, 1, 5]}
    run(replicates=RULE, **changes)
    summary = pipeline.summarize(store).sel(selector="STRS")
    assert (summary.recovery_rate_se <= 0.01).all()
    assert summary.n_done.sel(snr=0.1) < 300 < 1500 < summary.n_done.sel(snr=1)
    chunks = {key: value for key, value in snapshot(store).items() if key.count(".") == 3}
    run(replicates=RULE, **changes)
    assert chunks.items() <= snapshot(store).items()

    run(into=tmp_path / "grown", replicates=70, **changes)
    run(into=tmp_path / "grown", replicates=RULE, **changes)
    assert_same_results(store, tmp_path / "grown")


def test_a_selector_that_does_not_apply_asks_for_nothing(run, store):
    run(replicates=RULE, n=6, r=0, b0=0)
    assert pipeline.summarize(store).n_done.max() < 2500


def test_a_selector_that_sometimes_declines_still_reaches_the_error(run, store, tmp_path):
    path = tmp_path / "coin.py"
    path.write_text(
        "import rrr_core\ndef coin(y, x, rng):\n"
        "    if rng.random() < 0.3: raise rrr_core.NotApplicable\n    return rng.integers(2)"
    )
    run(replicates={"se": 0.03, "max": 1000}, r=0, b0=0, selectors=[f"{path}:coin"])
    assert pipeline.summarize(store).recovery_rate_se.item() == pytest.approx(0.028, abs=0.002)


@pytest.mark.parametrize(("size", "jitter"), [(1, 0), (5, 0), (1, 1e-6)])
def test_a_variance_near_zero_is_not_believed_early(here, store, size, jitter):
    def model(rng, draw):
        return {"u": rng.random()}

    def test(u):
        return {"reject": size * (u < 0.01) + jitter * u}

    rule = {"se": 0.003 * size, "of": "reject", "max": 20_000}
    here(generator=model, selectors=test, replicates=rule, grid={"draw": range(12)})
    summary = pipeline.summarize(store)
    assert summary.n_done.min() >= 650
    assert (summary.mean_reject_se > 0).all()
    assert (summary.mean_reject_se <= rule["se"]).all()
    assert ("mean_reject_low" in summary) == ((size, jitter) == (1, 0))
