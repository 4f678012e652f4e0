"""Choose an axis and panels from the parameters that vary, and lay out a figure."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pipeline.plots.style import axis_label, literal
from pipeline.results.tables import given_parameters, is_papers_model, short, varying_parameters

MAX_PANELS = 24
_AXIS_PREFERENCE = ["r", "snr", "b0", "n", "m", "q", "p", "eta", "sigma", "gamma", "beta", "noise"]


def choose_axis(table: pd.DataFrame) -> str:
    """The parameter that leaves the fewest panels."""
    varying = varying_parameters(table)
    keys = table.attrs["grid_keys"]
    numbers_first = sorted(
        keys, key=lambda key: key not in table or table[key].dtype.kind not in "if"
    )
    preferred = [*_AXIS_PREFERENCE, "model", *keys] if is_papers_model(table) else numbers_first
    candidates = [key for key in preferred if key in varying] or preferred[:1]
    return min(candidates, key=lambda x: len(_groups(table, _panel_keys(table, [x]))))


def users_keys(table: pd.DataFrame) -> list[str]:
    return [] if is_papers_model(table) else table.attrs["grid_keys"]


def split(table: pd.DataFrame, inside: Sequence[str]) -> list[tuple[str, pd.DataFrame]]:
    """A title and rows for each combination of the parameters that are not ``inside`` a panel."""
    keys = _panel_keys(table, inside)
    given = given_parameters(table)
    return [(describe(given.loc[rows[0], keys]), table.loc[rows]) for rows in _groups(table, keys)]


def describe(values: pd.Series) -> str:
    shown = values.dropna()
    if shown.get("model") == "denoising":
        shown = shown.drop(["p", "q", "eta"], errors="ignore")
    words = {"noise": "{} noise", "model": "{}"}
    return ", ".join(
        words.get(k, f"{k}\u00a0=\u00a0{{}}").format(short(v)) for k, v in shown.items()
    )


def panel_figure(
    titles: Sequence[str], x: str, y: str, own_keys: Sequence[str] = ()
) -> tuple[Figure, list[Axes]]:
    """Empty, labelled panels. Past `MAX_PANELS`, the figure says how many it leaves out."""
    count = min(len(titles), MAX_PANELS)
    columns = 2 if count == 4 else 4 if count > 12 else min(count, 3)
    rows = math.ceil(count / columns)
    width, height = (5.4, 3.4) if count == 1 else (3.6, 2.8)
    figure = Figure(figsize=(width * columns, height * rows + 0.5))
    figure.set_layout_engine("constrained", hspace=0.07, wspace=0.05)
    panels = []
    for index, title in enumerate(titles[:count]):
        axes = figure.add_subplot(rows, columns, index + 1)
        axes.set_title(literal(textwrap.fill(title, int(11.5 * width))), fontsize=9)
        axes.set_xlabel(axis_label(x, own_keys), fontsize=9)
        axes.set_ylabel(axis_label(y, own_keys), fontsize=9)
        axes.tick_params(labelsize=8)
        axes.grid(color="0.92", linewidth=0.6)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
        panels.append(axes)
    if count < len(titles):
        figure.suptitle(f"The first {count} of {len(titles):,} panels", fontsize=10)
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


def _panel_keys(table: pd.DataFrame, inside: Sequence[str]) -> list[str]:
    given = given_parameters(table)

    def moves_with(key: str, x: str) -> bool:  # For example, q moves with n under `q: n`.
        return given[key].nunique() == given[x].nunique() == len(given[[key, x]].drop_duplicates())

    varying = varying_parameters(table)
    axis = [x for x in inside[:1] if x in varying]
    return [k for k in varying if k not in inside and not any(moves_with(k, x) for x in axis)]


def _groups(table: pd.DataFrame, keys: list[str]) -> list[pd.Index]:
    if not keys:
        return [table.index]
    numbers = given_parameters(table).groupby(keys, dropna=False, sort=False).ngroup()
    return list(table.index.groupby(numbers.to_numpy()).values())
