"""Masks, nulls, infinities and lists as values of grid keys."""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pipeline.results.dataset import setting_coordinates


def numbered(**grid):
    table = pd.DataFrame(itertools.product(*grid.values()), columns=list(grid))
    coords = setting_coordinates(table, list(grid))
    return xr.DataArray(np.arange(len(table)), coords, "setting"), table


X, TABLE = numbered(
    r=[0, 1, 4, 5],
    k=[np.nan, 0.1 + 0.2, 2, np.inf],
    flag=[True, False],
    lags=["null", "[1, 2]", "auto"],
)


@pytest.mark.parametrize(
    ("labels", "query"),
    [
        ({"r": X.r > 3}, "r > 3"),
        ({"r": X.r.values > 3}, "r > 3"),
        ({"r": X.r > 9}, "r > 9"),
        ({"r": X.r > 3, "k": X.k < 3}, "r > 3 and k < 3"),
        ({"r": X.r > 3, "k": 2, "lags": ["auto"]}, "r > 3 and k == 2 and lags == 'auto'"),
        ({"r": X.r > 9, "k": 2}, "r > 9"),
        ({"setting": X.r > 3}, "r > 3"),
        ({"flag": ~X.flag}, "not flag"),
        ({"flag": X.flag.values}, "flag"),
        ({"flag": True}, "flag"),
        ({"flag": False}, "not flag"),
        ({"flag": [True, False]}, "r >= 0"),
        ({"k": None}, "k != k"),
        ({"k": np.nan}, "k != k"),
        ({"k": np.inf}, "k > 2"),
        ({"k": [None, 2]}, "k != k or k == 2"),
        ({"k": slice(None, 0.3)}, "k < 1"),
        ({"k": slice(2, None)}, "k >= 2"),
        ({"lags": None}, "lags == 'null'"),
        ({"lags": "[1, 2]"}, "lags == '[1, 2]'"),
        ({"lags": [[1, 2], None]}, "lags != 'auto'"),
    ],
)
def test_a_selection_has_the_rows_that_pandas_finds(labels, query):
    assert sorted(X.sel(labels).values) == list(TABLE.query(query).index)


def test_null_is_a_value_like_any_other():
    assert X.sel(r=0, k=None, flag=True, lags=None).item() == 0
    assert X.sel(r=0, k=[2, None], flag=True, lags=None).values.tolist() == [12, 0]
    assert (X.sel(k=np.inf) - X.sel(k=None)).values.tolist() == [18] * 24
    assert (X.sel(r=1) - X.sel(r=0)[::-1]).sel(k=None).values.tolist() == [24] * 6


@pytest.mark.parametrize(
    "label",
    [True, np.False_, [True, False], np.array([True]), xr.DataArray([True], dims="point")],
)
def test_any_other_boolean_for_a_number_is_refused(label):
    with pytest.raises(ValueError, match="r holds numbers"):
        X.sel(r=label)


@pytest.mark.parametrize("part", [slice(5), slice(None, None, -1)])
def test_a_mask_for_other_settings_is_refused(part):
    with pytest.raises(ValueError, match="is for other settings"):
        X[part].sel(r=X.r > 3)


def test_two_booleans_are_values_unless_they_lie_along_the_settings():
    x, _ = numbered(flag=[True, False], n=[5])
    assert x.sel(flag=np.array([False, True])).values.tolist() == [1, 0]
    assert x.sel(flag=~x.flag).values.tolist() == [1]
