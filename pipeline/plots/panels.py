"""Lay out a figure: its panels, their titles, the legend and the notes."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pipeline.plots.style import axis_label, literal
from pipeline.results.averaging import group_numbers
from pipeline.results.digits import short
from pipeline.results.tables import given_parameters

_WIDEST = 18.5  # Inches.


def split(table: pd.DataFrame, keys: list[str]) -> list[tuple[str, pd.DataFrame]]:
    """A title and rows for each combination of the keys."""
    given = given_parameters(table)
    groups = table.index.groupby(group_numbers(given, keys)).values()
    return [
        (describe(given.loc[rows[:1], keys].astype(object).iloc[0]), table.loc[rows])
        for rows in groups
    ]


def period_of(parts: list[tuple[str, pd.DataFrame]], keys: list[str]) -> int:
    """The number of values of the key that changes from the first panel to the second."""
    if len(keys) < 2 or len(parts) < 2:
        return 0
    values = pd.concat([rows[keys].iloc[:1] for _, rows in parts])
    return int(values[values.iloc[:2].nunique(dropna=False).idxmax()].nunique(dropna=False))


def describe(values: pd.Series) -> str:
    shown = values.dropna()
    if shown.get("model") == "denoising":
        shown = shown.drop(["p", "q", "eta"], errors="ignore")
    words = {"noise": "{} noise", "model": "{}"}
    return ", ".join(
        words.get(k, f"{k}\u00a0=\u00a0{{}}").format(short(v)) for k, v in shown.items()
    )


def panel_figure(
    titles: Sequence[str],
    x: str,
    y: str,
    own_keys: Sequence[str] = (),
    least_width: float = 0,
    period: int = 0,
) -> tuple[Figure, list[Axes]]:
    """Empty, labelled panels, each at least ``least_width`` inches wide.

    If the titles repeat a key's values with a suitable ``period``, each value gets a column.
    """
    count = len(titles)
    columns = 2 if count == 4 else 4 if count > 12 else min(count, 3)
    columns = period if 3 <= period <= 5 and count % period == 0 else columns
    width, height = (5.4, 3.4) if count == 1 else (3.6, 2.8)
    width = min(max(width, least_width), _WIDEST)
    columns = min(columns, int(_WIDEST / width))
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(width * columns, height * rows + 0.5))
    figure.set_layout_engine("constrained", hspace=0.07, wspace=0.05)
    panels = []
    for index, title in enumerate(titles):
        axes = figure.add_subplot(rows, columns, index + 1)
        axes.set_title(literal(textwrap.fill(title, int(11.5 * width))), fontsize=9)
        axes.set_xlabel(axis_label(x, own_keys), fontsize=9)
        axes.set_ylabel(axis_label(y, own_keys), fontsize=9)
        axes.tick_params(labelsize=8)
        axes.grid(color="0.92", linewidth=0.6)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
        panels.append(axes)
    return figure, panels


def add_legend(figure: Figure, entries: Iterable[tuple[str, Any]]) -> None:
    """One legend under all panels, in as many columns as fit."""
    handles = {literal(textwrap.fill(label, 40)): handle for label, handle in entries}
    if not handles:
        return
    longest = max(len(line) for label in handles for line in label.splitlines())
    columns = max(1, min(len(handles), int(figure.get_figwidth() / (0.65 + 0.08 * longest))))
    rows = math.ceil(len(handles) / columns)
    figure.set_figheight(figure.get_figheight() + 0.2 * (rows - 1))
    figure.legend(
        list(handles.values()),
        list(handles),
        loc="outside lower center",
        ncols=math.ceil(len(handles) / rows),
        frameon=False,
        fontsize=9,
    )


def add_notes(figure: Figure, notes: Iterable[str]) -> None:
    """Sentences above the panels, so that they stay with the figure wherever it is copied."""
    lines = textwrap.wrap(" ".join(filter(None, notes)), int(15 * figure.get_figwidth()))
    if lines:
        figure.set_figheight(figure.get_figheight() + 0.15 * len(lines))
        figure.suptitle(literal("\n".join(lines)), fontsize=8, color="0.25")
