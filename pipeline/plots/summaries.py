"""Figures of a summary."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from pipeline.errors import InputError
from pipeline.plots import panels, style
from pipeline.results.comparisons import average_draws
from pipeline.results.intervals import Z_95
from pipeline.results.tables import (
    grid_keys,
    has_bounds,
    is_papers_model,
    key_text,
    long_table,
    varying_parameters,
    with_dimensions,
)
from rrr_core.base.exceptions import suggest
from rrr_core.simulation.built_in import METRICS

_RECORDED_BY = {
    "conjecture_ratio": "noise_spectrum",
    **{f"mean_{output.name}": name for name, one in METRICS.items() for output in one.outputs},
}


def curves(
    summary: xr.Dataset, y: str = "recovery_rate", x: str | None = None, series: str | None = None
) -> Figure:
    """Draw a variable against a key, with a line and a 95% band for each selector.

    The other keys that vary make the panels, and draws are averaged.

    Parameters
    ----------
    summary : xarray.Dataset
        From `pipeline.summarize`, or a selection of that.
    y : str, default "recovery_rate"
        A variable of the summary.
    x : str, optional
        By default, a vector's index, or else the key that leaves the fewest panels.
    series : str, optional
        A key to draw as line styles instead of panels.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    The store is that of the example under `pipeline.run`.

    >>> import pipeline
    >>> from pipeline import plots
    >>> figure = plots.curves(pipeline.summarize("example.zarr"), x="snr")
    >>> figure.savefig("curves.pdf")
    >>> len(figure.axes)  # A panel for each r.
    2
    """
    table = _table(summary, y, averaged="draw" not in (x, series))
    index = _index_of(summary, y)
    if index and x not in (None, index):
        raise InputError(f"{y} is a vector. Choose one entry first, as in summary.sel({index}=0).")
    x = index or x or panels.choose_axis(table)
    inside = [_require(key, table) for key in (x, series) if key]
    figure, drawn = _figure(table[table[x].notna()], inside, x, y)
    styles, legend = style.selector_styles(summary), {}
    # Often only some methods give an output.
    giving = table["selector"][table[y].notna()].unique() if y.startswith("mean_") else list(styles)
    for axes, rows in drawn:
        for label, line, look in _lines(rows[rows["selector"].isin(giving)], table, series, styles):
            legend[label] = _draw_band(axes, line, x, y, look)
        true = "r" if is_papers_model(table) else "mean_true_rank"
        if y == "mean_rank" and true in rows and rows[true].notna().any():
            axes.yaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
            truth = _along(rows.drop_duplicates(x), x)
            legend["True rank"] = axes.plot(truth[x], truth[true], "--", color="0.6", zorder=1)[0]
    panels.add_legend(figure, legend.items())
    return figure


def snr_scatter(summary: xr.Dataset, y: str = "recovery_rate") -> Figure:
    """Draw a variable against SNR, with a point and a 95% bar for each setting with r > 0.

    Parameters
    ----------
    summary : xarray.Dataset
        From `pipeline.summarize`, or a selection of that.
    y : str, default "recovery_rate"
        A variable of the summary.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    The store is that of the example under `pipeline.run`.

    >>> import pipeline
    >>> from pipeline import plots
    >>> figure = plots.snr_scatter(pipeline.summarize("example.zarr"))
    >>> figure.savefig("snr_scatter.pdf")
    >>> [len(line.get_xdata()) for line in figure.axes[0].lines]
    [8, 8]
    """
    table = _table(summary, y, averaged=False)
    table = table[table[_require("snr", table)] > 0]
    figure, drawn = _figure(table, ["snr", "r", "b0", "sigma", "draw"], "snr", y)
    styles, legend = style.selector_styles(summary), {}
    for axes, rows in drawn:
        for label, line, look in _lines(rows, table, None, styles):
            many = len(line) > 300
            bars: Any = line["snr"], *_band(line, y)
            axes.vlines(*bars, color=look["color"], linewidth=0.6, alpha=0.4, rasterized=many)
            look |= {"linestyle": "", "markersize": 2 if many else 3.5, "rasterized": many}
            legend[label] = axes.plot(
                line["snr"], line[y], zorder=_below_earlier_lines(axes), **look
            )[0]
        _log_axis(axes, rows["snr"])
    panels.add_legend(figure, legend.items())
    return figure


def phase_diagram(
    summary: xr.Dataset, x: str = "r", y: str = "snr", value: str = "recovery_rate"
) -> Figure:
    """Map a variable over two keys, for each selector. Draws are averaged.

    Parameters
    ----------
    summary : xarray.Dataset
        From `pipeline.summarize`, or a selection of that.
    x : str, default "r"
        The key along the horizontal axis.
    y : str, default "snr"
        The key along the vertical axis.
    value : str, default "recovery_rate"
        A variable of the summary.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    The store is that of the example under `pipeline.run`.

    >>> import pipeline
    >>> from pipeline import plots
    >>> figure = plots.phase_diagram(pipeline.summarize("example.zarr"))
    >>> figure.savefig("phase_diagram.pdf")
    >>> [axes.get_title() for axes in figure.axes[:2]]
    ['STRS', 'GRS']
    """
    table = _table(summary, value)
    table = table.dropna(subset=[_require(x, table), _require(y, table)])
    maps = [
        (", ".join(filter(None, [label, title])), rows.pivot(index=y, columns=x, values=value))
        for title, part in panels.split(table, [x, y])
        for label, rows in part.groupby("selector", sort=False)
    ]
    if not maps:
        raise InputError(f"no setting has both {x} and {y}.")
    figure, every_axes = panels.panel_figure(
        [title for title, _ in maps], x, y, panels.users_keys(table)
    )
    low, high = (0, 1) if value.endswith("_rate") else (table[value].min(), table[value].max())
    for axes, (_, cells) in zip(every_axes, maps, strict=False):
        axes.grid(False)
        sides = (
            side.map(style.literal) if side.dtype.kind not in "if" else side
            for side in (cells.columns, cells.index)
        )
        mesh = axes.pcolormesh(
            *sides, cells, cmap="cividis", vmin=low, vmax=high, shading="nearest"
        )
    figure.colorbar(mesh, ax=every_axes, label=style.axis_label(value), aspect=35)
    return figure


def conjecture(summary: xr.Dataset) -> Figure:
    """Draw E d_j(PE) / E d_j(Z) against j, with a line for each noise law.

    Parameters
    ----------
    summary : xarray.Dataset
        Of a study that records ``noise_spectrum``.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    The store is that of the example under `pipeline.run`.

    >>> import pipeline
    >>> from pipeline import plots
    >>> figure = plots.conjecture(pipeline.summarize("example.zarr"))
    >>> figure.savefig("conjecture.pdf")
    >>> figure.axes[0].lines[1].get_ydata().round(1)[:3].tolist()
    [1.0, 1.0, 1.0]
    """
    table = _table(summary, "conjecture_ratio", along="j").dropna(subset="conjecture_ratio")
    figure, drawn = _figure(table, ["j", "noise"], "j", "conjecture_ratio")
    looks = zip(cycle(["#332288", "#CC6677", "#117733", "#DDAA33", "#6699CC"]), cycle(style.DASHES))
    by_noise = dict(zip(table["noise"].unique(), looks, strict=False))
    legend = {}
    for axes, rows in drawn:
        axes.axhline(1, color="0.5", linewidth=0.8)
        for noise, line in rows.groupby("noise", sort=False):
            look = dict(zip(("color", "linestyle"), by_noise[noise], strict=True))
            legend[f"{noise} noise"] = _draw_band(axes, line, "j", "conjecture_ratio", look)
    panels.add_legend(figure, legend.items())
    return figure


def tightness(summary: xr.Dataset) -> Figure:
    """Draw the largest threshold that still finds r, against d_r(XA).

    Parameters
    ----------
    summary : xarray.Dataset
        Of a study that records ``tightness``.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    The store is that of the example under `pipeline.run`.

    >>> import pipeline
    >>> from pipeline import plots
    >>> figure = plots.tightness(pipeline.summarize("example.zarr"))
    >>> figure.savefig("tightness.pdf")
    >>> figure.axes[0].get_xlabel()
    'dᵣ(XA)'
    """
    y = "mean_largest_threshold"
    table = _table(summary, y, averaged=False).drop_duplicates("position").dropna(subset=y)
    figure, (axes,) = panels.panel_figure([""], "", "")
    axes.set(xlabel="dᵣ(XA)", ylabel="Mean over replicates")
    legend: dict[str, Any] = {}
    for label, values, error, colour, marker in [
        ("√λ·σ̂ᵣ", table[y], table[f"{y}_se"], "#332288", "o"),
        (
            "√λ·σ̂ᵣ − d₁(PE)",
            table[y] - table["mean_noise_norm"],
            table[f"{y}_se"] + table["mean_noise_norm_se"],  # An upper bound, however they covary.
            "#CC6677",
            "^",
        ),
    ]:
        look: dict[str, Any] = {
            "color": colour,
            "marker": marker,
            "markersize": 2.5,
            "linewidth": 0.6,
        }
        legend[label] = axes.errorbar(table["d_r"], values, Z_95 * error, linestyle="", **look)
    legend["dᵣ(XA)"] = axes.axline((0, 0), slope=1, color="0.5", linewidth=0.8)
    panels.add_legend(figure, legend.items())
    return figure


def _table(
    summary: xr.Dataset, y: str, along: str = "selector", averaged: bool = True
) -> pd.DataFrame:
    summary = with_dimensions(summary)
    _require(y, summary.data_vars)
    if averaged and len(grid_keys(summary)) > 1 and len(np.unique(summary.get("draw", 0))) > 1:
        summary = average_draws(summary)
    if along == "selector" and (index := _index_of(summary, y)):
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


def _index_of(summary: xr.Dataset, y: str) -> str:
    """The dimension of a vector's entries, or nothing."""
    return next((str(dim) for dim in summary[y].dims if dim not in ("setting", "selector")), "")


