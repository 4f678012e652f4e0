"""Summaries and results with known values, made without a run."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from pipeline.results.dataset import setting_coordinates


def full_grid(**keys):
    return pd.MultiIndex.from_product(keys.values(), names=keys).to_frame(index=False)


def on_grid(grid, variables):
    coordinates = setting_coordinates(grid.assign(setting_id=range(len(grid))), list(grid))
    dataset = xr.Dataset(variables, coordinates, {"grid_keys": json.dumps(list(grid))})
    return dataset.assign_coords(selector=list("ABCDEFGH"[: dataset.sizes["selector"]]))


def summary_of(grid, values, errors):
    dims = "setting", "selector"
    errors = np.broadcast_to(errors, values.shape).astype(float)
    return on_grid(grid, {"mean_loss": (dims, values), "mean_loss_se": (dims, errors)})


def results_with(**outputs):
    """Arrays of (setting, replicate, selector), on a grid of one key."""
    variables = {k: (("setting", "replicate", "selector"), v) for k, v in outputs.items()}
    return on_grid(full_grid(case=range(len(next(iter(outputs.values()))))), variables)
