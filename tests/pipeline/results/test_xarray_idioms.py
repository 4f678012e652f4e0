"""The results behave as they would with xarray's own MultiIndex."""

import pickle
import re
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import pipeline
from pipeline import InputError
from tests.support.runs import rrr, study

NOISES = {"noise": ["t6", "gaussian"]}
SHAPE = {"n": 30, "m": 8, "p": 6, **NOISES}
GRIDS = {
    "unsorted": [{**SHAPE, "r": [5, 2, 0], "b0": [0.3, 0.2]}],
    "ragged": [{**SHAPE, "r": [0, 2, 5], "b0": [0.2, 0.3], "where": "r > 0 or b0 > 0.25"}],
    "grown": [{**SHAPE, "r": [2, 5], "b0": 0.3}, {**SHAPE, "r": [0, 2, 5], "b0": [0.2, 0.3]}],
}


def t6(x):
    return x.sel(noise="t6")


def gaussian(x):
    return x.sel(noise="gaussian")


IDIOMS = {
    "difference": lambda x: t6(x) - gaussian(x),
    "relative difference": lambda x: (t6(x) - gaussian(x)) / (gaussian(x) + 1),
    "partial overlap": lambda x: x.sel(r=0) - x.sel(r=5),
    "two keys": lambda x: x.sel(r=2, b0=0.3) - x.sel(r=5, b0=0.2),
    "select a difference": lambda x: (t6(x) - gaussian(x)).sel(r=2).mean("setting"),
    "ufunc": lambda x: np.maximum(t6(x), gaussian(x)),
    "xr.where": lambda x: xr.where(t6(x) > 2, t6(x), gaussian(x)),
    "correlation": lambda x: xr.corr(t6(x), gaussian(x), "setting"),
    "concat": lambda x: xr.concat([t6(x), gaussian(x)], "law", coords="different", compat="equals"),
    "unstack": lambda x: x.unstack("setting"),
    "unstack a selection": lambda x: t6(x).unstack("setting"),
    "unstack a difference": lambda x: (t6(x) - gaussian(x)).unstack("setting"),
    "unstack a filter": lambda x: x.where(x.r > 0, drop=True).unstack("setting"),
    "unstack backwards": lambda x: x.isel(setting=slice(None, None, -1)).unstack("setting"),
    "groupby": lambda x: x.groupby("r").mean(...),
    "groupby a selection": lambda x: t6(x).groupby("b0").mean(...),
    "groupby two": lambda x: x.reset_index("setting").groupby(["r", "b0"]).mean(...),
    "anomaly": lambda x: x.groupby("r") - x.groupby("r").mean(...),
    "sortby": lambda x: x.sortby(["b0", "r"]),
    "loc": lambda x: x.loc[{"r": 2}],
    "reindex_like": lambda x: x.isel(setting=[0, 3]).reindex_like(x),
    "outer join": lambda x: xr.align(x[:3], x[2:], join="outer")[0],
    "weighted": lambda x: x.weighted(x.r).mean("setting"),
    "stack": lambda x: x.stack(cell=["replicate", "selector"]).mean("cell"),
    "pickle": lambda x: t6(pickle.loads(pickle.dumps(x))),
    "pandas": lambda x: t6(x).mean("replicate").to_series().groupby(["r", "b0"]).mean().to_xarray(),
}


@pytest.fixture(scope="module", params=GRIDS)
def location(request, client, tmp_path_factory):
    store = tmp_path_factory.mktemp("idioms") / "store.zarr"
    for grid in GRIDS[request.param]:
        changes = study(grid=grid, replicates=12, record=["noise_spectrum", "fit_error"])
        pipeline.run(changes, store, client, progress=False)
    return store


@pytest.fixture
def results(location):
    return pipeline.open_results(location)


def with_stock_index(location, levels):
    plain = xr.open_zarr(location).selected_rank.drop_vars("sampler").load()
    return (
        plain.assign_coords(replicate=plain.replicate)
        .drop_vars("setting")
        .set_index(setting=levels)
    )


@pytest.mark.parametrize("lazy", [True, False])
def test_idioms_give_what_a_stock_index_gives(location, results, lazy):
    ours = results.selected_rank if lazy else results.selected_rank.load()
    stock = with_stock_index(location, ours.indexes["setting"].names)
    for name, idiom in IDIOMS.items():
        found, expected = idiom(ours).compute(scheduler="sync"), idiom(stock)
        assert found.notnull().any(), name
        assert found.dims == expected.dims, name
        for dim, index in expected.indexes.items():
            assert dim not in found.dims or list(found.indexes[dim]) == list(index), name
        np.testing.assert_allclose(found, expected, 1e-6, err_msg=name)
    assert not (ours - stock).any()
    assert (ours - stock).size == ours.size


