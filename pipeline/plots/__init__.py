"""Figures of results and of their summaries. Each function returns a Matplotlib figure.

Narrow the dataset with ``.sel`` first to choose the settings or selectors.
"""

from pipeline.plots.loops import nested_loop
from pipeline.plots.spread import boxes
from pipeline.plots.summaries import (
    conjecture,
    curves,
    difference,
    phase_diagram,
    snr_scatter,
    tightness,
)

__all__ = [
    "boxes",
    "conjecture",
    "curves",
    "difference",
    "nested_loop",
    "phase_diagram",
    "snr_scatter",
    "tightness",
]