def _require(name: str, known: Any) -> str:
    if name not in known and name in _RECORDED_BY:
        raise InputError(f"this needs a study with 'record: [{_RECORDED_BY[name]}]'.")
    if name not in known:
        raise InputError(f"this summary has no '{name}'. {suggest(name, map(str, known))}")
    return name


def _figure(
    table: pd.DataFrame, inside: list[str], x: str, y: str
) -> tuple[Figure, list[tuple[Axes, pd.DataFrame]]]:
    if table.empty:
        raise InputError(f"no setting has a value of {x} to plot.")
    parts = panels.split(table, inside)
    figure, every_axes = panels.panel_figure(
        [title for title, _ in parts], x, y, panels.users_keys(table)
    )
    drawn = [(axes, rows) for axes, (_, rows) in zip(every_axes, parts, strict=False)]
    for axes, rows in drawn:
        if y.endswith("_rate"):
            axes.set_ylim(-0.04, 1.04)
        if rows[y].isna().all():
            axes.text(0.5, 0.5, "No results", ha="center", color="0.4", transform=axes.transAxes)
        if pd.api.types.is_numeric_dtype(rows[x]):
            whole = pd.api.types.is_integer_dtype(rows[x])
            axes.xaxis.set_major_locator(
                MaxNLocator(7 if whole else 5, integer=whole, steps=[1, 2, 5, 10], min_n_ticks=1)
            )
            if x not in ("r", "j") and rows[x].min() > 0 and rows[x].max() > 20 * rows[x].min():
                _log_axis(axes, rows[x])
    return figure, drawn


