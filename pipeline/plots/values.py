"""The values that a figure shows, as a flat table."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pipeline.errors import InputError
from pipeline.plots import panels
from pipeline.results.comparisons import average_draws
from pipeline.results.tables import (
    grid_keys,
    key_text,
    long_table,
    with_dimensions,
)
from rrr_core.base.exceptions import suggest
from rrr_core.simulation.built_in import METRICS

_RECORDED_BY = {
    "conjecture_ratio": "noise_spectrum",
    **{f"mean_{output.name}": name for name, one in METRICS.items() for output in one.outputs},
}


def figure_table(
    summary: xr.Dataset, y: str, along: str = "selector", averaged: bool = True
) -> pd.DataFrame:
    summary = with_dimensions(summary)
    require(y, summary.data_vars)
    if averaged and len(grid_keys(summary)) > 1 and len(np.unique(summary.get("draw", 0))) > 1:
        summary = average_draws(summary)
    if along == "selector" and (index := index_of(summary, y)):
        names = [
            name
            for name in (y, f"{y}_se", f"{y}_low", f"{y}_high", f"{y}_low_se")
            if name in summary
        ]
        entries = [
            long_table(summary[names].sel({index: at})).assign(**{index: at})
            for at in summary[index].to_numpy()
        ]
        table = pd.concat(entries, ignore_index=True)
    else:
        table = long_table(summary, along)
        table["position"] = table.index // summary.sizes[along]
    for key in (key for key in panels.users_keys(table) if key in table):
        # Flags, null and infinity have no place on a numeric axis.
        if (kind := table[key].dtype.kind) == "b" or (
            kind == "f" and not np.isfinite(table[key]).all()
        ):
            table[key] = table[key].map(key_text)
    table[y] = table[y].where(np.isfinite(table[y]))
    return table


def index_of(summary: xr.Dataset, y: str) -> str:
    """The dimension of a vector's entries, or nothing."""
    return next((str(dim) for dim in summary[y].dims if dim not in ("setting", "selector")), "")


def require(name: str, known: Any) -> str:
    if name not in known and name in _RECORDED_BY:
        raise InputError(f"this needs a study with 'record: [{_RECORDED_BY[name]}]'.")
    if name not in known:
        raise InputError(f"this summary has no '{name}'. {suggest(name, map(str, known))}")
    return name
