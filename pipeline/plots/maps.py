"""The cells and colours of a heat map."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pipeline.plots.style import literal
from pipeline.results.digits import short

_LABELLED_VALUES = 8


def colour_scale(values: pd.Series) -> dict[str, Any]:
    """One scale for all panels. Values of both signs get one that is white at zero."""
    low, high = values.min(), values.max()
    if low < 0 < high:
        return {"cmap": "RdBu_r", "vmin": -max(-low, high), "vmax": max(-low, high)}
    if str(values.name).endswith("_rate") and not (low < 0 or high > 1):
        low, high = 0, 1
    return {"cmap": "cividis", "vmin": low, "vmax": high}


def draw_map(
    axes: Axes, rows: pd.DataFrame, x: str, y: str, value: str, scale: dict[str, Any]
) -> Any:
    across, up = (_levels(rows[key]) for key in (x, y))
    cells = rows.pivot(index=y, columns=x, values=value).loc[up, across]
    axes.grid(False)
    # Hatching tells a missing cell from one whose colour is white.
    axes.patch.set(hatch="////", edgecolor="0.85")
    return axes.pcolormesh(_edges(axes, "x", across), _edges(axes, "y", up), cells, **scale)


def _levels(values: pd.Series) -> pd.Index:
    levels = pd.Index(values.unique())
    return levels.sort_values() if values.dtype.kind in "if" else levels


def _edges(axes: Axes, side: str, levels: pd.Index) -> np.ndarray:
    """Set up one axis, and give the edges of its cells, halfway between the levels."""
    is_numeric = levels.dtype.kind in "if"
    centres = levels.to_numpy(float) if is_numeric else np.arange(len(levels), dtype=float)
    is_log = (
        len(levels) > 2
        and centres[0] > 0
        and _unevenness(np.log(centres)) < _unevenness(centres) / 2
    )
    axis = axes.xaxis if side == "x" else axes.yaxis
    if is_log:
        axes.set(**{f"{side}scale": "log"})
        axis.set_ticks([], minor=True)
    step = -(-len(levels) // _LABELLED_VALUES) if is_numeric else 1
    is_labelled = step == 1 or is_log or levels.dtype.kind == "i" or not is_numeric
    if is_labelled and _unevenness(np.log(centres) if is_log else centres) < 8:
        axis.set_ticks(centres[::step], [literal(short(v, 3)) for v in levels[::step]])
    places = np.log(centres) if is_log else centres
    halves = np.diff(places) / 2 if len(places) > 1 else np.array([0.5])
    edges = np.r_[places[0] - halves[0], places + np.r_[halves, halves[-1]][: len(places)]]
    return np.exp(edges) if is_log else edges


def _unevenness(places: np.ndarray) -> float:
    gaps = np.diff(places)
    return gaps.max() / gaps.min() if len(gaps) else 1
