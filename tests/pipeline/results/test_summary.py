import numpy as np
import pytest
from scipy import stats
from xarray.testing import assert_identical

import pipeline
from pipeline.results.intervals import wilson
from pipeline.study.definition import shipped_studies
from rrr_core.simulation.built_in import METRICS


def test_summary_equals_plain_xarray_on_a_half_finished_store(run, store, small_tiles):
    results = run(replicates=150, record=list(METRICS), r=[2, 4, 5])
    for path in [*store.glob("*/c.1.1*"), *store.glob("*/c.2.*"), *store.glob("_rrr/tiles/2.*")]:
        path.unlink()
    (store / "_rrr/tiles/1.1").unlink()
    results, summary = results.load(), pipeline.summarize(store)
    rank = results.selected_rank
    assert set(summary.n_done.values.ravel()) == {0, 100, 150}
    assert (summary.n_done == rank.count("replicate")).all()

    def assert_close(name, expected):
        np.testing.assert_allclose(
            summary[name], expected.transpose(*summary[name].dims), atol=1e-6
        )

    for name, hit in [
        ("recovery", rank == rank.r),
        ("overfit", rank > rank.r),
        ("underfit", rank < rank.r),
    ]:
        hit = hit.where(rank.notnull())
        assert_close(f"{name}_rate", hit.mean("replicate"))
        assert_close(f"{name}_rate_se", hit.std("replicate") / hit.count("replicate") ** 0.5)
    for name in set(results) - {"status"}:
        title, values = "mean_" + name.removeprefix("selected_"), results[name].astype(float)
        assert_close(title, values.mean("replicate"))
        assert_close(
            f"{title}_se", values.std("replicate", ddof=1) / values.count("replicate") ** 0.5
        )

    lazy = pipeline.summarize(store, lazy=True)
    assert lazy.recovery_rate.chunks is not None
    assert_identical(lazy.compute(), summary)


@pytest.mark.parametrize("hits", [0, 1, 17, 40])
def test_wilson_bounds_equal_scipys(hits):
    expected = stats.binomtest(hits, 40).proportion_ci(method="wilson")
    assert wilson(np.array(hits), np.array(40)) == pytest.approx(tuple(expected))


def test_the_conjecture_ratio_has_honest_errors(run, store):
    run(record="noise_spectrum", replicates=100, r=1, b0=1, sigma=3, m=6, draw=range(60))
    summary = pipeline.summarize(store)
    assert set(summary.sampler.values) == {"full"}
    scores = ((summary.conjecture_ratio - 1) / summary.conjecture_ratio_se).values
    assert scores.shape == (60, 6)
    assert abs(scores.mean()) < 0.3
    assert 0.85 < scores.std() < 1.15


def test_experiment_1_gives_the_rates_of_a_literal_implementation(client, store):
    pipeline.run(shipped_studies()["exp1"], store, client, progress=False)
    summary = pipeline.summarize(store)
    assert dict(summary.sizes) == {"setting": 126, "selector": 6}
    assert summary.attrs["sampler"] == "spectral"
    at_zero = summary.recovery_rate.sel(n=150, r=0).mean("setting")
    assert at_zero.values == pytest.approx([1, 0, 0.2, 0.8, 0.99, 1], abs=0.08)
    strs = summary.recovery_rate.sel(selector="STRS")
    assert strs[strs.snr < 0.8].mean() < 0.05
    assert strs[strs.snr > 1.2].mean() > 0.99


def test_a_standard_error_survives_a_huge_mean(run, store, small_tiles):
    values = run(record="spectrum", replicates=200, r=2, b0=1e8).spectrum.values[0, :, 0]
    assert pipeline.summarize(store).mean_spectrum_se[0, 0] == pytest.approx(
        stats.sem(values), rel=1e-4
    )
