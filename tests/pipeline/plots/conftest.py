import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pipeline
from pipeline.results.dataset import setting_coordinates


def sample(rng, n, shift, law, cap):
    values = rng.normal(size=n) if law == "normal" else rng.laplace(size=n)
    return {"values": shift + np.clip(values, -(cap or 9), cap or 9)}


def mean(values):
    return {"estimate": values.mean(), "positive": values.mean() > 0, "head": values[:3]}


def first(values):
    return {"estimate": values[0], "positive": values[0] > 0}


@pytest.fixture(scope="session")
def results(tmp_path_factory):
    """A study without ranks, with a text key and a null, in memory."""
    grid = {"n": [4, 8, 16], "shift": [0, 1], "law": ["normal", r"$\oops{$"], "cap": [None, 1]}
    study = {"replicates": 12, "generator": sample, "selectors": [mean, first], "grid": grid}
    store = tmp_path_factory.mktemp("plots") / "store.zarr"
    return pipeline.run(study, store, workers=0, progress=False).compute()


@pytest.fixture
def made_up():
    """A summary of the variable ``loss`` over a table of settings."""

    def made_up(table, loss, error=0.01, selectors=("A",)):
        table = pd.DataFrame(table).reset_index(drop=True)
        values = np.asarray(loss, float).reshape(len(table), -1) + np.zeros(len(selectors))
        dims = "setting", "selector"
        summary = xr.Dataset(
            {"loss": (dims, values), "loss_se": (dims, np.full(values.shape, error))},
            setting_coordinates(table.assign(setting_id=table.index), list(table)),
            {"grid_keys": json.dumps(list(table))},
        )
        return summary.assign_coords(selector=list(selectors))

    return made_up
