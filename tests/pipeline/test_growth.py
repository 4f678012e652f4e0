import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import pipeline
from pipeline import InputError
from pipeline.execution import worker
from pipeline.store.archive import open_store
from pipeline.store.storage import FolderStorage
from pipeline.study.definition import load_study
from pipeline.workflows.maintenance import find_damage
from rrr_core import RankWarning
from tests.support.runs import assert_same_results, snapshot

FIXTURES = Path(__file__).parents[1] / "fixtures"
GROWN = {
    "replicates": 150,
    "selectors": ["SSTRS", "BSW-1.1", "STRS", "KF-CV", "GRS"],
    "noise": ["gaussian", "t6"],
    "p": [6, 8],
}


@pytest.fixture
def computed_cells(monkeypatch):
    cells, simulate = [], worker._simulate

    def counting(job, truth, span):
        cells.append(len(span.replicates) * len(span.columns))
        return simulate(job, truth, span)

    monkeypatch.setattr(worker, "_simulate", counting)
    return cells


@pytest.mark.parametrize("record", [[], ["fit_error", "spectrum"]])
def test_growth_computes_only_new_cells_and_equals_a_fresh_run(
    run, store, tmp_path, small_tiles, computed_cells, record
):
    run(record=record)
    computed_cells.clear()
    run(record=record, **GROWN)
    assert sum(computed_cells) == 24 * 150 * 5 - 6 * 40 * 2
    run(into=tmp_path / "fresh", record=record, **GROWN)
    assert_same_results(store, tmp_path / "fresh")
    assert xr.open_zarr(store).selected_rank.notnull().all()


def test_removing_deletes_nothing(run, store, computed_cells):
    before = run(record="fit_error").load()
    computed_cells.clear()
    after = run(replicates=10, selectors=["BSW-1.1"], r=2).load()
    assert not computed_cells
    assert after.equals(before)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 8}, "seed is 8, but the store's is 7"),
        ({"sampler": "full"}, "drawn by spectral. Set 'sampler: spectral'"),
        ({"record": "tightness"}, "record adds tightness"),
        ({"selectors": [{"name": "STRS", "eps": 0.1}]}, "eps is 0.1, but was 0.05.*new label"),
        ({"selectors": [{"name": "GRS", "label": "STRS"}]}, "now GRS, but was STRS"),
    ],
)
def test_a_change_that_would_mix_results_is_refused(run, store, change, message):
    run()
    before = snapshot(store)
    with pytest.raises(InputError, match=message):
        run(**change)
    assert snapshot(store) == before


class Crash(BaseException):
    pass


@pytest.mark.parametrize("extending", [False, True])
def test_a_stop_before_any_single_write_loses_nothing(run, tmp_path, monkeypatch, extending):
    """Every write of a creation, and of an extension, is in turn the one that never happens."""
    target = {"replicates": 60, "r": [0, 2, 5, 6], "selectors": ["STRS", "BSW-1.1", "GRS"]}
    run(into=tmp_path / "fresh", **target)
    old = run(into=tmp_path / "old").selected_rank.values
    write, left = FolderStorage.write, [0]

    def failing(self, key, data, writer):
        left[0] -= "locks" not in key
        if left[0] < 0:
            raise pipeline.RunError("stopped here")
        write(self, key, data, writer)

    for allowed in range(200):
        store = tmp_path / str(allowed)
        if extending:
            shutil.copytree(tmp_path / "old", store)
        left[0] = allowed
        with monkeypatch.context() as patch:
            patch.setattr(FolderStorage, "write", failing)
            try:
                run(into=store, **target)
                break
            except pipeline.RunError:
                pass
        if extending:
            for results in (pipeline.open_results(store), xr.open_zarr(store)):
                assert np.array_equal(results.selected_rank[:6, :40, :2], old)
        run(into=store, **target)
        assert_same_results(store, tmp_path / "fresh")
        assert not find_damage(open_store(store))
    assert 30 < allowed < 199


def test_a_store_of_format_1_opens_and_extends(client, store, tmp_path):
    with zipfile.ZipFile(FIXTURES / "format-1.zip") as archive:
        archive.extractall(store)
    assert not find_damage(open_store(store))
    old = pipeline.open_results(store).load()
    assert np.array_equal(xr.open_zarr(store).selected_rank, old.selected_rank, equal_nan=True)

    study = load_study(FIXTURES / "format-1.yaml").resolved()
    fresh = pipeline.run(study, tmp_path / "fresh", client, progress=False)
    for name in old:  # This also pins every random stream.
        np.testing.assert_allclose(old[name], fresh[name], rtol=1e-7, atol=1e-12, err_msg=name)

    study["grid"].append({"n": 20, "m": 9, "p": 9, "r": 1, "b0": 1})
    study |= {"replicates": 12, "selectors": [*study["selectors"], "BSW-2"]}
    extended, fresh = (
        pipeline.run(study, path, client, progress=False) for path in (store, tmp_path / "again")
    )
    assert np.array_equal(extended.selected_rank, fresh.selected_rank, equal_nan=True)
    assert extended.status.all()


def test_a_corrected_selector_is_never_mixed_with_its_old_cells(client, store, tmp_path):
    with zipfile.ZipFile(FIXTURES / "format-1-square.zip") as archive:
        archive.extractall(store)
    with pytest.warns(RankWarning, match="'CV' is wrong in 1 of the store's settings"):
        old = pipeline.open_results(store).selected_rank.load()
    study = load_study(FIXTURES / "format-1-square.yaml").resolved() | {"replicates": 8}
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
