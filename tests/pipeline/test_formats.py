"""Stores that earlier releases wrote. The fixtures may never change."""

import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import pipeline
from pipeline import InputError, RunError
from pipeline.store.archive import open_store
from pipeline.study.definition import load_study
from pipeline.workflows.maintenance import find_damage
from rrr_core import RankWarning
from tests.support.runs import (
    assert_same_results,
    assert_still_has,
    contents,
    rrr,
    snapshot,
    states_before_each_write,
)

FIXTURES = Path(__file__).parents[1] / "fixtures"


def unpack(name, store):
    """Unpack a fixture, and give its study."""
    with zipfile.ZipFile(FIXTURES / f"{name}.zip") as archive:
        archive.extractall(store)
    return load_study(FIXTURES / f"{name}.yaml").resolved()


@pytest.mark.parametrize("name", ["format-1", "format-2", "format-2-generator"])
def test_a_fixture_opens_unchanged_and_grows(client, store, tmp_path, monkeypatch, name):
    monkeypatch.chdir(FIXTURES)
    study = unpack(name, store)
    before, old = snapshot(store), pipeline.open_results(store).load()
    assert np.array_equal(xr.open_zarr(store).selected_rank, old.selected_rank, equal_nan=True)
    for command in ("status", "summarize", "verify"):
        assert rrr(command, store).returncode == 0
    assert snapshot(store) == before

    more = {"n": 20, "m": 9, "p": 9, "r": 1, "b0": 1} if "generator" not in study else {"n": 25}
    study |= {"replicates": 8, "selectors": [*study["selectors"], "BSW-2"]}
    study["grid"].append(more)
    grown, fresh = (
        pipeline.run(study, path, client, progress=False) for path in (store, tmp_path / "fresh")
    )
    assert xr.open_zarr(store).attrs["format_version"] == 2
    assert grown.status.all()
    assert not find_damage(open_store(store))
    for variable in set(old) - {"seconds"}:  # This also pins every random stream.
        part = tuple(map(slice, old[variable].shape))
        for found, expected in ((old, fresh[variable][part]), (grown, fresh[variable])):
            np.testing.assert_allclose(found[variable], expected, 1e-7, 1e-12, err_msg=variable)


def test_a_stop_before_any_write_of_a_migration_loses_nothing(client, store):
    study = unpack("format-1", store) | {"selectors": ["STRS"], "replicates": 6}
    study["grid"] = study["grid"][-1:]
    old = pipeline.open_results(store).selected_rank.values
    stops = states_before_each_write(
        store, lambda: pipeline.run(study, store, client, progress=False)
    )
    assert sum("migrating" in open_store(stopped).catalog.attrs for stopped in stops) >= 3
    for stopped in stops:
        assert_still_has(stopped, old)
        pipeline.run(study, stopped, client, progress=False)
        assert contents(stopped) == contents(store)


def test_format_1_is_restored_from_either_copy_of_its_catalog(store):
    unpack("format-1", store)
    (store / "_rrr/catalog.zip").unlink()
    assert list(find_damage(open_store(store))) == ["_rrr/catalog.zip"]


@pytest.mark.parametrize(
    "change",
    [{"seed": 8}, {"b0": [0.2, 0.4]}, {"sampler": "full"}, {"selectors": ["STRS", "GRS"]}, None],
)
def test_a_tile_of_another_study_is_damage(run, store, tmp_path, change):
    run()
    whole = shutil.copytree(store, tmp_path / "whole")
    if change:
        run(into=tmp_path / "other", **change)
        for path in (tmp_path / "other").rglob("*0.0*"):
            shutil.copy(path, store / path.relative_to(tmp_path / "other"))
    else:  # As a tile of format 1 would be.
        manifest = store / "_rrr/tiles/0.0"
        manifest.write_text(json.dumps({"chunks": json.loads(manifest.read_text())["chunks"]}))
    assert find_damage(open_store(store)) == {"_rrr/tiles/0.0": "from another study"}
    with pytest.raises(RunError, match="from another study"):
        pipeline.summarize(store)
    run()
    assert_same_results(store, whole)


def test_a_corrected_selector_is_never_mixed_with_its_old_cells(client, store, tmp_path):
    study = unpack("format-1-square", store) | {"replicates": 8}
    with pytest.warns(RankWarning, match="'CV' is wrong in 1 of the store's settings"):
        old = pipeline.open_results(store).selected_rank.load()
    with pytest.raises(InputError, match=r"rounding chose the rank.*label: CV-corrected"):
        pipeline.run(study, store, client, progress=False)

    study["selectors"] = ["STRS", {"name": "CV", "label": "new"}]
    grown, fresh = (
        pipeline.run(study, path, client, progress=False).selected_rank.load()
        for path in (store, tmp_path / "fresh")
    )
    assert np.array_equal(grown[:, :5, :2], old)
    assert np.array_equal(grown.sel(selector="new"), fresh.sel(selector="new"))
    assert np.array_equal(grown.sel(selector="new", q=8)[:5], old.sel(selector="CV", q=8))

    (store / "selected_rank/c.0.0.0").write_bytes(b"")
    mended = pipeline.run(study, store, client, progress=False).selected_rank.sel(selector="CV")
    assert mended.sel(q=20).isnull().all()
    assert np.array_equal(mended.sel(q=8)[:5], old.sel(selector="CV", q=8))
