import json
import warnings

import numpy as np
import pytest
import xarray as xr

import pipeline
from pipeline import InputError
from rrr_core import select_rank
from rrr_core.simulation.built_in import METRICS
from tests.support.problems import sample
from tests.support.runs import snapshot

RAGGED = [
    {"n": 30, "m": 8, "p": 6, "r": [0, 2], "b0": 0.3, "noise": ["gaussian", "t5"]},
    {"n": 12, "m": 9, "r": 1, "b0": 1.0, "model": "denoising"},
]


@pytest.mark.parametrize("consolidated", [None, False])
def test_plain_xarray_reads_the_same_without_a_warning(run, store, small_tiles, consolidated):
    ours = run(
        grid=RAGGED, record=list(METRICS), selectors=["STRS", {"name": "BSW-1", "label": "é ✓"}]
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plain = xr.open_zarr(store, consolidated=consolidated).load()
    assert plain.selected_rank.dims == ("setting", "replicate", "selector")
    assert set(plain) == set(ours)
    for name in set(plain.variables) - {"setting"}:
        np.testing.assert_array_equal(plain[name].values.tolist(), ours[name].values.tolist())
    assert plain.selected_rank.dtype == ours.selected_rank.dtype
    assert plain.attrs["format_version"] == 3
    assert json.loads(plain.attrs["study"])["seed"] == 7

    skipped = plain.isel(setting=-1).sel(selector="é ✓")
    assert skipped.selected_rank.isnull().all()
    assert (skipped.status == 3).all()


@pytest.mark.parametrize("sampler", ["spectral", "full"])
def test_stored_ranks_are_those_of_select_rank(run, sampler):
    one = run(sampler=sampler).sel(r=5, b0=0.3, selector="STRS").load()
    batch, truth = sample(sampler, 40, seed=7, n=30, m=8, q=6, r=5, b0=0.3)
    results = [select_rank(y, truth.design.x, center=False) for y in batch.y]
    assert len({result.rank for result in results}) > 1
    assert list(one.selected_rank) == [result.rank for result in results]
    assert list(one.final_lambda) == [result.lambdas[-1] for result in results]
    assert list(one.steps) == [len(result.lambdas) for result in results]
    assert (one.d_r, one.snr, one.sampler) == (truth.d_r, truth.snr, sampler)


def test_selecting_by_parameters(run):
    results = run()
    assert results.selected_rank.chunks is not None
    assert results.sel(r=5, b0=0.1 + 0.2).selected_rank.dims == ("replicate", "selector")
    assert list(results.sel(r=[5, 0], b0=0.2).r) == [5, 0]
    assert list(results.sel(r=slice(1, 5)).sel(b0=0.3).r) == [2, 5]
    assert results.selected_rank.unstack("setting").squeeze().sizes["r"] == 3
    assert list(results.selected_rank.groupby("b0").mean(...).b0) == [0.2, 0.3]
    with pytest.raises(KeyError, match="no setting has r = 3"):
        results.sel(r=3)


def test_a_second_run_changes_no_file(run, store):
    run()
    before = snapshot(store)
    run()
    assert snapshot(store) == before


@pytest.mark.parametrize("kind", ["folder", "zarr", "file"])
def test_what_is_not_a_store_is_left_alone(run, store, tmp_path, kind):
    if kind == "file":
        store.write_text("mine")
    elif kind == "zarr":
        xr.Dataset({"a": ("x", [1])}).to_zarr(store, consolidated=False)
    else:
        store.mkdir()
        (store / "thesis.tex").write_text("mine")
    before = snapshot(tmp_path), sorted(tmp_path.rglob("*"))
    with pytest.raises(InputError, match=r"not a store|is a file"):
        run()
    assert (snapshot(tmp_path), sorted(tmp_path.rglob("*"))) == before


def test_a_newer_format_is_refused(run, store):
    run()
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["format_version"] += 1
    (store / "zarr.json").write_text(json.dumps(root))
    for use in (pipeline.open_results, pipeline.summarize, run):
        with pytest.raises(InputError, match=r"newer.*Upgrade"):
            use(store)
