import numpy as np

from pipeline.results.findings import grid_findings
from tests.support.summaries import full_grid, summary_of

GRID = full_grid(a=[1, 2, 3], b=["x", "y"], c=[0, 1])


def test_the_keys_that_matter_and_each_methods_extremes():
    values = np.c_[GRID.a + (GRID.b == "y"), np.full(12, 2.0), np.full(12, np.nan)]
    summary = summary_of(GRID, values, 0.001)
    keys, *sentences = grid_findings(summary, "mean_loss")
    places = " ".join(sentences)
    assert "a 73%, b 27%, and Monte Carlo noise 0%. Hardly any comes from c." in keys
    assert "A is highest at a = 3, b = y, with 4 (0.00071), and lowest at a = 1, b = x" in places
    assert (
        "B is about the same throughout. Those are means over the keys other than a and b" in places
    )
    known = summary.rename(mean_loss="mean_fit_error", mean_loss_se="mean_fit_error_se")
    assert "A is best at a = 1, b = x" in grid_findings(known, "mean_fit_error")[1]


def test_noise_and_constants_give_no_finding():
    grid = full_grid(a=range(10), b=range(10))
    noise = summary_of(grid, np.random.default_rng(0).normal(size=(100, 3)), 1)
    assert "little more than Monte Carlo noise" in grid_findings(noise, "mean_loss")[0]
    assert grid_findings(summary_of(GRID, np.ones((12, 2)), 0), "mean_loss") == []
