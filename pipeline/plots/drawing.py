"""Lines, their bands, and the axes that they are drawn on."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from pipeline.errors import InputError
from pipeline.plots import panels, style
from pipeline.results.intervals import Z_95
from pipeline.results.tables import (
    has_bounds,
    varying_parameters,
)


def empty_panels(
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
                log_axis(axes, rows[x])
    return figure, drawn


def lines_of(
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


def along_axis(line: pd.DataFrame, x: str) -> pd.DataFrame:
    if pd.api.types.is_numeric_dtype(line[x]):
        return line.sort_values(x)
    return line.assign(**{x: line[x].map(style.literal)})


def band(line: pd.DataFrame, y: str) -> tuple[pd.Series, pd.Series]:
    if has_bounds(line, y):
        return line[f"{y}_low"], line[f"{y}_high"]
    margin = Z_95 * line.get(f"{y}_se", np.nan)
    return line[y] - margin, line[y] + margin


def draw_band(axes: Axes, line: pd.DataFrame, x: str, y: str, look: dict[str, Any]) -> Any:
    line = along_axis(line, x)
    if line[y].count() > 2 and pd.api.types.is_numeric_dtype(line[x]):
        axes.fill_between(line[x], *band(line, y), color=look["color"], alpha=0.16, linewidth=0)
    else:
        axes.vlines(line[x], *band(line, y), color=look["color"], linewidth=1)
    look = look | {"linewidth": 1.1, "markersize": 3, "markevery": 1 + len(line) // 35}
    return axes.plot(line[x], line[y], zorder=below_earlier_lines(axes), **look)[0]


def below_earlier_lines(axes: Axes) -> float:
    """The first selector is usually the subject, so it stays on top where curves coincide."""
    return 3 - len(axes.lines) / 1000


def log_axis(axes: Axes, values: pd.Series) -> None:
    axes.set_xscale("log")
    decades = np.log10(values.max() / values.min())
    steps = (1,) if decades > 2.6 else (1, 3) if decades > 1.8 else (1, 2, 5)
    axes.xaxis.set_major_locator(
        LogLocator(subs=steps, numticks=7) if decades > 0.7 else MaxNLocator(5)
    )
    axes.xaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()
