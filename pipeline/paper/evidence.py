"""The stores that claims and figures draw on."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pipeline.results.dataset import open_results
from pipeline.results.rates import summarize
from rrr_core.base.spectra import Spectra
from rrr_core.selectors import make_selector
from rrr_core.selectors.choice import Choice

STUDIES = [
    *["fig1", "exp1", "exp1-draws", "exp2-near", "exp2-square", "exp3", "exp4-square"],
    *["exp4-skinny", "exp5-conjecture", "exp5-tails", "tightness", "f1-bounds", "f2-kf"],
    *["f3-errors", "theorems"],
]


class Evidence:
    """The stores under a folder, by study name. Summaries are computed once."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._summaries: dict[str, xr.Dataset] = {}

    def path(self, study: str) -> Path:
        return self.folder / "stores" / f"{study}.zarr"

    def results(self, study: str) -> xr.Dataset:
        return open_results(self.path(study))

    def summary(self, study: str, **selection: Any) -> xr.Dataset:
        if study not in self._summaries:
            self._summaries[study] = summarize(self.path(study))
        return self._summaries[study].sel(selection)


def stored_spectra(one_setting: xr.Dataset) -> Spectra:
    """The spectra that ``record: [spectrum]`` kept for a setting."""
    n, m, q = (int(one_setting[key]) for key in "nmq")
    values = one_setting["spectrum"].to_numpy()[:, : min(q, m)]
    return Spectra(n, m, q, values**2, np.array(one_setting["residual"]))


def retrace(one_setting: xr.Dataset, label: str) -> Choice:
    """A selector's whole path, from the kept spectra."""
    definition = json.loads(one_setting.attrs["selectors"])[label]
    selector = make_selector(definition["name"], definition["options"])
    return selector.method.function(stored_spectra(one_setting), **selector.options)
