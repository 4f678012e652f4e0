"""The main summary: one value for each setting and selector."""

from typing import Any

import numpy as np
import xarray as xr

from pipeline.results.dataset import labelled
from pipeline.results.intervals import mean_and_error, rate_columns
from pipeline.results.sums import sum_replicates
from pipeline.store.archive import Store, open_store
from pipeline.store.storage import Location


def summarize(store: Location, *, lazy: bool = False) -> xr.Dataset:
    """Rates and means over (setting, selector), from the replicates that are finished.

    It gives ``recovery_rate``, ``overfit_rate`` and ``underfit_rate``, each with ``_se`` and
    95% Wilson bounds ``_low`` and ``_high``; ``mean_rank`` and the mean of every other stored
    variable, each with ``_se``; and ``n_done``, ``n_failed`` and ``n_not_applicable``.

    The reduction runs chunk by chunk on Dask's current scheduler. With ``lazy``, it is returned
    uncomputed.
    """
    return summarize_store(open_store(store), lazy=lazy)


def summarize_store(store: Store, ranks_only: bool = False, **compute: Any) -> xr.Dataset:
    layout = store.catalog.layout
    stored = [] if ranks_only else [name for name in reversed(layout.results) if name != "status"]
    sums = sum_replicates(store, stored, **compute)
    has_users_parts = layout.has_true_rank or layout.counts_warnings
    counts = ["done", "failed", "not_applicable", *["warned"] * layout.counts_warnings]
    judged, correct, over = sums["judged"], sums["correct"], sums["over"]
    by_selector = {
        **rate_columns("recovery_rate", correct, judged),
        **rate_columns("overfit_rate", over, judged),
        **rate_columns("underfit_rate", judged - correct - over, judged),
        **{f"n_{key}": sums[key].astype(np.int64) for key in counts},
        # These means may rest on fewer replicates than are done.
        **{
            f"n_{name}": sums[f"{name}_count"].astype(np.int64)
            for metric in (layout.record if has_users_parts else layout.later)
            for name, (third, _) in layout.variables(metric).items()
            if name in stored and third == "selector"
        },
    }
    variables = {name: (("setting", "selector"), values) for name, values in by_selector.items()}
    summary = labelled(variables | _means(store, stored, sums), store.catalog)
    if "noise_spectrum" in stored:
        # A ratio of means; the mean of ratios is infinite at the last value of a square Z.
        noise, noise_se, gaussian, gaussian_se = (
            summary[f"mean_{law}_spectrum{suffix}"].variable
            for law in ("noise", "gaussian")
            for suffix in ("", "_se")
        )
        ratio = summary["conjecture_ratio"] = noise / gaussian
        summary["conjecture_ratio_se"] = (
            noise_se**2 + (ratio * gaussian_se) ** 2
        ) ** 0.5 / gaussian
    return summary


def _means(store: Store, stored: list[str], sums: dict[str, Any]) -> dict[str, Any]:
    means = {}
    for name in stored:
        dims = ("setting", *store.catalog.layout.arrays[name].dims[2:])
        moments = mean_and_error(*(sums[f"{name}_{part}"] for part in ("count", "sum", "squares")))
        title = "mean_rank" if name == "selected_rank" else f"mean_{name}"
        for suffix, values in zip(("", "_se"), moments, strict=True):
            means[title + suffix] = dims, values if len(dims) == 2 else values[:, 0]
    return means
