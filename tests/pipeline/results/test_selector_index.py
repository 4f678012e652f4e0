"""Varied options can be selected, and the rest is as with plain coordinates."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pipeline.results.dataset import setting_coordinates
from pipeline.results.selector_index import selector_coordinates
from pipeline.store.catalog.options import option_columns

VARIED = {
    "STRS(eps=0.05)": {"selector_name": "STRS", "eps": 0.05},
    "STRS(eps=0.3)": {"selector_name": "STRS", "eps": 0.3},
    "GRS(eps=0.05)": {"selector_name": "GRS", "eps": 0.05},
    "a(null)": {"selector_name": "a", "eps": None, "k": [1, 2], "fast": True},
    "a(auto)": {"selector_name": "a", "eps": 1, "k": "auto", "fast": False},
    "b(k=0.3)": {"selector_name": "b", "k": 0.3},
}
LABELS = [*VARIED, "CV"]
TABLE = pd.DataFrame({"r": [0, 0, 2, 2], "b0": [0.1, 0.2] * 2})
VALUES = np.random.default_rng(0).normal(size=(4, len(LABELS)))
BARE = xr.DataArray(VALUES, setting_coordinates(TABLE, ["r", "b0"]), ["setting", "selector"], "v")
X = BARE.assign_coords(selector_coordinates(LABELS, VARIED))
STOCK = BARE.assign_coords(
    selector=np.array(LABELS, object),
    **{name: ("selector", column) for name, column in option_columns(LABELS, VARIED).items()},
)
WEIGHTS = xr.DataArray(np.arange(7.0), {"selector": LABELS})


def test_without_varied_options_there_are_only_labels():
    expected = xr.Coordinates({"selector": np.array(LABELS, object)})
    assert selector_coordinates(LABELS, {}).identical(expected)
    assert selector_coordinates(LABELS, {})["selector"].dtype == object
    assert option_columns(LABELS, {}) == {}


def test_columns_are_numbers_or_text():
    columns = option_columns(LABELS, VARIED)
    assert [column.dtype for column in columns.values()] == [object, float, object, object]
    assert list(columns["selector_name"]) == ["STRS", "STRS", "GRS", "a", "a", "b", "CV"]
    np.testing.assert_equal(columns["eps"], [0.05, 0.3, 0.05, np.nan, 1, np.nan, np.nan])
    assert list(columns["k"]) == ["", "", "", "[1, 2]", "auto", "0.3", ""]
    assert list(columns["fast"]) == ["", "", "", "true", "false", "", ""]


@pytest.mark.parametrize(
    ("labels", "positions"),
    [
        ({"selector_name": "STRS", "eps": 0.05}, 0),
        ({"selector_name": "STRS"}, [0, 1]),
        ({"selector_name": "CV"}, 6),
        ({"selector": "STRS(eps=0.3)"}, 1),
        ({"selector": ["CV", "a(auto)"]}, [6, 4]),
        ({"eps": 0.05}, [0, 2]),
        ({"eps": 0.1 + 0.2}, 1),
        ({"eps": [0.3]}, [1]),
        ({"eps": [1, 0.05]}, [4, 0, 2]),
        ({"eps": slice(0.1 + 0.2, None)}, [1, 4]),
        ({"eps": X.eps < 0.5, "selector_name": "STRS"}, [0, 1]),
        ({"eps": None}, 3),
        ({"eps": np.nan}, [3, 5, 6]),
        ({"k": 0.1 + 0.2}, 5),
        ({"k": slice(0, 1)}, [5]),
        ({"k": ["auto", "[1, 2]"]}, [4, 3]),
        ({"fast": True}, 3),
        ({"fast": [False, True]}, [4, 3]),
    ],
)
def test_options_are_selected_beside_grid_keys(labels, positions):
    xr.testing.assert_identical(X.sel(**labels, r=2), X.sel(r=2).isel(selector=positions))
    assert np.array_equal(X.sel(labels), VALUES[:, positions])


def test_points_and_values_that_are_not_there():
    names, eps = (xr.DataArray(one, dims="point") for one in (["GRS", "STRS"], [0.05, 0.3]))
    assert np.array_equal(X.sel(selector_name=names, eps=eps), VALUES[:, [2, 1]])
    for labels in ({"eps": 0.07}, {"eps": True}, {"selector_name": "GRS", "eps": 0.3}):
        with pytest.raises(KeyError, match="no selector has"):
            X.sel(labels)


def released(x):
    return x.reset_index("selector_name") if "selector_name" in x.xindexes else x


IDIOMS = {
    "isel": lambda x: x.isel(selector=[4, 0, 2]),
    "isel by an array": lambda x: x.isel(selector=xr.DataArray([2, 0], dims="selector")),
    "less one": lambda x: x - x.sel(selector="CV", drop=True),
    "different subsets": lambda x: x[:, :4] - x[:, [5, 2, 0]],
    "another order": lambda x: x[:, ::-1] + x,
    "outer join": lambda x: x[:, :2].combine_first(x[:, 1:4]).sel(selector=LABELS[:4]),
    "times plain": lambda x: x * WEIGHTS,
    "plain times": lambda x: WEIGHTS * x,
    "a part times plain": lambda x: x[:, [2, 0]] * WEIGHTS[::-1],
    "selected to match": lambda x: WEIGHTS[[2, 0]] * x.sel(selector=WEIGHTS[[2, 0]].selector),
    "concat": lambda x: xr.concat([x[:, 4:], x[:, :3]], "selector"),
    "concat cases": lambda x: xr.concat([x, 2 * x], "case"),
    "sortby": lambda x: x.sortby(["eps", "selector_name"]),
    "roll": lambda x: x.roll(selector=2, roll_coords=True),
    "drop_sel": lambda x: x.drop_sel(selector="CV"),
    "where": lambda x: x.where(x.eps < 0.5),
    "where, dropping": lambda x: x.where(x.eps < 0.5, drop=True),
    "group and map": lambda x: x.groupby("selector_name").map(lambda one: one - one.mean()),
    "anomaly": lambda x: x.groupby("selector_name") - x.groupby("selector_name").mean(),
    "dataset": lambda x: xr.Dataset({"a": x.reset_index("setting")}).assign(b=WEIGHTS).a,
    "copy": lambda x: x.copy(deep=True).chunk().compute(scheduler="sync"),
    "pickle": lambda x: pickle.loads(pickle.dumps(x)),
}
WITHOUT_THE_DIMENSION = {
    "groupby": lambda x: x.groupby("selector_name").mean(),
    "groupby an option": lambda x: x.groupby("eps").mean(),
    "mean": lambda x: x.mean("selector"),
    "idxmax": lambda x: x.idxmax("selector"),
    "stack": lambda x: x.reset_index("setting").stack(cell=["setting", "selector"]),
    "swap_dims": lambda x: released(x[:, :2]).swap_dims(selector="eps").sel(eps=0.3),
    "rename": lambda x: x.rename(selector="rival", eps="e").isel(rival=[1, 0]),
}


@pytest.mark.parametrize("name", IDIOMS | WITHOUT_THE_DIMENSION)
def test_idioms_give_what_plain_coordinates_give(name):
    idiom = (IDIOMS | WITHOUT_THE_DIMENSION)[name]
    found, expected = idiom(X), idiom(STOCK)
    assert found.variable.equals(expected.variable)
    for key in expected.coords:
        assert found[key].variable.equals(expected[key].variable), key
    if name in IDIOMS:
        assert found.sel(selector_name="GRS", eps=0.05).selector == "GRS(eps=0.05)"


def test_options_are_never_left_behind_by_their_labels():
    for attempt in (
        lambda: WEIGHTS[::-1] * X,
        lambda: X * WEIGHTS[:2],
        lambda: X.reindex(selector=LABELS[::-1]),
    ):
        with pytest.raises(ValueError, match="Select them first"):
            attempt()


def test_tables_and_files(tmp_path):
    table = STOCK.to_dataframe()
    pd.testing.assert_frame_equal(X.to_dataframe(), table[["v"]])
    pd.testing.assert_frame_equal(released(X).to_dataframe(), table, check_like=True)
    assert list(X.indexes["selector"]) == LABELS
    assert "eps" in repr(X)
    X.reset_index("setting").to_netcdf(tmp_path / "x.nc", engine="scipy")
    saved = xr.load_dataarray(tmp_path / "x.nc", engine="scipy")
    xr.testing.assert_equal(saved, STOCK.reset_index("setting"))
