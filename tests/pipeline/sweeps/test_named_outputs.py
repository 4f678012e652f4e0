"""Numbers and vectors that a user's functions name are kept, and used, as ranks are."""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pipeline
from pipeline import InputError, RunError, plots
from tests.support.runs import assert_same_results, rrr, states_before_each_write, study

PARTS = """
import numpy as np

def trial(rng, n, effect=0.5):
    arm = np.arange(n) % 2 == 0
    return {"arm": arm, "outcome": effect * arm + rng.normal(size=n), "label": "text"}

def welch(arm, outcome, effect, level=0.95):
    a, b = outcome[arm], outcome[~arm]
    d, s = a.mean() - b.mean(), np.sqrt(a.var(ddof=1) / len(a) + b.var(ddof=1) / len(b))
    return {"estimate": d, "se": s, "covered": abs(d - effect) < 2 * s, "model": object()}

def echo(outcome):
    found = {"estimate": outcome[0], "sample": outcome, "path": outcome[outcome > 0]}
    return found | ({"rare": outcome[0]} if outcome[0] > 2.4 else {})

def errors(fit, data, effect, power=2):
    loss = abs(fit["estimate"] - effect) ** power
    return {"loss": loss, "twice": [loss, 2 * loss]}

def size(fit, data):
    return abs(fit["estimate"])
"""
pytestmark = pytest.mark.filterwarnings("ignore:welch returns 'model'")
STUDY = {
    "generator": "parts.py:trial",
    "selectors": ["parts.py:welch", "parts.py:echo"],
    "record": ["parts.py:errors"],
    "grid": {"n": [8, 40], "effect": [0, 0.5]},
    "replicates": 60,
}


@pytest.fixture
def named(here, small_tiles):
    Path("parts.py").write_text(PARTS)
    Path("study.yaml").write_text(json.dumps(STUDY))
    return lambda **changes: here(**(STUDY | changes))


def test_each_output_is_what_the_functions_gave(named, store):
    results = named().load()
    assert set(results) == {
        *["status", "warnings", "estimate", "se", "covered", "sample", "path", "rare", "loss"],
        "twice",
    }
    assert results.path.dims == ("setting", "replicate", "selector", "path_index")
    one = results.sel(n=40, effect=0.5)
    samples = one["sample"].sel(selector="echo").values
    test = stats.ttest_ind(samples[:, ::2], samples[:, 1::2], axis=1, equal_var=False)
    welch = one.sel(selector="welch")
    np.testing.assert_allclose(welch.estimate / welch.se, test.statistic)
    np.testing.assert_allclose(one.loss, (one.estimate - 0.5) ** 2)
    np.testing.assert_allclose(one.twice.sel(twice_index=1), 2 * one.loss)
    for sample, path in zip(samples, one.path.sel(selector="echo").values, strict=True):
        assert path[~np.isnan(path)].tolist() == sample[sample > 0].tolist()
    assert results["sample"].sel(n=8, sample_index=slice(8, None)).isnull().all()
    assert results["sample"].sel(selector="welch").isnull().all()

    first = results.estimate.sel(selector="echo")
    assert 0 < results.rare.count() < 10
    assert results.rare.sel(selector="echo").equals(first.where(first > 2.4))
    plain = xr.open_zarr(store)
    for name in results:
        np.testing.assert_array_equal(plain[name], results[name], err_msg=name)


def test_workers_shards_and_growth_give_the_same_results(named, store, tmp_path, client):
    named()
    pipeline.run(STUDY, tmp_path / "workers", client, progress=False)
    assert_same_results(store, tmp_path / "workers")

    for shard in ("1", "2", "3"):
        done = rrr("run", "study.yaml", "--store", shard, "--shard", f"{shard}/3", "--workers", 0)
        assert done.returncode == 0, done.stderr
    assert rrr("merge", "1", "2", "3", "--store", "merged").returncode == 0
    assert_same_results(store, "merged")

    named(into="grown", replicates=3, record=[], selectors="parts.py:welch", grid={"n": 8})
    named(into="grown", record=[])
    named(into="grown")
    assert_same_results(store, "grown")


def test_a_stop_before_any_write_loses_no_output(named, store):
    small = {"replicates": 25, "grid": {"n": [4, 30]}}
    named(**small | {"replicates": 2, "record": []})
    for stopped in states_before_each_write(store, lambda: named(**small))[::23]:
        pipeline.summarize(stopped)
        named(**small, into=stopped)
        assert_same_results(stopped, store)
        assert rrr("verify", stopped).stdout == "No damage.\n"


def test_a_catalog_from_before_an_output_regains_it(named, store, tmp_path):
    named(into="whole")
    named(replicates=1)
    shutil.copy(store / "zarr.json", tmp_path)
    shutil.copy(store / "_rrr/catalog.zip", tmp_path)
    assert "rare" not in pipeline.open_results(store)
    named()
    shutil.copy(tmp_path / "zarr.json", store)
    shutil.copy(tmp_path / "catalog.zip", store / "_rrr")
    named()
    assert_same_results(store, "whole")


