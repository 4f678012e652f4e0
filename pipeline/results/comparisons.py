"""Summaries across selectors, draws and signal-to-noise ratios."""

import json
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pipeline.errors import InputError
from pipeline.results.dataset import setting_coordinates
from pipeline.results.intervals import bounds_over_draws, mean_and_error, or_nan
from pipeline.results.tables import (
    given_parameters,
    grid_keys,
    has_bounds,
    is_papers_model,
    settings_table,
    with_dimensions,
)
from rrr_core.base.exceptions import suggest

SNR_EDGES = (0, 0.6, 0.8, 1, 1.2, 1.6, 2, 2.5, 3, np.inf)


def paired_difference(
    results: xr.Dataset, first: str, second: str, of: str = "recovery"
) -> xr.Dataset:
    """Subtract one selector from another, on the replicates where both have a result.

    Both saw the same data, so the difference has a smaller error than their own errors suggest.

    Parameters
    ----------
    results : xarray.Dataset
        From `open_results`, or a selection of that.
    first : str
        A selector's label.
    second : str
        The label of the selector to subtract.
    of : str, default "recovery"
        Or a variable along ``selector``, such as ``"fit_error"``.

    Returns
    -------
    xarray.Dataset
        ``difference``, ``difference_se`` and ``n_pairs``, for each setting.

    Examples
    --------
    The store is that of the example under `pipeline.run`.

    >>> import pipeline
    >>> gain = pipeline.paired_difference(pipeline.open_results("example.zarr"), "STRS", "GRS")
    >>> gain.difference.sel(r=3, snr=1).values.tolist()
    [0.62, 0.72]
    """
    truth = (
        "true_rank"
        if "true_rank" in results
        else "r"
        if "snr_given" in results.coords or "grid_keys" not in results.attrs
        else ""
    )
    choices = ["recovery"] if truth and "selected_rank" in results else []
    choices += [*(str(k) for k in results if "selector" in results[k].dims)]
    labels = results["selector"].to_numpy().tolist()
    for word, known in ((of, choices), (first, labels), (second, labels)):
        if word not in known:
            raise InputError(f"these results have no '{word}'. {suggest(word, known)}")
    if of == "recovery" and of not in results:
        rank, true_rank = results["selected_rank"], results[truth]
        values = (rank == true_rank).where(rank.notnull() & true_rank.notnull())
    else:
        values = results[of]
    one, other = (values.sel(selector=label, drop=True).astype(float) for label in (first, second))
    gap = one - other
    centre = (gap.sum("replicate") / or_nan(gap.count("replicate"))).variable.compute()
    parts = {"n_pairs": gap.notnull(), "total": gap, "squares": (gap - centre) ** 2}
    sums = xr.Dataset(parts, attrs=results.attrs).sum("replicate", keep_attrs=True).compute()
    mean, error = mean_and_error(*(sums[name].variable for name in parts))
    return sums[["n_pairs"]].assign(difference=mean, difference_se=error)


def average_draws(summary: xr.Dataset) -> xr.Dataset:
    """Average over the settings that differ only in ``draw``.

    Parameters
    ----------
    summary : xarray.Dataset
        From `summarize` or `paired_difference`.

    Returns
    -------
    xarray.Dataset
        Each draw of (X, A) counts once, and ``n_draws`` says how many there are. Standard errors
        come from the spread between draws, so they are NaN for a single draw. A rate's 95% bounds
        allow for rare draws that are unlike those seen, so they are wide with few draws. ``d_r``,
        and whichever of ``snr`` and ``b0`` the study did not give, become means.

    Examples
    --------
    The store is that of the example under `pipeline.run`.

    >>> import pipeline
    >>> means = pipeline.average_draws(pipeline.summarize("example.zarr"))
    >>> one = means.sel(r=3, snr=3, selector="STRS")
    >>> one.recovery_rate.item(), one.n_draws.item()
    (1.0, 2)
    """
    summary = with_dimensions(summary)
    table = settings_table(summary)
    if "draw" not in table:
        raise InputError("this summary has no key named draw, so there is nothing to average over.")
    keys = [key for key in grid_keys(summary) if key != "draw"]
    if not keys:
        raise InputError("draw is this summary's only key, so no setting would be left.")
    groups = given_parameters(table).groupby(keys, dropna=False, sort=False).ngroup().to_numpy()
    summary = summary.transpose("setting", ...)

    def over_draws(values: Any, how: str) -> np.ndarray:
        flat = pd.DataFrame(np.asarray(values).reshape(len(groups), -1))
        return flat.groupby(groups).agg(how).to_numpy().reshape(-1, *values.shape[1:])

    variables: dict[str, Any] = {}
    for name, values in ((str(name), values) for name, values in summary.items()):
        dims = values.dims
        if name.startswith("n_"):
            variables[name] = dims, over_draws(values, "sum")
        if name in ("n_done", "n_pairs"):
            variables["n_draws"] = dims, over_draws(values > 0, "sum")
        if f"{name}_se" not in summary:
            continue
        # It stays a ratio of means, and linearising it gives the error.
        if name == "conjecture_ratio":
            noise, gaussian = (
                summary[f"mean_{k}_spectrum"].to_numpy() for k in ("noise", "gaussian")
            )
            scale = over_draws(gaussian, "mean")[groups]
            ratio = over_draws(noise, "mean")[groups] / scale
            values = ratio + (noise - ratio * gaussian) / scale
        mean, error = over_draws(values, "mean"), over_draws(values, "sem")
        variables |= {name: (dims, mean), f"{name}_se": (dims, error)}
        if has_bounds(summary, name):
            sums = over_draws(values, "sum"), over_draws(values**2, "sum")
            low, high = bounds_over_draws(over_draws(values, "count"), *sums)
            variables |= {f"{name}_low": (dims, low), f"{name}_high": (dims, high)}

    merged = table.drop(columns=["draw", "setting_id"]).groupby(groups).first()
    if is_papers_model(table):
        means = table[["b0", "snr", "d_r"]].groupby(groups).mean()
        merged["b0"] = merged["b0"].mask(merged["snr_given"], means["b0"])
        merged["snr"] = merged["snr"].where(merged["snr_given"], means["snr"])
        merged["d_r"] = means["d_r"]
    averaged = xr.Dataset(variables, setting_coordinates(merged, keys), summary.attrs)
    return averaged.assign_coords(summary.drop_dims("setting").coords)


