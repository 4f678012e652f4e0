"""A store's summary as aligned text, with a row per setting and a column per selector."""

import numpy as np
import xarray as xr

from pipeline.results.rates import summarize_store
from pipeline.results.tables import (
    fixed_parameters,
    given_parameters,
    is_papers_model,
    settings_table,
    short,
    varying_parameters,
)
from pipeline.store.archive import Store

_MOST_ROWS = 200


def summary_text(store: Store, summary: xr.Dataset | None = None) -> str:
    """Recovery rates, and also each metric's mean if the model or a metric is the user's."""
    layout = store.catalog.layout
    metrics = layout.record if layout.has_true_rank or layout.user_metrics else ()
    means = [
        k for m in metrics for k, (third, _) in layout.variables(m).items() if third == "selector"
    ]
    summary = summarize_store(store, ranks_only=not means) if summary is None else summary
    shown = [f"mean_{name}" for name in means]
    if store.catalog.is_papers_model or summary["recovery_rate"].notnull().any():
        shown.insert(0, "recovery_rate")
    elif not shown:
        summary, shown = summarize_store(store), ["mean_rank"]
    return "\n\n".join(_table_text(summary, name) for name in shown)


def _table_text(summary: xr.Dataset, name: str) -> str:
    settings = settings_table(summary)
    varying, given = varying_parameters(settings), given_parameters(settings)
    # The rank changes fastest, as in the paper's figures.
    keys = sorted(varying, key=lambda key: key == "r") or [
        "r" if "r" in given else given.columns[0]
    ]
    ordered = given.sort_values(keys, kind="stable")
    shown = ordered.index[: _MOST_ROWS if len(ordered) <= _MOST_ROWS else _MOST_ROWS // 5]
    rows = summary.isel(setting=shown.to_numpy())
    columns = [[key, *map(short, given.loc[shown, key])] for key in keys]
    if "snr" not in keys and is_papers_model(settings):
        columns.append(["snr", *(short(float(f"{v:.3g}")) for v in settings.loc[shown, "snr"])])
    for label in rows["selector"].to_numpy():
        columns.append([label, *_cells(rows.sel(selector=label), name)])
    widths = [max(map(len, column)) for column in columns]
    lines = ["  ".join(map(str.rjust, row, widths)) for row in zip(*columns, strict=True)]

    done = summary["n_done"].to_numpy()
    counts = sorted({int(done[done > 0].min()), int(done.max())}) if done.any() else [0]
    heading = (
        f"{summary.attrs['name']}: {name.replace('_', ' ', 1)} (standard error), "
        f"{' to '.join(f'{count:,}' for count in counts)} replicates per setting"
    )
    if len(shown) < len(ordered):
        lines.append(
            f"... and {len(ordered) - len(shown):,} more settings; see rrr summarize --csv"
        )
    return "\n".join([heading, fixed_parameters(settings), "", *lines])


def _cells(one: xr.Dataset, name: str) -> list[str]:
    counted = name.replace("mean_", "n_", 1) if name.startswith("mean_") else "n_done"
    names = [name, f"{name}_se", "n_failed", "n_not_applicable", "n_done"]
    columns = [one[k].to_numpy() for k in [*names, counted if counted in one else "n_done"]]
    cells = []
    for mean, error, failed, skipped, done, count in zip(*columns, strict=True):
        if np.isnan(mean):
            cells.append("failed" if failed else "n/a" if skipped else "-")
            continue
        cell = (
            f"{mean:.3f} ({error:.3f})" if name == "recovery_rate" else f"{mean:.4g} ({error:.2g})"
        )
        cell += f", {failed:,} failed" if failed else ""
        cells.append(cell + (f", of {count:,}" if count < done else ""))
    return cells
