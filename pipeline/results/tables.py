"""Summaries as flat tables."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from pipeline.results.dataset import setting_coordinates
from pipeline.study.grid import PARAMETERS
from rrr_core.simulation.setting import Setting

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def settings_table(dataset: xr.Dataset) -> pd.DataFrame:
    """The coordinates along ``setting``, one row for each."""
    names = [n for n, c in dataset.coords.items() if c.dims == ("setting",) and n != "setting"]
    return pd.DataFrame({name: dataset[name].to_numpy() for name in names})


def given_parameters(table: pd.DataFrame) -> pd.DataFrame:
    """The grid's parameters as the study gave them, with NaN for a derived b0 or snr."""
    by_snr = table["snr_given"]
    given = table[[key for key in PARAMETERS if key in table]]
    return given.assign(b0=table["b0"].mask(by_snr), snr=table["snr"].where(by_snr))


def varying_parameters(table: pd.DataFrame) -> list[str]:
    return [key for key, count in given_parameters(table).nunique().items() if count > 1]


def fixed_parameters(table: pd.DataFrame) -> str:
    """The parameters with one value throughout, leaving out unremarkable defaults."""
    given = given_parameters(table)
    values = {key: given[key].dropna().iloc[0] for key in given if given[key].nunique() == 1}
    shown = [k for k in values if k == "noise" or values[k] != Setting._field_defaults.get(k)]
    return ", ".join(f"{key} = {short(values[key])}" for key in shown)


def with_dimensions(summary: xr.Dataset) -> xr.Dataset:
    """Put back ``setting`` and ``selector``, if a selection has reduced them to single values."""
    if "setting" not in summary.dims:
        scalars = [
            k for k, c in summary.coords.items() if not c.dims and k not in ("selector", "j")
        ]
        table = pd.DataFrame({k: [summary[k].item()] for k in scalars if k != "setting"})
        summary = summary.drop_vars(scalars).expand_dims("setting")
        summary = summary.assign_coords(setting_coordinates(table))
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
    return pd.concat([repeated, added], axis=1)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Save a table. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def as_text(value: object) -> object:
        return (
            f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
        )

    safe = table.rename(columns=as_text)
    for position, dtype in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            safe.isetitem(position, table.iloc[:, position].astype("category").map(as_text))
    path.parent.mkdir(parents=True, exist_ok=True)
    safe.to_csv(path, index=False)


def recovery_text(summary: xr.Dataset, most_rows: int = 200) -> str:
    """Recovery rates as aligned text, with a row per setting and a column per selector."""
    settings = settings_table(summary)
    varying, given = varying_parameters(settings), given_parameters(settings)
    # The rank changes fastest, as in the paper's figures.
    keys = sorted(varying, key=lambda key: key == "r") or ["r"]
    ordered = given.sort_values(keys, kind="stable")
    shown = ordered.index[: most_rows if len(ordered) <= most_rows else most_rows // 5]
    rows = summary.isel(setting=shown.to_numpy())
    columns = [[key, *map(short, given.loc[shown, key])] for key in keys]
    if "snr" not in keys:
        columns.append(["snr", *(short(float(f"{v:.3g}")) for v in settings.loc[shown, "snr"])])
    for label in rows["selector"].to_numpy():
        columns.append([label, *_rate_cells(rows.sel(selector=label))])
    widths = [max(map(len, column)) for column in columns]
    lines = ["  ".join(map(str.rjust, row, widths)) for row in zip(*columns, strict=True)]

    done = summary["n_done"].to_numpy()
    counts = sorted({int(done[done > 0].min()), int(done.max())}) if done.any() else [0]
    heading = (
        f"{summary.attrs['name']}: recovery rate (standard error), "
        f"{' to '.join(f'{count:,}' for count in counts)} replicates per setting"
    )
    if len(shown) < len(ordered):
        lines.append(
            f"... and {len(ordered) - len(shown):,} more settings; see rrr summarize --csv"
        )
    return "\n".join([heading, fixed_parameters(settings), "", *lines])


def _rate_cells(one: xr.Dataset) -> list[str]:
    names = ["recovery_rate", "recovery_rate_se", "n_failed", "n_not_applicable"]
    cells = []
    for rate, error, failed, skipped in zip(*(one[n].to_numpy() for n in names), strict=True):
        if np.isnan(rate):
            cells.append("failed" if failed else "n/a" if skipped else "-")
        else:
            cells.append(f"{rate:.3f} ({error:.3f})" + (f", {failed:,} failed" if failed else ""))
    return cells


def short(value: object, digits: int = 6) -> str:
    if isinstance(value, float):
        return "-" if np.isnan(value) else f"{value:.{digits}g}"
    return str(value)
