import numpy as np
import pandas as pd
import pytest

import pipeline
from pipeline.results.effects import NOISE, REST, keys_by_effect
from tests.support.summaries import full_grid, summary_of


def shares(grid, values, errors=0):
    summary = summary_of(grid, np.asarray(values, float)[:, None], np.reshape(errors, (-1, 1)))
    return pipeline.key_effects(summary, "mean_loss").share.isel(selector=0).to_series()


def r_squared(grid, values, *terms):
    dummies = [pd.get_dummies(grid[list(term)].astype(str).sum(axis=1)) for term in terms]
    design = np.column_stack([np.ones(len(grid)), *dummies]).astype(float)
    return 1 - np.var(values - design @ np.linalg.lstsq(design, values)[0]) / np.var(values)


def test_a_full_grid_gives_the_planted_variances():
    g = full_grid(a=[-1, 1], b=[-1, 1], c=[-1, 1])
    found = shares(g, 3 * g.a + 2 * g.b + g.a * g.c + g.a * g.b * g.c)
    expected = {"a": 9, "b": 4, "c": 0, "a × b": 0, "a × c": 1, "b × c": 0, REST: 1, NOISE: 0}
    assert (15 * found).to_dict() == pytest.approx(expected, abs=1e-9)


def test_a_ragged_grid_agrees_with_dense_least_squares():
    grid = full_grid(a=range(6), b=range(6), c=range(3)).query("a <= b and a + c < 6")
    grid = grid.reset_index(drop=True)
    values = np.random.default_rng(1).normal(size=len(grid)) + grid.a + grid.b * grid.c / 3
    found, additive = shares(grid, values), r_squared(grid, values, "a", "b", "c")
    assert found.sum() == pytest.approx(1) and (found >= 0).all()
    assert found[["a", "b", "c"]].sum() == pytest.approx(additive)
    assert found[REST] == pytest.approx(1 - r_squared(grid, values, "ab", "ac", "bc"))
    assert found["b × c"] > found["a × b"] / 2 > 0


def test_two_confounded_keys_get_their_shapley_values():
    grid = full_grid(a=range(6), b=range(6)).query("a <= b").reset_index(drop=True)
    alone = r_squared(grid, grid.a, "b")
    assert shares(grid, grid.a)[["a", "b"]].tolist() == pytest.approx([1 - alone / 2, alone / 2])


@pytest.mark.parametrize("levels", [6, 20])
def test_noise_is_not_taken_for_an_effect(levels):
    grid, rng = full_grid(a=range(levels), b=range(levels), c=range(5)), np.random.default_rng(2)
    errors = rng.uniform(0.5, 1.5, len(grid))
    signal = (grid.a - grid.a.mean()) / grid.a.std(ddof=0) * np.sqrt(np.mean(errors**2))
    runs = [shares(grid, signal + errors * rng.normal(size=len(grid)), errors) for _ in range(8)]
    found = sum(runs) / len(runs)
    assert found[["a", NOISE]].tolist() == pytest.approx([0.5, 0.5], abs=0.05)


def test_tied_keys_are_one_term_and_draw_is_ranked_last():
    grid = full_grid(p=[1, 2, 3], n=[1, 2], draw=[0, 1]).eval("q = 2 * p")
    values = 9.0 * grid.draw + grid.p + 3 * grid.n
    assert "p & q × n" in shares(grid, values)
    summary = summary_of(grid, values.to_numpy()[:, None], 0)
    assert keys_by_effect(summary, "mean_loss") == ["n", "p", "draw"]


def test_missing_infinite_and_constant_values():
    grid = full_grid(a=range(3), b=range(3))
    values = np.c_[np.where(grid.a == 2, np.inf, grid.b), np.ones(9), np.full(9, np.nan)]
    found = pipeline.key_effects(summary_of(grid, values, 0), "mean_loss")
    assert found.share.sel(term="b", selector="A") == pytest.approx(1)
    assert found.n_settings.values.tolist() == [6, 9, 0]
    assert found.share.sel(selector=["B", "C"]).isnull().all()


def test_a_real_summary_and_its_selections(run):
    summary = pipeline.summarize(run())
    found = pipeline.key_effects(summary, "mean_rank")
    assert found.share.idxmax("term").values.tolist() == ["r", "r"]
    one = pipeline.key_effects(summary.sel(selector="STRS", b0=0.2), "mean_rank")
    assert one.term.values.tolist() == ["r", REST, NOISE]
    assert keys_by_effect(summary.sel(r=2, b0=0.2), "mean_rank") == []
    with pytest.raises(pipeline.InputError, match="mean_rank"):
        pipeline.key_effects(summary, "rank")