def test_a_selected_key_can_still_be_read_grouped_by_and_selected(results):
    part = results.selected_rank.sel(r=5)
    assert part.r.values.tolist() == [5] * 4
    assert part.groupby("r").mean(...).r.values.tolist() == [5]
    assert part.sel(r=5).sizes == part.sizes
    assert part.sel(b0=0.1 + 0.2, noise=["gaussian", "t6"]).noise.values.tolist() == [
        "gaussian",
        "t6",
    ]


def test_arrays_on_one_dimension_select_points(results):
    points = {
        "r": xr.DataArray([5, 2], {"point": ["a", "b"]}),
        "b0": xr.DataArray([0.2, 0.3], dims="point"),
    }
    found = results.selected_rank.sel(**points, noise="t6")
    assert found.sizes["point"] == 2
    assert np.array_equal(found.sel(point="b"), results.selected_rank.sel(r=2, b0=0.3, noise="t6"))
    with pytest.raises(ValueError, match="each point must name one"):
        results.sel(points)


def test_selections_can_be_saved(results, tmp_path):
    one = results.sel(r=5, b0=0.2, noise="t6").drop_vars("setting")
    for index, part in enumerate([one, results.sel(r=5).reset_index("setting")]):
        part.to_netcdf(tmp_path / f"{index}.nc", engine="scipy")
        saved = xr.load_dataset(tmp_path / f"{index}.nc", engine="scipy")
        assert np.array_equal(saved.selected_rank, part.selected_rank)
        assert np.array_equal(saved.noise, part.noise)


@pytest.mark.parametrize(
    "selection",
    [{}, {"r": [5, 0]}, {"noise": "t6", "selector": "STRS"}, {"r": 2, "b0": 0.3, "noise": "t6"}],
)
def test_a_summary_of_a_selection_is_that_selection_of_the_summary(location, results, selection):
    found = pipeline.summarize(results.sel(selection))
    expected = pipeline.summarize(location).sel(selection)
    assert list(found) == list(expected)
    xr.testing.assert_allclose(found, expected)


def test_a_summary_of_some_replicates(location, results):
    found = pipeline.summarize(results.isel(replicate=slice(5)), lazy=True)
    assert found.recovery_rate.chunks
    assert np.allclose(
        found.recovery_rate, (results.selected_rank == results.r)[:, :5].mean("replicate")
    )
    assert (pipeline.summarize(results.where(results.replicate < 3)).n_done == 3).all()
    assert (pipeline.summarize(xr.open_zarr(location)).n_done == 12).all()
    for unfit, message in (
        (results.selected_rank, "one variable"),
        (results.isel(replicate=0), "no replicate"),
    ):
        with pytest.raises(InputError, match=message):
            pipeline.summarize(unfit)


@pytest.mark.parametrize("folder", [".", "store.zarr"])
def test_a_zipped_store_is_read_but_never_written(location, results, tmp_path, folder):
    top = location if folder == "." else location.parent
    zipped = shutil.make_archive(tmp_path / "store", "zip", top, folder)
    xr.testing.assert_identical(pipeline.open_results(zipped).load(), results.load())
    assert rrr("summarize", zipped).stdout == rrr("summarize", location).stdout
    assert rrr("verify", zipped).stdout == "No damage.\n"
    with pytest.raises(InputError, match="Unpack it first"):
        pipeline.run(study(), zipped)


@pytest.mark.parametrize("top", ["", "store.zarr\\"])
def test_a_store_zipped_with_backslashes_is_read(location, results, tmp_path, top):
    with zipfile.ZipFile(tmp_path / "store.zip", "w") as archive:
        for path in location.rglob("*"):
            name = top + "\\".join(path.relative_to(location).parts)
            archive.writestr(*(name, path.read_bytes()) if path.is_file() else (f"{name}\\", b""))
    xr.testing.assert_identical(pipeline.open_results(archive.filename).load(), results.load())
    assert rrr("verify", archive.filename).stdout == "No damage.\n"


def test_no_private_module_of_xarray_is_used():
    sources = [path.read_text() for path in Path(pipeline.__file__).parent.rglob("*.py")]
    assert set(re.findall(r"from (xarray\S*) import", "".join(sources))) == {"xarray.indexes"}
