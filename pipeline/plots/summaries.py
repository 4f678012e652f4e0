"""Figures of a summary."""

from collections.abc import Sequence
from functools import partial
from itertools import cycle
from typing import Any

import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pipeline._utils.progress import counted
from pipeline.errors import InputError
from pipeline.plots import drawing, notes, style
from pipeline.plots.arrangement import arrange, listed
from pipeline.plots.maps import colour_scale, draw_map
from pipeline.plots.panels import add_legend, add_notes, panel_figure, split
from pipeline.plots.values import (
    figure_table,
    index_of,
    require,
    require_given,
    require_number,
    require_replicates,
    selectors_giving,
    summary_with,
    users_keys,
)
from pipeline.results.comparisons import paired_difference
from pipeline.results.effects import keys_by_effect
from pipeline.results.intervals import Z_95
from pipeline.results.tables import has_bounds, is_papers_model, settings_table, varied_options


def curves(
    summary: xr.Dataset,
    y: str = "recovery_rate",
    x: str | None = None,
    series: str | None = None,
    *,
    panels: Sequence[str] | None = None,
) -> Figure:
    """Draw a variable against a key, with a line and 95% intervals for each selector.

    The intervals are bands, or bars where bands would hide the lines. The figure says which keys
    it averages.

    Parameters
    ----------
    summary : xarray.Dataset
        From `pipeline.summarize`, or any dataset over settings whose variables have an ``_se``.
    y : str, default "recovery_rate"
        A variable of the summary.
    x : str, optional
        By default, a vector's index, or else the key that leaves the fewest panels. If keys are
        averaged, it is one of those that matter most.
    series : str, optional
        A key to draw as line styles instead of panels.
    panels : list of str, optional
        The keys that make the panels, perhaps none. Every other key is averaged. By default draws
        are averaged and all other keys make panels, or if that needs over 24, those that
        matter most.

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
    >>> plots.curves(pipeline.summarize("example.zarr"), x="snr", panels=[]).get_suptitle()
    'Averaged over r and draw (4 settings each). ...'
    """
    figure, remarks = _curves(summary_with(summary, y), y, x, series, panels)
    add_notes(figure, remarks)
    return figure


def difference(
    results: xr.Dataset,
    first: str,
    second: str,
    of: str = "recovery",
    x: str | None = None,
    *,
    panels: Sequence[str] | None = None,
) -> Figure:
    """Draw the paired difference of two selectors against a key, with a line at zero.

    Parameters
    ----------
    results : xarray.Dataset
        From `pipeline.open_results`, or a selection of that.
    first : str
        A selector's label.
    second : str
        The label of the selector to subtract.
    of : str, default "recovery"
        Or an output, such as ``"fit_error"``.
    x : str, optional
        As for `curves`.
    panels : list of str, optional
        As for `curves`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    The store is that of the example under `pipeline.run`.

    >>> import pipeline
    >>> from pipeline import plots
    >>> results = pipeline.open_results("example.zarr")
    >>> figure = plots.difference(results, "STRS", "GRS", x="snr", panels=["r"])
    >>> figure.axes[1].lines[0].get_ydata()[0].round(2).item()
    0.67
    """
    require_replicates(results)
    if "selector" not in results.dims:
        raise InputError("this selection has one selector, and a difference needs two.")
    gaps = paired_difference(results, first, second, of)
    gaps = gaps.drop_vars(varied_options(gaps), errors="ignore")
    # Without the store's selectors, the line gets the first colour.
    gaps = gaps.expand_dims(selector=[f"{first} − {second}"]).assign_attrs(selectors="{}")
    gaps = summary_with(gaps, "difference").transpose("setting", ...)
    figure, remarks = _curves(gaps, "difference", x, None, panels)
    for axes in figure.axes:
        axes.axhline(0, color="0.35", linewidth=0.8, zorder=1)
        axes.set_ylabel(style.literal(f"Difference in {of}"))
    is_constant = (gaps["difference_se"] == 0).to_numpy().reshape(gaps.sizes["setting"], -1)
    if is_constant.any() and not has_bounds(gaps, "difference"):
        remarks.append(
            f"In {counted(int(is_constant.any(axis=1).sum()), 'setting')} every pair gave the "
            "same difference, so the intervals there do not allow for rare exceptions."
        )
    add_notes(figure, remarks)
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
    summary = summary_with(summary, y)
    require_number(summary, y)
    has_signal = summary[require("snr", settings_table(summary))].to_numpy() > 0
    if not has_signal.any():
        raise InputError("no setting has a value of snr to plot.")
    summary = summary.isel(setting=has_signal)
    settings, inside = settings_table(summary), ["r", "b0", "sigma", "draw"]
    view = arrange(settings, "snr", inside, None, partial(keys_by_effect, summary, y))
    table = figure_table(summary, y)
    figure, drawn = drawing.empty_panels(table, view.panels, "snr", y)
    styles, legend = style.selector_styles(summary), {}
    for axes, rows in drawn:
        for label, line, look in drawing.lines_of(rows, table, None, styles):
            many = len(line) > 300
            bars: Any = line["snr"], *drawing.band(line, y)
            axes.vlines(*bars, color=look["color"], linewidth=0.6, alpha=0.4, rasterized=many)
            look |= {"linestyle": "", "markersize": 2 if many else 3.5, "rasterized": many}
            legend[label] = axes.plot(
                line["snr"], line[y], zorder=drawing.below_earlier_lines(axes), **look
            )[0]
        drawing.log_axis(axes, rows["snr"])
    add_legend(figure, legend.items())
    remarks = notes.infinity_notes(summary, y)
    if mixed := [*view.merged, *view.moving]:
        remarks.append(f"Each panel has points of several values of {listed(mixed)}.")
    if absent := int((~has_signal).sum()):
        remarks.append(f"Not drawn: {counted(absent, 'setting')} without a signal.")
    add_notes(figure, remarks)
    return figure


