"""How often the intervals of each measure cover, and what medians of a large store cost."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import pipeline
from benchmarks.commands import rrr
from pipeline.results.statistics import estimate_statistics, parse_statistics

STUDIES, REPLICATES, SEED = 4000, (100, 1000), 20261224
LAWS = {"Normal": stats.norm(), "Exponential": stats.expon(), "Lognormal": stats.lognorm(1)}
STATISTICS = ["sd", "median", "q0.9", "trimmed0.1"]
MEDIANS = {
    "10 settings × 10⁶": (10, 10**6),
    "10 settings × 10⁷": (10, 10**7),
    "10⁴ settings × 1,000": (10**4, 1000),
    "10⁵ settings × 1,000": (10**5, 1000),
}


def statistics_and_truths(law, values):
    found = estimate_statistics(
        xr.Variable(("setting", "replicate"), values), parse_statistics(STATISTICS)
    )
    middle = law.expect(lb=law.ppf(0.1), ub=law.ppf(0.9), conditional=True)
    for name, truth in zip(found, [law.std(), law.median(), law.ppf(0.9), middle], strict=True):
        yield name, {suffix: one.to_numpy() for suffix, one in found[name].items()}, truth


def measures_and_truths(law, values, rng):
    """Two estimates of 0.5, one with more noise. The first's error grows with its value."""
    (mean, variance), bias = law.stats(), law.mean() - 0.5
    estimates = np.stack([values, values + rng.normal(size=values.shape)], axis=-1)
    errors = np.sqrt(0.5 + abs(values))[..., None] + 0 * estimates
    dims = "setting", "replicate", "selector"
    results = xr.Dataset(
        {"estimate": (dims, estimates), "se": (dims, errors)}, {"selector": ["own", "noisy"]}
    )
    found = pipeline.performance(results, truth=0.5, reference="noisy").sel(selector="own")
    model_se, many = np.sqrt(0.5 + law.expect(abs)), law.rvs(10**7, random_state=rng)
    half_width = stats.norm.ppf(0.975) * np.sqrt(0.5 + abs(many))
    truths = {
        "bias": bias,
        "empirical_se": np.sqrt(variance),
        "mse": variance + bias**2,
        "rmse": np.sqrt(variance + bias**2),
        "model_se": model_se,
        "relative_se_error": 100 * (model_se / np.sqrt(variance) - 1),
        "coverage": np.mean(abs(many - 0.5) <= half_width),
        "bias_eliminated_coverage": np.mean(abs(many - mean) <= half_width),
        "relative_precision": 100 / variance,
    }
    for name, truth in truths.items():
        suffixes = [one for one in ("", "_se", "_low", "_high") if name + one in found]
        yield name, {one: found[name + one].to_numpy() for one in suffixes}, truth


def coverage():
    rng, shares = np.random.default_rng(SEED), {}
    for label, law in LAWS.items():
        for count in REPLICATES:
            values = law.rvs((STUDIES, count), random_state=rng)
            column = shares[f"{label}, {count:,}"] = {}
            found = [*statistics_and_truths(law, values), *measures_and_truths(law, values, rng)]
            for name, one, truth in found:
                if "coverage" not in name:  # A rate is judged by its bounds.
                    column[f"`{name}`"] = np.mean(abs(one[""] - truth) <= 1.96 * one["_se"])
                if "_low" in one:
                    inside = (one["_low"] <= truth) & (truth <= one["_high"])
                    column[f"`{name}`, by its bounds"] = np.mean(inside)
    table = pd.DataFrame(shares)
    print(f"| | {' | '.join(table)} |\n{'|---' * (len(table.columns) + 1)}|")
    for name, row in table.iterrows():
        print(f"| {name} | {' | '.join(f'{100 * share:.0f}' for share in row)} |", flush=True)


def medians():
    print("| Values of `fit_error` | Means alone | With medians |\n|---|---|---|")
    for label, (settings, replicates) in MEDIANS.items():
        grid = {"n": 8, "m": 2, "p": 2, "r": 1, "b0": 1, "draw": {"from": 1, "to": settings}}
        keys = {"selectors": ["STRS"], "record": ["fit_error"], "replicates": replicates}
        with tempfile.TemporaryDirectory() as folder:
            study, store = Path(folder, "study.yaml"), Path(folder, "store")
            study.write_text(json.dumps(keys | {"grid": grid}))
            rrr("run", study, "--store", store)
            costs = [
                rrr("table", store, "--value", f"{kind}_fit_error") for kind in ("mean", "median")
            ]
        cells = [f"{one.seconds:.0f} s, {one.driver_megabytes:.0f} MB" for one in costs]
        print(f"| {label} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    for part in (coverage, medians):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