def test_summaries_equal_those_of_numpy_and_have_no_rank_columns(named, store):
    results = named().load()
    for summary in (pipeline.summarize(store), pipeline.summarize(results)):
        assert not [name for name in summary if "rank" in name or "_rate" in name]
        for name in ("estimate", "covered", "path", "twice"):
            count = results[name].count("replicate")
            np.testing.assert_array_equal(summary[f"n_{name}"], count)
            np.testing.assert_allclose(summary[f"mean_{name}"], results[name].mean("replicate"))
        error = results.loss.std("replicate", ddof=1) / np.sqrt(60)
        np.testing.assert_allclose(summary.mean_loss_se, error)
        one = summary.sel(n=8, effect=0, selector="welch")
        bounds = stats.binomtest(round(60 * one.mean_covered.item()), 60).proportion_ci(
            method="wilson"
        )
        assert (one.mean_covered_low, one.mean_covered_high) == pytest.approx(bounds)
        assert "mean_estimate_low" not in summary
    gain = pipeline.paired_difference(results, "welch", "echo", of="twice")
    assert gain.difference.dims == ("setting", "twice_index")
    with pytest.raises(InputError, match="no 'recovery'"):
        pipeline.paired_difference(results, "welch", "echo")


def test_the_commands_show_them(named, store):
    first = rrr("run", "study.yaml", "--store", store, "--workers", 0)
    assert first.stderr.count("welch returns 'model', which is of type object") == 1
    shown = rrr("summarize", store, "--csv", "all.csv").stdout
    assert "mean estimate" in shown
    assert "rank" not in shown + Path("all.csv").read_text()
    summary = pipeline.summarize(store)
    np.testing.assert_allclose(
        pd.read_csv("all.csv")["mean_twice[1]"], summary.mean_twice[..., 1].values.ravel()
    )
    assert rrr("summarize", store, "--csv", "all.csv").returncode == 0

    replayed = rrr("replay", store, "n=8", "effect=0", "--replicate", 3, "--study", "study.yaml")
    stored = pipeline.open_results(store).sel(n=8, effect=0, replicate=3, selector="welch")
    assert f"estimate = {stored.estimate.values:.6g}\n" in replayed.stdout
    assert replayed.returncode == 0

    assert rrr("report", store, "-o", "report.html").returncode == 0
    assert "mean_twice" not in Path("report.html").read_text().split("Tables")[-1]
    (line,) = plots.curves(summary.sel(n=8, effect=0), "mean_sample").axes[0].lines
    np.testing.assert_allclose(
        line.get_ydata(), summary.mean_sample.sel(n=8, effect=0, selector="echo")
    )


def test_a_metric_takes_options_and_a_label(named):
    absolute = {"name": "parts.py:errors", "power": 1, "label": "l1"}
    results = named(record=["parts.py:errors", absolute, "parts.py:size"])
    np.testing.assert_allclose(results.l1_loss**2, results.loss)
    np.testing.assert_allclose(results["size"], abs(results.estimate))
    with pytest.raises(InputError, match="metric 'l1' has changed"):
        named(record=[absolute | {"power": 3}])


def test_an_output_that_cannot_be_stored_fails_its_cells_and_says_why(here, store):
    def noise(rng, n):
        return {"z": rng.normal(size=n)}

    def scalar(z):
        return {"value": z[0]}

    def vector(z):
        return {"value": z}

    def as_key(z):
        return {"n": len(z)}

    def value(fit, data):
        return 1.0

    study = {"generator": noise, "grid": {"n": 3}}
    here(**study, selectors=scalar)
    for keys, message in [
        ({"selectors": [vector]}, "a vector here, but the store has it as one number"),
        ({"selectors": [as_key]}, "'n' is a key of the grid"),
        ({"selectors": [scalar], "record": [value]}, "a method and the metric value both give"),
    ]:
        with pytest.raises(RunError, match=message):
            here(**study, **keys)
    results = pipeline.open_results(store)
    assert results.value.count("replicate").values.tolist() == [[20, 0, 0]]
    assert (results.status.sel(selector=["vector", "as_key"]) == 2).all()


def test_a_replay_and_a_merge_notice_an_output_that_does_not_repeat(here):
    Path("m.py").write_text("import random\ndef m(y, x): return {'u': random.random()}")
    Path("s.yaml").write_text(json.dumps(study(selectors="m.py:m", replicates=2)))
    for name in "ab":
        rrr("run", "s.yaml", "--store", name, "--workers", 0)
    assert (
        "differs from the store for m"
        in rrr("replay", "a", "--setting", 0, "--study", "s.yaml").stderr
    )
    assert "u of m is" in rrr("merge", "a", "b", "--store", "c").stderr


