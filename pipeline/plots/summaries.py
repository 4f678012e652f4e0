"""Figures of a summary."""

from itertools import cycle
from typing import Any

import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pipeline.errors import InputError
from pipeline.plots import panels, style
from pipeline.plots.drawing import (
    along_axis,
    band,
    below_earlier_lines,
    draw_band,
    empty_panels,
    lines_of,
    log_axis,
)
from pipeline.plots.values import figure_table, index_of, require
from pipeline.results.intervals import Z_95
from pipeline.results.tables import (
    is_papers_model,
)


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
    table = figure_table(summary, y, averaged="draw" not in (x, series))
    index = index_of(summary, y)
    if index and x not in (None, index):
        raise InputError(f"{y} is a vector. Choose one entry first, as in summary.sel({index}=0).")
    x = index or x or panels.choose_axis(table)
    inside = [require(key, table) for key in (x, series) if key]
    figure, drawn = empty_panels(table[table[x].notna()], inside, x, y)
    styles, legend = style.selector_styles(summary), {}
    # Often only some methods give an output.
    giving = table["selector"][table[y].notna()].unique() if y.startswith("mean_") else list(styles)
    for axes, rows in drawn:
        for label, line, look in lines_of(
            rows[rows["selector"].isin(giving)], table, series, styles
        ):
            legend[label] = draw_band(axes, line, x, y, look)
        true = "r" if is_papers_model(table) else "mean_true_rank"
        if y == "mean_rank" and true in rows and rows[true].notna().any():
            axes.yaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
            truth = along_axis(rows.drop_duplicates(x), x)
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
    table = figure_table(summary, y, averaged=False)
    table = table[table[require("snr", table)] > 0]
    figure, drawn = empty_panels(table, ["snr", "r", "b0", "sigma", "draw"], "snr", y)
    styles, legend = style.selector_styles(summary), {}
    for axes, rows in drawn:
        for label, line, look in lines_of(rows, table, None, styles):
            many = len(line) > 300
            bars: Any = line["snr"], *band(line, y)
            axes.vlines(*bars, color=look["color"], linewidth=0.6, alpha=0.4, rasterized=many)
            look |= {"linestyle": "", "markersize": 2 if many else 3.5, "rasterized": many}
            legend[label] = axes.plot(
                line["snr"], line[y], zorder=below_earlier_lines(axes), **look
            )[0]
        log_axis(axes, rows["snr"])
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
    table = figure_table(summary, value)
    table = table.dropna(subset=[require(x, table), require(y, table)])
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
    table = figure_table(summary, "conjecture_ratio", along="j").dropna(subset="conjecture_ratio")
    figure, drawn = empty_panels(table, ["j", "noise"], "j", "conjecture_ratio")
    looks = zip(cycle(["#332288", "#CC6677", "#117733", "#DDAA33", "#6699CC"]), cycle(style.DASHES))
    by_noise = dict(zip(table["noise"].unique(), looks, strict=False))
    legend = {}
    for axes, rows in drawn:
        axes.axhline(1, color="0.5", linewidth=0.8)
        for noise, line in rows.groupby("noise", sort=False):
            look = dict(zip(("color", "linestyle"), by_noise[noise], strict=True))
            legend[f"{noise} noise"] = draw_band(axes, line, "j", "conjecture_ratio", look)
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
    table = figure_table(summary, y, averaged=False).drop_duplicates("position").dropna(subset=y)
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