def recovery_by_snr(summary: xr.Dataset, edges: Sequence[float] = SNR_EDGES) -> xr.Dataset:
    """Average the recovery rate of the settings in each range of SNR.

    Parameters
    ----------
    summary : xarray.Dataset
        From `summarize`, and not yet averaged over draws.
    edges : sequence of float, optional
        Increasing. A range includes its lower edge, and r = 0 is in none.

    Returns
    -------
    xarray.Dataset
        ``recovery_rate``, ``recovery_rate_se`` and ``n_settings``, over (snr_range, selector).
        With several draws the standard error treats a draw as the unit. With one, it covers only
        the noise, for these very settings.

    Examples
    --------
    The store is that of the example under `pipeline.run`.

    >>> import pipeline
    >>> by_snr = pipeline.recovery_by_snr(pipeline.summarize("example.zarr"), edges=[0, 2, 10])
    >>> by_snr.recovery_rate.sel(snr_range="2 to 10", selector="STRS").round(3).item()
    0.935
    """
    if "n_draws" in summary:
        raise InputError(
            "give the summary before average_draws: the errors need each draw's rates."
        )
    if "snr" not in summary.coords:
        raise InputError("this summary has no snr, since its generator has no such key.")
    if "recovery_rate" not in summary:
        raise InputError("this summary has no recovery_rate, which needs ranks and a true rank.")
    if len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise InputError(f"edges should be two or more increasing numbers, not {edges}.")
    summary = with_dimensions(summary)
    snr = summary["snr"].to_numpy()
    rows = [
        mean_over_settings(summary, "recovery_rate", (snr >= low) & (snr < high))
        for low, high in pairwise(edges)
    ]
    names = "recovery_rate", "recovery_rate_se", "n_settings"
    columns = zip(names, zip(*rows, strict=True), strict=True)
    return xr.Dataset(
        {name: (("snr_range", "selector"), np.array(values)) for name, values in columns},
        {
            "snr_range": [f"{low:g} to {high:g}" for low, high in pairwise(edges)],
            "selector": summary["selector"].variable,
        },
        summary.attrs,
    )


def _seed_groups(summary: xr.Dataset) -> np.ndarray:
    """Equal numbers for the settings that differ only in ``common`` keys."""
    table = given_parameters(settings_table(summary))
    keys = [key for key in table if key not in json.loads(summary.attrs["common"])]
    return table.groupby(keys, dropna=False).ngroup().to_numpy() if keys else np.zeros(len(table))


@np.errstate(invalid="ignore")  # A mean may be infinite.
def mean_over_settings(
    summary: xr.Dataset, name: str, chosen: np.ndarray | bool = True
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each selector's mean, its standard error, and the number of settings that had a value.

    The unit of the error is a draw if there are several, and otherwise a replicate. Settings that
    share their random numbers are not independent, so their errors are added, as an upper bound.
    """
    values, errors = (
        summary[key].transpose("setting", "selector").to_numpy() for key in (name, f"{name}_se")
    )
    inside = np.reshape(chosen, (-1, 1)) & ~np.isnan(values)
    count = inside.sum(axis=0)
    mean = np.where(inside, values, 0).sum(axis=0) / or_nan(count)
    draws = summary["draw"].to_numpy() if "draw" in summary.coords else np.zeros(len(values))
    if len(np.unique(draws)) > 1:
        shares = pd.DataFrame(np.where(inside, values - mean, 0)).groupby(draws).sum().to_numpy()
        used = pd.DataFrame(inside).groupby(draws).any().sum().to_numpy()
        variance = (shares**2).sum(axis=0) * used / or_nan(used - 1)
    else:
        errors = np.where(inside, errors, 0)
        if "common" in summary.attrs:
            errors = (
                pd.DataFrame(errors).groupby(_seed_groups(summary)).sum(skipna=False).to_numpy()
            )
        variance = (errors**2).sum(axis=0)
    return mean, np.sqrt(variance) / or_nan(count), count
