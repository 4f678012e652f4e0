"""The main summary: one value for each setting and selector."""

from typing import Any

import numpy as np
import xarray as xr

from pipeline.results.dataset import labelled
from pipeline.results.intervals import mean_and_error, rate_columns
from pipeline.results.selection_sums import layout_behind, sum_selection
from pipeline.results.sums import sum_replicates
from pipeline.store.archive import Store, open_store
from pipeline.store.files.storage import Location
from pipeline.store.layout import Layout


def summarize(store: Location | xr.Dataset, *, lazy: bool = False) -> xr.Dataset:
    """Find rates and means over (setting, selector), from the replicates that are finished.

    The reduction runs chunk by chunk on Dask's current scheduler.

    Parameters
    ----------
    store : path, str or xarray.Dataset
        A store's location, or the dataset of `open_results`, or a selection of that.
    lazy : bool, default False
        Return the summary uncomputed.

    Returns
    -------
    xarray.Dataset
        ``recovery_rate``, ``overfit_rate`` and ``underfit_rate``, each with ``_se`` and 95% Wilson
        bounds ``_low`` and ``_high``; ``mean_rank`` and the mean of every other stored variable,
        each with ``_se``; and ``n_done``, ``n_failed`` and ``n_not_applicable``.

    Examples
    --------
    The store is that of the example under `pipeline.run`.

    >>> import pipeline
    >>> summary = pipeline.summarize("example.zarr")
    >>> summary.recovery_rate.sel(r=3, snr=3, draw=0, selector="STRS").item()
    1.0
    """
    if not isinstance(store, xr.Dataset | xr.DataArray):
        return summarize_store(open_store(store), lazy=lazy)
    layout = layout_behind(store)
    stored = [name for name in _averaged(layout) if name in store]
    coordinates = store.drop_dims(["replicate"]).coords
    variables = _statistics(layout, stored, sum_selection(store, layout, stored))
    summary = xr.Dataset(variables, coordinates, store.attrs)
    return summary if lazy else summary.compute()


def summarize_store(store: Store, ranks_only: bool = False, **compute: Any) -> xr.Dataset:
    layout = store.catalog.layout
    stored = [] if ranks_only else _averaged(layout)
    sums = sum_replicates(store, stored, **compute)
    for key, values in sums.items():
        name = key.rpartition("_")[0]
        third = layout.arrays[name].dims[2:] if name in stored else ("selector",)
        sums[key] = xr.Variable(("setting", *third), values if third else values[:, 0])
    return labelled(_statistics(layout, stored, sums), store.catalog)


def _averaged(layout: Layout) -> list[str]:
    return [name for name in reversed(layout.results) if name != "status"]


def _statistics(layout: Layout, stored: list[str], sums: dict[str, Any]) -> dict[str, Any]:
    has_users_parts = layout.has_true_rank or layout.counts_warnings
    counts = ["done", "failed", "not_applicable", *(["warned"] if layout.counts_warnings else [])]
    judged, correct, over = sums["judged"], sums["correct"], sums["over"]
    found = {
        **rate_columns("recovery_rate", correct, judged),
        **rate_columns("overfit_rate", over, judged),
        **rate_columns("underfit_rate", judged - correct - over, judged),
        **{f"n_{key}": sums[key].astype(np.int64) for key in counts if key in sums},
        # These means may rest on fewer replicates than are done.
        **{
            f"n_{name}": sums[f"{name}_count"].astype(np.int64)
            for metric in (layout.record if has_users_parts else layout.later)
            for name, (third, _) in layout.variables(metric).items()
            if name in stored and third == "selector"
        },
    }
    for name in stored:
        title = "mean_rank" if name == "selected_rank" else f"mean_{name}"
        parts = (sums[f"{name}_{part}"] for part in ("count", "sum", "squares"))
        found[title], found[f"{title}_se"] = mean_and_error(*parts)
    if {"noise_spectrum", "gaussian_spectrum"} <= set(stored):
        # A ratio of means; the mean of ratios is infinite at the last value of a square Z.
        noise, noise_se, gaussian, gaussian_se = (
            found[f"mean_{law}_spectrum{suffix}"]
            for law in ("noise", "gaussian")
            for suffix in ("", "_se")
        )
        ratio = found["conjecture_ratio"] = noise / gaussian
        found["conjecture_ratio_se"] = (noise_se**2 + (ratio * gaussian_se) ** 2) ** 0.5 / gaussian
    return found
