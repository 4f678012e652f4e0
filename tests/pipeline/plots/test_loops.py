import io

import numpy as np
import pytest

import pipeline
from pipeline import InputError, plots
from tests.support.figures import full_grid, notes, replicates


def key_rows(figure):
    """Each key's label, and the number of its level in every step."""
    axes = figure.axes[1]
    levels = [np.unique(steps.get_data().values, return_inverse=True)[1] for steps in axes.patches]
    return dict(zip((label.get_text() for label in axes.get_yticklabels()), levels, strict=True))


def test_each_step_stands_over_its_keys_on_a_ragged_grid(made_up):
    grid = full_grid(inner=[3, 1, 2], outer=[20, 10, 30]).query("10 * inner <= outer")
    figure = plots.nested_loop(made_up(grid, grid.outer + grid.inner), "loss")
    assert list(figure.axes[0].lines[0].get_ydata()[::2]) == [11, 21, 22, 31, 32, 33]
    assert [(label, list(levels)) for label, levels in key_rows(figure).items()] == [
        ("outer: 10, 20, 30", [0, 1, 1, 2, 2, 2]),
        ("inner: 1, 2, 3", [0, 0, 1, 0, 1, 2]),
    ]


def test_chosen_keys_are_looped_over_and_the_rest_averaged(results):
    figure = plots.nested_loop(pipeline.summarize(results), "mean_estimate", ["cap", "law"])
    figure.savefig(io.BytesIO(), format="svg")
    rows = replicates(results, "estimate").query("selector == 'first'")
    means = rows.groupby(["cap", "law"]).estimate.mean()
    expected = [means[cap, law] for cap in (1, 0) for law in ("normal", r"$\oops{$")]
    np.testing.assert_allclose(figure.axes[0].lines[1].get_ydata()[::2], expected)
    assert list(key_rows(figure)) == ["cap: 1, null", r"law: normal, \$\oops{\$"]
    assert notes(figure).startswith("Averaged over n and shift (6 settings each).")


def test_beyond_some_hundreds_of_steps_the_least_important_keys_are_averaged(made_up):
    grid = full_grid(idle=range(11), small=range(15), large=range(15))
    summary = made_up(grid, grid.idle / 100 + grid.small + 15 * grid.large)
    figure = plots.nested_loop(summary, "loss")
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata()[::2], np.arange(225) + 0.05)
    assert notes(figure).startswith("Averaged over idle (11 settings each).")
    with pytest.raises(InputError, match="2,475 steps"):
        plots.nested_loop(summary, "loss", ["idle", "small", "large"])
