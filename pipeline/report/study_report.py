"""The report on any one study, finished or not."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from ruamel.yaml import YAML

from pipeline import plots
from pipeline.report.page import Exports, Listing, Plot, Section, Table, write_report
from pipeline.results.comparisons import recovery_by_snr
from pipeline.results.digits import rate_decimals, rate_text
from pipeline.results.rates import summarize_store
from pipeline.results.standings import standings
from pipeline.results.tables import (
    fixed_parameters,
    grid_keys,
    is_papers_model,
    long_table,
    settings_table,
    varying_parameters,
)
from pipeline.store.archive import Store
from pipeline.store.failures import describe_failures
from pipeline.store.survey import Survey, describe_warnings, survey
from rrr_core.simulation.outputs import Status

_CURVES = {
    "recovery_rate": "The share of replicates in which the selected rank is the true rank.",
    "overfit_rate": "The share of replicates in which the selected rank is too high.",
    "mean_rank": "The mean selected rank.",
    "mean_fit_error": "The mean error of the fit at the selected rank.",
    "mean_coef_error": "The mean error of the coefficients, where X has full column rank.",
}


def write_study_report(store: Store, path: Path, exports: Exports) -> None:
    summary, found = summarize_store(store), survey(store, store.catalog.wanted, verify=False)
    by_snr = (
        [snr_table(summary, "recovery-by-snr")]
        if "snr_given" in summary.coords and "recovery_rate" in summary
        else []
    )
    sections = [
        Section("Findings", [*_findings(store, summary, found), *by_snr]),
        Section("Figures", _figures(summary) or ["No replicate is finished yet."]),
        Section("Tables", [rates_table(summary, "summary")]),
        Section("Study and provenance", [study_listing(summary), provenance_table([summary])]),
    ]
    write_report(path, summary.attrs["name"], sections, exports)


def rates_table(summary: xr.Dataset, name: str) -> Table:
    table = long_table(summary)
    always = ["r", "snr"] if is_papers_model(table) else []
    keys = dict.fromkeys([*varying_parameters(table), *always, "selector", "n_done"])
    values = [
        k + suffix
        for k in _captions(summary)
        if k in table and (is_papers_model(table) or table[k].notna().any())
        for suffix in ("", "_se")
    ]
    caption = f"{summary.attrs['name']}: every setting and selector, with standard errors"
    return Table(name, caption, table[[*keys, *values]], folded=True)


def snr_table(summary: xr.Dataset, name: str) -> Table:
    by_snr = recovery_by_snr(summary)
    counts = by_snr["n_settings"].max("selector")
    decimals = rate_decimals(by_snr["recovery_rate_se"].to_numpy())
    rows = [["SNR", "Settings", *by_snr["selector"].to_numpy()]]
    for index in np.flatnonzero(counts.to_numpy()):
        one = by_snr.isel(snr_range=index)
        pairs = zip(
            one["recovery_rate"].to_numpy(), one["recovery_rate_se"].to_numpy(), strict=True
        )
        cells = ["-" if np.isnan(x) else rate_text(x, se, decimals) for x, se in pairs]
        rows.append([one["snr_range"].item(), int(counts[index]), *cells])
    caption = "Mean recovery rate (standard error) of the settings in each range of SNR"
    return Table(name, caption, pd.DataFrame(rows[1:], columns=rows[0]))


def study_listing(summary: xr.Dataset) -> Listing:
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.dump(json.loads(summary.attrs["study"]), text)
    return Listing(f"{summary.attrs['name']}: the study file, with its defaults", text.getvalue())


def provenance_table(summaries: list[xr.Dataset]) -> Table:
    rows = [
        {
            "Study": summary.attrs["name"],
            "Settings": summary.sizes["setting"],
            "Seed": summary.attrs["seed"],
            "Sampler": f"{summary.attrs['sampler']} (version {summary.attrs['sampler_version']})",
            "Store format": summary.attrs["format_version"],
            "Software": "\n".join(
                ", ".join(f"{name} {version}" for name, version in versions.items())
                for versions in json.loads(summary.attrs["library_versions"])
            ),
        }
        for summary in summaries
    ]
    return Table("provenance", "What produced these results", pd.DataFrame(rows), len(rows) > 1)


def _findings(store: Store, summary: xr.Dataset, found: Survey) -> list[str | Listing | Table]:
    catalog, table = store.catalog, settings_table(summary)
    compared, total = standings(summary, catalog.layout), catalog.planned_total
    if unfinished := int(found.unfinished.sum()):
        progress = (
            f"This study is unfinished: {unfinished:,} of {total:,} replicates are pending or "
            "failed for some selector. Only finished results are counted."
        )
    else:
        progress = f"All {total:,} replicates are finished."
    parts: list[str | Listing | Table] = [
        " ".join([*compared.findings, progress]),
        Table("selectors", f"Each selector's {compared.caption}", compared.table),
        "Each setting counts once, so these means depend on the grid. "
        f"Varied: {', '.join(varying_parameters(table)) or 'nothing'}. "
        f"Fixed: {fixed_parameters(table) or 'nothing'}.",
    ]
    skipped = np.array(catalog.labels)[found.cells[Status.NOT_APPLICABLE] > 0]
    if len(skipped):
        parts.append(
            f"Not applicable in some settings, and left blank there: {', '.join(skipped)}."
        )
    failures = describe_failures(found.failures.values()) + describe_warnings(found, catalog.labels)
    return parts + [Listing(*failure.split("\n", 1)) for failure in failures]


def _captions(summary: xr.Dataset) -> dict[str, str]:
    """For the usual curves, and for the mean of every other output of a selector."""
    others = {
        name: f"The mean of {name.removeprefix('mean_')}."
        for name in map(str, summary)
        if name.startswith("mean_")
        and f"{name}_se" in summary
        and "selector" in summary[name].dims
        and name not in [*_CURVES, "mean_final_lambda", "mean_steps", "mean_warnings"]
    }
    return _CURVES | others


def _figures(summary: xr.Dataset) -> list[Plot]:
    def has(name: str) -> bool:
        return name in summary and bool(summary[name].notnull().any())

    draws = len(np.unique(summary.get("draw", 0))) if len(grid_keys(summary)) > 1 else 1
    bands = f" Means over {draws} draws, the unit of the" if draws > 1 else " With"
    figures = [
        Plot(y.replace("_", "-"), f"{caption}{bands} 95% bands.", plots.curves(summary, y))
        for y, caption in _captions(summary).items()
        if has(y)
    ]
    if has("recovery_rate") and "snr_given" in summary.coords and (summary["snr"] > 0).sum() > 1:
        caption = "Recovery against SNR, with a point and a 95% bar for each setting."
        figures.insert(1, Plot("recovery-against-snr", caption, plots.snr_scatter(summary)))
    if has("conjecture_ratio"):
        caption = "Mean singular values of the projected noise over those of Gaussian noise."
        figures.append(Plot("conjecture", caption, plots.conjecture(summary)))
    if has("mean_largest_threshold"):
        caption = "The threshold at the largest λ that still selects r, for each setting."
        figures.append(Plot("tightness", caption, plots.tightness(summary)))
    return figures
