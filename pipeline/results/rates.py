"""The main summary: one value for each setting and selector."""

from typing import Any

import numpy as np
import xarray as xr

from pipeline.results.dataset import labelled
from pipeline.results.intervals import mean_and_error, rate_columns, wilson
from pipeline.results.selection_sums import attrs_behind, sum_selection, true_rank_name
from pipeline.results.sums import MOMENTS, sum_replicates
from pipeline.store.archive import Store, open_store
from pipeline.store.files.storage import Location
from pipeline.store.layout import Layout, layout_of
from rrr_core.simulation.outputs import BOOKKEEPING, RANK, WARNINGS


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
        ``n_done``, ``n_failed`` and ``n_not_applicable``. For each output, ``mean_NAME`` with
        ``_se``, and ``n_NAME``. With ranks, ``mean_rank``, and ``recovery_rate``, ``overfit_rate``
        and ``underfit_rate``, each with ``_se``. The rates, and the means of outputs that are all
        0 or 1, have 95% Wilson bounds ``_low`` and ``_high``.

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
    attrs = attrs_behind(store)
    layout = layout_of(attrs, (1, 1, 1))
    stored = [name for name in layout.by_name if name in store]
    sums = sum_selection(store, layout, true_rank_name(layout, attrs["schema"]["grid"]), stored)
    coordinates = store.drop_dims(["replicate"]).coords
    summary = xr.Dataset(_statistics(layout, stored, sums), coordinates, store.attrs)
    with np.errstate(invalid="ignore"):
        return summary if lazy else summary.compute()


def summarize_store(store: Store, only: list[str] | None = None, **compute: Any) -> xr.Dataset:
    """With ``only``, the means of just those outputs."""
    layout = store.catalog.layout
    stored = list(layout.by_name) if only is None else only
    dims = {
        f"{name}_{moment}": layout.arrays[name].dims[2:] for name in stored for moment in MOMENTS
    }
    sums = {}
    for key, values in sum_replicates(store, stored, **compute).items():
        kept = dims.get(key, ("selector",))
        picks = (
            slice(None) if has else 0 for has in ("selector" in kept, set(kept) - {"selector"})
        )
        sums[key] = xr.Variable(("setting", *kept), values[:, *picks])
    if not true_rank_name(layout, store.catalog.attrs["schema"]["grid"]):
        del sums["judged"]
    return labelled(_statistics(layout, stored, sums), store.catalog)


def _statistics(layout: Layout, stored: list[str], sums: dict[str, Any]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if "judged" in sums:
        judged, correct, over = sums["judged"], sums["correct"], sums["over"]
        found |= rate_columns("recovery_rate", correct, judged)
        found |= rate_columns("overfit_rate", over, judged)
        found |= rate_columns("underfit_rate", judged - correct - over, judged)
    counts = [
        "done",
        "failed",
        "not_applicable",
        *(["warned"] if WARNINGS.name in layout.by_name else []),
    ]
    found |= {f"n_{key}": sums[key].astype(np.int64) for key in counts if key in sums}
    outputs = [layout.by_name[name] for name in stored]
    for output in outputs:
        # Its mean may rest on fewer replicates than are done.
        if output.per_selector and output.name not in (one.name for one in BOOKKEEPING):
            found[f"n_{output.name}"] = sums[f"{output.name}_count"].astype(np.int64)
    for output in outputs:
        title = "mean_rank" if output.name == RANK.name else f"mean_{output.name}"
        count, total, squares = (sums[f"{output.name}_{moment}"] for moment in MOMENTS)
        found[title], found[f"{title}_se"] = mean_and_error(count, total, squares)
        if output.is_binary and not {f"{output.name}_low", f"{output.name}_high"} & set(
            layout.by_name
        ):
            found[f"{title}_low"], found[f"{title}_high"] = wilson(total, count)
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
