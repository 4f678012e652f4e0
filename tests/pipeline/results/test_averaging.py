import numpy as np
import pandas as pd
import pytest

import pipeline
from pipeline.results.averaging import average_over
from tests.support.summaries import full_grid, summary_of


def test_settings_count_once_and_their_errors_add_in_squares():
    grid = full_grid(a=[1, 2], b=["x", "y", "z"])
    values = np.array([[1, 2, 6, 10, 20, 30], [1, np.nan, 3, 5, 5, 5]], float).T
    found = average_over(summary_of(grid, values, 0.3), ["b"])
    assert found.mean_loss.values.tolist() == [[3, 2], [20, 5]]
    assert found.n_settings.values.tolist() == [[3, 2], [3, 3]]
    assert found.mean_loss_se.sel(a=1).values == pytest.approx(0.3 / np.sqrt([3, 2]))
    whole = average_over(summary_of(grid, values, 0.3), ["a", "b"])
    assert whole.mean_loss.values.tolist() == [[11.5, 3.8]]


def test_errors_of_settings_with_common_random_numbers_are_added():
    summary = summary_of(full_grid(a=[1, 2], b=[1, 2, 3]), np.ones((6, 1)), 0.3)
    found = average_over(summary.assign_attrs(common='["b"]'), ["a", "b"])
    assert found.mean_loss_se.item() == pytest.approx(0.3 / np.sqrt(2))


def test_a_draw_is_the_unit_where_draws_are_averaged():
    grid = full_grid(a=[1, 2], b=[1, 2, 3], draw=range(4))
    values = np.random.default_rng(0).normal(size=(24, 1))
    found = average_over(summary_of(grid, values, 0.001), ["b", "draw"])
    by_draw = grid.assign(loss=values).groupby(["a", "draw"]).loss.mean()
    assert found.mean_loss_se.values[:, 0] == pytest.approx(by_draw.groupby("a").sem())


def test_an_average_of_rates_of_one_keeps_bounds_with_width(run):
    summary = pipeline.summarize(run(r=2, b0=[5, 6, 7, 8], selectors=["GRS"]))
    found = average_over(summary, ["b0"], ["recovery_rate"]).sel(selector="GRS")
    one = summary.recovery_rate_low.sel(selector="GRS").values
    assert (found.recovery_rate.item(), found.recovery_rate_high.item()) == (1, 1)
    assert one.max() < found.recovery_rate_low.item() < 1
    assert "b0" not in found.coords and "mean_rank" not in found


def test_null_is_a_value_of_a_key():
    grid = pd.DataFrame({"a": [np.nan, np.nan, 1, 1], "b": [1, 2, 1, 2]})
    found = average_over(summary_of(grid, np.arange(4.0)[:, None], 0), ["b"])
    assert found.mean_loss.values[:, 0].tolist() == [0.5, 2.5]
