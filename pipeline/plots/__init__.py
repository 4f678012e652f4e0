"""Figures of a dataset from `summarize`. Each function returns a Matplotlib figure.

Narrow the dataset with ``.sel`` first to choose the panels or selectors.
"""

from pipeline.plots.summaries import conjecture, curves, phase_diagram, snr_scatter, tightness

__all__ = ["conjecture", "curves", "phase_diagram", "snr_scatter", "tightness"]
