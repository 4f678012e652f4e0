"""The sums of `sums`, for results that a user has already opened, and perhaps selected from."""

import json
from typing import Any

import xarray as xr

from pipeline.errors import InputError
from pipeline.results.intervals import or_nan
from pipeline.store.catalog.contents import NESTED_ATTRS, layout_of
from pipeline.store.layout import Layout
from rrr_core.simulation.evaluation import Status


def layout_behind(results: Any) -> Layout:
    """Which variables the results' store has."""
    if not isinstance(results, xr.Dataset) or not {"status", "selected_rank"} <= set(results):
        raise InputError(
            "give summarize the dataset, with its status and selected_rank, and not one variable. "
            "Select on the dataset, as in summarize(results.sel(r=5))."
        )
    if "replicate" not in results.dims:
        raise InputError("this selection has no replicate dimension, so there is nothing to count.")
    if not {"selectors", "record", "format_version"} <= results.attrs.keys():
        raise InputError(
            "these results have lost their attributes. Copy them back with "
            ".assign_attrs(results.attrs)."
        )
    attrs = {k: json.loads(v) if k in NESTED_ATTRS else v for k, v in results.attrs.items()}
    return layout_of(attrs, (1, 1, 1, 1))


def sum_selection(results: Any, layout: Layout, variables: list[str]) -> dict[str, Any]:
    """Lazy if the results are. A cell that `where` has masked counts as pending."""
    true_rank = "true_rank" if layout.has_true_rank else "r"
    if true_rank not in results.variables:
        raise InputError(f"this selection has lost {true_rank}, which recovery is judged by.")
    status, rank, truth = (results[k].variable for k in ("status", "selected_rank", true_rank))
    done, skipped = status == Status.DONE.value, status == Status.NOT_APPLICABLE.value
    judged = done & rank.notnull() & truth.notnull()
    cells = {
        "done": done,
        "failed": status == Status.FAILED.value,
        "not_applicable": skipped,
        "judged": judged,
        "correct": judged & (rank == truth),
        "over": judged & (rank > truth),
    }
    if "warnings" in results:
        cells["warned"] = (status > Status.PENDING.value) & (results["warnings"].variable > 0)
    sums = {name: mask.sum("replicate") for name, mask in cells.items()}
    drawn = (done | skipped).any("selector") if "selector" in done.dims else done | skipped
    for name in variables:
        finished = done if "selector" in layout.arrays[name].dims else drawn
        values = results[name].variable.astype(float).where(finished)
        count, total = values.count("replicate"), values.sum("replicate")
        squares = ((values - total / or_nan(count)) ** 2).sum("replicate")
        sums |= {f"{name}_count": count, f"{name}_sum": total, f"{name}_squares": squares}
    return sums