def test_a_precision_rule_works_on_a_methods_number_and_on_a_vector(named, store):
    for name in ("estimate", "twice"):
        named(
            into=name,
            replicates={"se": 0.05, "of": name, "max": 50_000},
            selectors="parts.py:welch",
        )
        summary = pipeline.summarize(name)
        assert (summary[f"mean_{name}_se"] <= 0.05).all()
        assert summary.n_done.sel(n=8).min() > summary.n_done.sel(n=40).max()
    with pytest.raises(InputError, match="Did you mean 'estimate'"):
        named(replicates={"se": 0.05, "of": "estimat", "max": 200})


def test_p_values_are_recorded_and_back_filled(run, store, tmp_path):
    tests = {"selectors": ["STRS", "LRT", "TW"], "b0": 1, "replicates": 300}
    run(**tests)
    results = run(**tests, record=["p_values"]).load()
    assert results.p_values.sel(selector="STRS").isnull().all()
    lrt = results.sel(selector="LRT")
    assert (lrt.p_values <= 0.05).sum("p_values_index").equals(lrt.selected_rank)
    assert stats.kstest(lrt.p_values.sel(r=0, p_values_index=0).squeeze(), "uniform").pvalue > 0.01
    run(into=tmp_path / "fresh", **tests, record=["p_values"])
    assert_same_results(store, tmp_path / "fresh")


def uniform(rng, n):
    return {"u": rng.random(), "z": rng.normal(size=n)}


def test_a_vector_under_a_numbers_name_costs_only_its_own_cell(here, store):
    def steady(u):
        return {"value": u}

    def unsteady(u):
        return {"value": [u, u] if u > 0.95 else [u]}

    keys = {"generator": uniform, "grid": {"n": 1}}
    here(**keys, selectors=steady, replicates=1)
    with pytest.raises(RunError, match="unsteady failed"):
        here(**keys, selectors=[steady, unsteady], replicates=200)
    values = pipeline.open_results(store).value.squeeze("setting").load()
    assert values[:, 0].notnull().all()
    np.testing.assert_array_equal(values[:, 1], values[:, 0].where(values[:, 0] <= 0.95))


def test_the_results_of_scipy_pandas_and_dataclasses_name_outputs(here):
    @dataclass
    class Found:
        first: float
        kind: type = np.float64

    def student(z):
        return stats.ttest_1samp(z, 0)

    def pearson(z):
        return stats.pearsonr(z, z**3)

    def series(z):
        return pd.Series({"first": z[0], "statistic": z.mean() / stats.sem(z)})

    def fields(z):
        return Found(z[0])

    with pytest.warns(UserWarning, match="fields returns 'kind'"):
        found = here(generator=uniform, selectors=[student, pearson, series, fields], grid={"n": 9})
    np.testing.assert_allclose(
        *found.statistic.sel(selector=["student", "series"]).transpose("selector", ...)
    )
    np.testing.assert_array_equal(
        *found["first"].sel(selector=["series", "fields"]).transpose("selector", ...)
    )
    assert found.pvalue.sel(selector="pearson").notnull().all()


def test_no_call_can_change_what_another_gets(here):
    def frame(rng, n):
        return {"table": pd.DataFrame({"z": rng.normal(size=n)}), "notes": [1]}

    def mean(table, notes, cuts):
        return {"value": table.z.mean() + notes.pop() + cuts.pop()}

    def spoil(fit, data, cuts):
        data["table"]["z"] = data["notes"].pop()
        return cuts.pop()

    methods = [{"name": mean, "cuts": [2], "label": label} for label in "ab"]
    found = here(
        generator=frame, selectors=methods, record={"name": spoil, "cuts": [5]}, grid={"n": 4}
    )
    np.testing.assert_array_equal(*found.value.transpose("selector", ...))
    assert (found.spoil == 5).all()


def test_likely_mistakes_with_a_regressions_entries_are_named(here):
    def regression(rng, n):
        return {"y": rng.normal(size=n), "X": rng.normal(size=(n, 2)), "w": np.ones(n)}

    def weighted(y, x, w):
        return {"total": np.sum(w * y)}

    with pytest.warns(UserWarning, match="'X' but no 'x'|y as an n × 1 matrix, but w") as caught:
        here(generator=regression, selectors=weighted, grid={"n": 9})
    assert len(caught) == 2


def test_a_precision_rule_says_where_it_cannot_know_the_error(here):
    def endless(u):
        return {"width": np.inf if u < 0.1 else u}

    rule = {"se": 0.001, "of": "width", "max": 5000}
    with pytest.warns(UserWarning, match="stopped without knowing the error"):
        here(generator=uniform, selectors=endless, replicates=rule, grid={"n": 1})