def _lines(
    rows: pd.DataFrame, table: pd.DataFrame, series: str | None, styles: dict[str, dict[str, Any]]
) -> list[tuple[str, pd.DataFrame, dict[str, Any]]]:
    """A legend label, rows and a style for each line of a panel."""
    if series is None or series not in varying_parameters(table):
        return [(k, line, dict(styles[k])) for k, line in rows.groupby("selector", sort=False)]
    looks = dict(
        zip(table[series].unique(), zip(cycle(style.DASHES), cycle(style.MARKERS)), strict=False)
    )
    return [
        (
            f"{label}, {panels.describe(pd.Series({series: value}))}",
            line,
            styles[label] | dict(zip(("linestyle", "marker"), looks[value], strict=True)),
        )
        for (label, value), line in rows.groupby(["selector", series], sort=False)
    ]


def _along(line: pd.DataFrame, x: str) -> pd.DataFrame:
    if pd.api.types.is_numeric_dtype(line[x]):
        return line.sort_values(x)
    return line.assign(**{x: line[x].map(style.literal)})


def _band(line: pd.DataFrame, y: str) -> tuple[pd.Series, pd.Series]:
    if has_bounds(line, y):
        return line[f"{y}_low"], line[f"{y}_high"]
    margin = Z_95 * line.get(f"{y}_se", np.nan)
    return line[y] - margin, line[y] + margin


def _draw_band(axes: Axes, line: pd.DataFrame, x: str, y: str, look: dict[str, Any]) -> Any:
    line = _along(line, x)
    if line[y].count() > 2 and pd.api.types.is_numeric_dtype(line[x]):
        axes.fill_between(line[x], *_band(line, y), color=look["color"], alpha=0.16, linewidth=0)
    else:
        axes.vlines(line[x], *_band(line, y), color=look["color"], linewidth=1)
    look = look | {"linewidth": 1.1, "markersize": 3, "markevery": 1 + len(line) // 35}
    return axes.plot(line[x], line[y], zorder=_below_earlier_lines(axes), **look)[0]


def _below_earlier_lines(axes: Axes) -> float:
    """The first selector is usually the subject, so it stays on top where curves coincide."""
    return 3 - len(axes.lines) / 1000


def _log_axis(axes: Axes, values: pd.Series) -> None:
    axes.set_xscale("log")
    decades = np.log10(values.max() / values.min())
    steps = (1,) if decades > 2.6 else (1, 3) if decades > 1.8 else (1, 2, 5)
    axes.xaxis.set_major_locator(
        LogLocator(subs=steps, numticks=7) if decades > 0.7 else MaxNLocator(5)
    )
    axes.xaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()