def phase_diagram(
    summary: xr.Dataset,
    x: str = "r",
    y: str = "snr",
    value: str = "recovery_rate",
    *,
    panels: Sequence[str] | None = None,
) -> Figure:
    """Map a variable over two keys, for each selector. The figure says what it averages.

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
    panels : list of str, optional
        As for `curves`. Each selector has its own panels, which count towards the 24.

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
    summary = selectors_giving(summary_with(summary, value), value)
    require_number(summary, value)
    settings, ranked = settings_table(summary), partial(keys_by_effect, summary, value)
    sides = [require(key, settings) for key in (x, y)]
    view = arrange(settings, x, [y], panels, ranked, summary.sizes["selector"])
    require_given(summary, sides, view.merged)
    table = figure_table(summary, value, view.merged).dropna(subset=sides)
    if table.empty:
        raise InputError(f"no setting has both {x} and {y}.")
    maps = [
        (", ".join(filter(None, [label, title])), rows)
        for title, part in split(table, view.panels)
        for label, rows in part.groupby("selector", sort=False)
    ]
    figure, every_axes = panel_figure(
        [title for title, _ in maps], x, y, users_keys(table), period=summary.sizes["selector"]
    )
    scale = colour_scale(table[value])
    for axes, (_, rows) in zip(every_axes, maps, strict=True):
        mesh = draw_map(axes, rows, x, y, value, scale)
    figure.colorbar(mesh, ax=every_axes, label=style.axis_label(value), aspect=35)
    remarks = notes.averaging_notes(summary, value, view) + notes.absence_notes(settings, sides)
    add_notes(figure, remarks)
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
    y = "conjecture_ratio"
    summary = summary_with(summary, y)
    view = arrange(
        settings_table(summary), "j", ["noise"], None, partial(keys_by_effect, summary, y)
    )
    table = figure_table(summary, y, view.merged, along="j").dropna(subset=y)
    figure, drawn = drawing.empty_panels(table, view.panels, "j", y)
    looks = zip(cycle(["#332288", "#CC6677", "#117733", "#DDAA33", "#6699CC"]), cycle(style.DASHES))
    by_noise = {
        noise: {"color": colour, "linestyle": dashes}
        for noise, (colour, dashes) in zip(table["noise"].unique(), looks, strict=False)
    }
    lines = []
    for axes, rows in drawn:
        axes.axhline(1, color="0.5", linewidth=0.8)
        laws = rows.groupby("noise", sort=False)
        lines.append((axes, [drawing.Line(f"{k} noise", line, by_noise[k]) for k, line in laws]))
    legend, remarks = drawing.draw_lines(lines, "j", y)
    add_legend(figure, legend.items())
    add_notes(figure, notes.averaging_notes(summary, y, view) + remarks)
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
    table = figure_table(summary_with(summary, y), y).drop_duplicates("position").dropna(subset=y)
    figure, (axes,) = panel_figure([""], "", "")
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
    add_legend(figure, legend.items())
    return figure


def _curves(
    summary: xr.Dataset, y: str, x: str | None, series: str | None, panels: Sequence[str] | None
) -> tuple[Figure, list[str]]:
    """The figure, and the notes that it needs."""
    index, settings = index_of(summary, y), settings_table(summary)
    if x not in (None, index):
        require_number(summary, y)
    styles, summary = style.selector_styles(summary), selectors_giving(summary, y)
    known = [*map(str, summary.variables), index]
    inside = [require(key, known) for key in (x, series) if key]
    view = arrange(
        settings,
        index or x,
        [series] if series else [],
        panels,
        partial(keys_by_effect, summary, y),
    )
    require_given(summary, inside, view.merged)
    x, table = view.x, figure_table(summary, y, view.merged)
    placed = table.dropna(subset=[require(x, table)])
    figure, drawn = drawing.empty_panels(placed, view.panels, x, y)
    lines = [(axes, drawing.lines_of(rows, table, series, styles)) for axes, rows in drawn]
    legend, remarks = drawing.draw_lines(lines, x, y)
    true = "r" if is_papers_model(table) else "mean_true_rank"
    for axes, rows in drawn:
        if y == "mean_rank" and true in rows and rows.groupby(x)[true].nunique().max() == 1:
            axes.yaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
            truth = drawing.along_axis(axes, rows.drop_duplicates(x), x)
            legend["True rank"] = axes.plot(truth[x], truth[true], "--", color="0.6", zorder=1)[0]
    add_legend(figure, legend.items())
    said = notes.averaging_notes(summary, y, view) + notes.absence_notes(settings, [x, *inside])
    if lacking := sorted(set(table["selector"]) - set(placed["selector"])):
        said.append(f"Not drawn: {notes.methods(lacking)}, without {x}.")
    return figure, said + remarks
