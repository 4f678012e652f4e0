"""Figures for the report on a user's data."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from pipeline.plots.style import literal

_COLOURS = "#332288", "#CC6677", "#117733"
_ARROWS = 12
_LABELLED_ROWS = 40


def _figure(x: str, y: str, height: float = 3.2, whole_x: bool = True) -> tuple[Figure, Any]:
    figure = Figure(figsize=(6.4, height), layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel=x, ylabel=y)
    axes.spines[["top", "right"]].set_visible(False)
    if whole_x:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure, axes


def _name(text: str) -> str:
    return literal(text if len(text) <= 28 else f"{text[:27]}…")


def p_values(points: Sequence[tuple[float, bool]], alpha: float) -> Figure:
    """Each point is a p-value, and whether that is only a bound."""
    figure, axes = _figure("Dimension", "p-value")
    values = [p for p, _ in points]
    for dimension, (p, is_bound) in enumerate(points, 1):
        axes.semilogy(dimension, p, "v" if is_bound else "o", color=_COLOURS[0])
    axes.axhline(alpha, color="0.5", linestyle="--", label=f"α = {alpha:g}")
    axes.set(xlim=(0.5, len(values) + 0.5), ylim=(min(*values, alpha) / 3, 1.5))
    axes.legend(frameon=False, loc="upper left")
    return figure


def held_out_curves(curves: Mapping[str, tuple[np.ndarray, np.ndarray]], rank: int) -> Figure:
    """Each curve is ranks, and errors as (folds, ranks), relative to that of rank 0."""
    figure, axes = _figure("Rank", "Held-out error, relative to rank 0")
    for (label, (ranks, errors)), colour in zip(curves.items(), _COLOURS, strict=False):
        gains = errors - errors[:, :1]
        mean, error = errors.mean(axis=0), gains.std(axis=0, ddof=1) / np.sqrt(len(errors))
        axes.plot(ranks, mean, "o-", color=colour, markersize=4, label=label)
        axes.fill_between(ranks, mean - error, mean + error, color=colour, alpha=0.15, linewidth=0)
    axes.axhline(1, color="0.7", linewidth=1, zorder=0)
    axes.axvline(rank, color="0.4", linestyle="--", label=f"Rank {rank}")
    low, high = axes.get_ylim()
    axes.set_ylim(max(low, 0), min(high, 2.5))
    figure.legend(frameon=False, loc="outside upper center", ncols=3)
    return figure


def explained(shares: np.ndarray) -> Figure:
    figure, axes = _figure("Factor", "Share of the variance of Y")
    factors = np.arange(1, len(shares) + 1)
    axes.bar(factors, shares, color=_COLOURS[0], label="Each")
    axes.plot(factors, shares.cumsum(), "o-", color=_COLOURS[1], markersize=4, label="Together")
    axes.set_xlim(0.3, max(len(shares), 4) + 0.7)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(frameon=False, loc="outside upper center", ncols=2)
    return figure


def biplot(scores: np.ndarray, loadings: np.ndarray, rows: list[str], names: list[str]) -> Figure:
    """The first two factors. ``scores`` have variance 1."""
    figure, axes = _figure("Factor 1", "Factor 2", height=5.6, whole_x=False)
    size = 16 if len(scores) < 200 else 6
    axes.scatter(*scores[:, :2].T, s=size, color="0.6", linewidths=0, rasterized=len(scores) > 2000)
    if len(rows) <= _LABELLED_ROWS:
        for label, point in zip(rows, scores[:, :2], strict=True):
            shift = {"xytext": (3, 2), "textcoords": "offset points"}
            axes.annotate(_name(label), point, fontsize=6, color="0.45", **shift)
    lengths = np.linalg.norm(loadings[:, :2], axis=1)
    reach = np.quantile(np.linalg.norm(scores[:, :2], axis=1), 0.95)
    longest = np.argsort(-lengths)[:_ARROWS]
    tips = loadings[longest, :2] * reach / lengths.max()
    for tip in tips:
        axes.annotate("", tip, (0, 0), arrowprops={"arrowstyle": "->", "color": _COLOURS[0]})
    axes.update_datalim(1.15 * tips)
    axes.margins(0.15)
    axes.autoscale_view()
    _label_tips(axes, tips, [_name(names[i]) for i in longest])
    axes.axhline(0, color="0.85", linewidth=1, zorder=0)
    axes.axvline(0, color="0.85", linewidth=1, zorder=0)
    return figure


def _label_tips(axes: Any, tips: np.ndarray, labels: list[str]) -> None:
    """On each side, labels are spread apart vertically, and a thin line leads to the tip."""
    gap, step = 0.033 * np.ptp(axes.get_ylim()), 0.04 * np.ptp(axes.get_xlim())
    for side in (-1, 1):
        mine = [i for i in np.argsort(tips[:, 1]) if (tips[i, 0] >= 0) == (side > 0)]
        if not mine:
            continue
        offsets = gap * np.arange(len(mine))
        wanted = tips[mine, 1] - offsets
        upwards, downwards = (
            np.maximum.accumulate(wanted),
            np.minimum.accumulate(wanted[::-1])[::-1],
        )
        for i, height in zip(mine, (upwards + downwards) / 2 + offsets, strict=True):
            axes.annotate(
                labels[i],
                tips[i],
                (tips[i, 0] + side * step, height),
                fontsize=8,
                color="#882255",
                ha="left" if side > 0 else "right",
                va="center",
                arrowprops={"arrowstyle": "-", "color": "#882255", "linewidth": 0.4},
            )


def one_factor(scores: np.ndarray, targets: np.ndarray) -> Figure:
    figure, axes = _figure("Factor 1", "Y along its loadings", whole_x=False)
    axes.scatter(scores, targets, s=12, color=_COLOURS[0], rasterized=len(scores) > 2000)
    return figure


def loading_map(loadings: np.ndarray, names: list[str]) -> Figure:
    figure, axes = _figure("Factor", "", height=1.1 + 0.17 * len(names))
    limit, (rows, factors) = np.abs(loadings).max(), loadings.shape
    edges = np.arange(factors + 1) + 0.5, np.arange(rows + 1) - 0.5
    mesh = axes.pcolormesh(*edges, loadings, cmap="RdBu_r", vmin=-limit, vmax=limit)
    axes.set_yticks(range(rows), [_name(name) for name in names], fontsize=8)
    axes.invert_yaxis()
    figure.colorbar(mesh, label="Loading")
    return figure


def rank_shares(ranks: Mapping[str, Sequence[int]]) -> Figure:
    figure, axes = _figure("Rank", "Share of subsamples")
    width = 0.8 / len(ranks)
    for place, ((label, found), colour) in enumerate(zip(ranks.items(), _COLOURS, strict=False)):
        values, counts = np.unique(found, return_counts=True)
        shift = (place + 0.5) * width - 0.4
        axes.bar(values + shift, counts / len(found), width, color=colour, label=literal(label))
    axes.set(xlim=(-0.6, max(map(max, ranks.values())) + 1.6), ylim=(0, 1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(frameon=False, loc="outside upper center", ncols=2)
    return figure


def predictor_shares(shares: np.ndarray, names: list[str]) -> Figure:
    figure, axes = _figure("Share of subsamples", "", 0.9 + 0.19 * len(names), whole_x=False)
    axes.barh(range(len(names)), shares, color=_COLOURS[0])
    axes.set_yticks(range(len(names)), [_name(name) for name in names], fontsize=8)
    axes.set(xlim=(0, 1), ylim=(len(names) - 0.4, -0.6))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    return figure
