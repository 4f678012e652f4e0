"""Summaries as flat tables."""

import json
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd
import xarray as xr

from pipeline.results.dataset import setting_coordinates
from pipeline.store.catalog.contents import as_given
from rrr_core.simulation.paper_model.setting import PAPER_KEYS

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def grid_keys(dataset: xr.Dataset) -> list[str]:
    """The names of the grid's keys: a user's generator's, or else the paper's."""
    return list(json.loads(dataset.attrs.get("grid_keys", "null")) or PAPER_KEYS)


def settings_table(dataset: xr.Dataset) -> pd.DataFrame:
    """The coordinates along ``setting``, one row for each. Its ``attrs`` name the grid's keys."""
    names = [n for n, c in dataset.coords.items() if c.dims == ("setting",) and n != "setting"]
    table = pd.DataFrame({name: dataset[name].to_numpy() for name in names})
    table.attrs["grid_keys"] = grid_keys(dataset)
    return table


def is_papers_model(table: pd.DataFrame) -> bool:
    return "snr_given" in table


def given_parameters(table: pd.DataFrame) -> pd.DataFrame:
    """The grid's parameters as the study gave them, with NaN for a derived b0 or snr."""
    return as_given(table, table.attrs["grid_keys"])


def varying_parameters(table: pd.DataFrame) -> list[str]:
    return [key for key, count in given_parameters(table).nunique().items() if count > 1]


def fixed_parameters(table: pd.DataFrame) -> str:
    """The parameters with one value throughout, leaving out unremarkable defaults."""
    given = given_parameters(table)
    values = {key: given[key].dropna().iloc[0] for key in given if given[key].nunique() == 1}
    plain = [k for k in values if is_papers_model(table) and values[k] == PAPER_KEYS[k].default]
    shown = [key for key in values if key == "noise" or key not in plain]
    return ", ".join(f"{key} = {short(values[key])}" for key in shown)


def with_dimensions(summary: xr.Dataset) -> xr.Dataset:
    """Put back ``setting`` and ``selector``, if a selection has reduced them to single values."""
    if "setting" not in summary.dims:
        scalars = [
            k for k, c in summary.coords.items() if not c.dims and k not in ("selector", "j")
        ]
        table = pd.DataFrame({k: [summary[k].item()] for k in scalars if k != "setting"})
        summary = summary.drop_vars(scalars).expand_dims("setting")
        summary = summary.assign_coords(setting_coordinates(table, grid_keys(summary)))
    if "selector" in summary.coords and "selector" not in summary.dims:
        summary = summary.expand_dims("selector")
    return summary


def long_table(dataset: xr.Dataset, along: str = "selector") -> pd.DataFrame:
    """One row for each setting and value of ``along``, with every variable over those two."""
    settings, labels = settings_table(dataset), dataset[along].to_numpy()
    columns = {
        str(name): values.broadcast_like(dataset[along])
        .transpose("setting", along)
        .to_numpy()
        .ravel()
        for name, values in dataset.data_vars.items()
        if set(values.dims) in ({"setting"}, {"setting", along})
    }
    repeated = settings.loc[settings.index.repeat(len(labels))].reset_index(drop=True)
    added = pd.DataFrame({along: np.tile(labels, len(settings)), **columns}, copy=False)
    table = pd.concat([repeated, added], axis=1)
    table.attrs = settings.attrs
    return table


def write_csv(table: pd.DataFrame, path: Path | TextIO) -> None:
    """Save a table. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def as_text(value: object) -> object:
        return (
            f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
        )

    safe = table.rename(columns=as_text)
    for position, dtype in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            safe.isetitem(position, table.iloc[:, position].astype("category").map(as_text))
    if isinstance(path, Path):
        path.parent.mkdir(parents=True, exist_ok=True)
    safe.to_csv(path, index=False)


def short(value: object, digits: int = 6) -> str:
    if isinstance(value, float):
        return "-" if np.isnan(value) else f"{value:.{digits}g}"
    return str(value)
