"""What the paper's model adds to a grid: derived sizes, and impossible settings."""

from typing import Any, cast

import numpy as np
import pandas as pd

from pipeline.study.definition import Study
from pipeline.study.expansion import Expansion
from rrr_core.simulation.paper_model.model import PaperModel
from rrr_core.simulation.paper_model.noise import RESIDUALS
from rrr_core.simulation.paper_model.user_noise import check_unit_variance

MAX_MATRIX_ENTRIES = 50_000_000
# Slowest first: neighbours then share X, and next A, so workers draw each of them once.
_OUTER_KEYS = ["model", "draw", "n", "p", "q", "eta", "m", "gamma", "beta", "r"]
_INNER_KEYS = ["noise", "sigma", "b0", "snr"]


def check_noise_laws(study: Study, model: PaperModel, grid: pd.DataFrame) -> None:
    for name, rows in grid.drop_duplicates("noise").groupby("noise"):
        try:
            if model.noise_laws[name].source and not (study.residuals and name == RESIDUALS):
                with study.files.in_working_folder():
                    check_unit_variance(model.noise_laws[name], rows["n"].item(), rows["m"].item())
        except Exception as error:
            block = next(b for b in study.blocks if name in b.values.get("noise", []))
            raise study.document.error((*block.place, "noise"), f"{name}: {error}") from None


class PaperExpansion(Expansion):
    @property
    def model(self) -> PaperModel:
        return cast(PaperModel, self.study.generator)

    def _nesting(self) -> list[str]:
        others = [key for key in self.keys if key not in _OUTER_KEYS + _INNER_KEYS]
        return [*_OUTER_KEYS, *others, *_INNER_KEYS]

    def table(self) -> pd.DataFrame:
        for key, size in self.study.design.sizes.items() if self.study.design else []:
            self.columns[key] = np.full(self.size, float(size))
        table = super().table()
        # With no signal there is no ratio to reach, so every snr gives the same setting.
        table.loc[table["snr"].notna() & (table["r"] == 0), ["b0", "snr"]] = [0.0, np.nan]
        return table

    def _default(self, key: str, waiting: tuple[str, ...]) -> Any:
        if key in ("p", "q"):
            n, denoising = self._column("n", waiting), self._column("model") == "denoising"
            if key == "p":
                return np.where(denoising, n, np.nan)
            p = self._column("p", waiting)
            return np.where(n >= p, p, np.nan)
        return super()._default(key, waiting)

    def _check_keys(self) -> None:
        for key in self.given & {"n", "p", "q", "eta", "model"} if self.study.design else []:
            raise self._error(key, "X comes from the design file, so leave this key out.")
        for key in ("m", "r") if self.study.design else ("n", "m", "r"):
            if key not in self.given:
                raise self._error(key, "this key is required.")
        if ("b0" in self.given) == ("snr" in self.given):
            raise self._error("b0", "give the signal's strength as either b0 or snr.")

    def _check_values(self) -> None:
        self._check_formulas()
        c = self.columns
        n, m, p, q = c["n"], c["m"], c["p"], c["q"]
        regression = c["model"] == "regression"
        self._refuse("p", np.isnan(p), "this key is required: the number of predictors.")
        self._refuse(
            "model",
            ~regression & ((p != n) | (q != n)),
            "denoising has no X, so p = q = n. Leave p and q out, in a grid block of its own.",
        )
        self._refuse("q", np.isnan(q), "n = {n} is below p = {p}, so give q, the rank of X.")
        self._refuse(
            "q",
            q > np.minimum(n, p),
            "q = {q} is above min(n, p) for n = {n}, p = {p}. Lower it, or leave such settings "
            "out with 'where: q <= min(n, p)'.",
        )
        self._refuse(
            "q",
            (n >= p) & (q != p) & (self.study.design is None),
            "with n = {n} and p = {p}, X has full rank, so q is {p} and not {q}. Leave q out.",
        )
        self._refuse(
            "r",
            c["r"] > np.minimum(q, m),
            "r = {r} is above min(q, m) for q = {q}, m = {m}. Lower it, or leave such settings "
            "out with 'where: r <= min(q, m)'.",
        )
        drawn_p = np.where(regression & (self.study.design is None), p, 0)
        sizes = [
            ("n", "m", n * m),
            ("n", "p", n * drawn_p),
            ("p", "m", p * m),
            ("p", "p", drawn_p**2),
        ]
        for rows, columns, entries in sizes:
            self._refuse(
                rows,
                entries > MAX_MATRIX_ENTRIES,
                f"a matrix of {rows} × {columns} = {{{rows}}} × {{{columns}}} is over the limit of "
                f"{MAX_MATRIX_ENTRIES:,} entries. Use smaller sizes.",
            )
        self._check_rules()
        self._check_noise()
        if self.model.sampler == "spectral":
            self._check_spectral()

    def _check_noise(self) -> None:
        c, residuals = self.columns, self.study.residuals
        needs_x = [name for name, law in self.model.noise_laws.items() if law.row_scales]
        self._refuse(
            "noise",
            np.isin(c["noise"], needs_x) & (c["model"] == "denoising"),
            "this noise has a scale that depends on X, and denoising has no X.",
        )
        if residuals:
            width = residuals.values.shape[1]
            self._refuse(
                "m",
                (c["noise"] == RESIDUALS) & (c["m"] != width),
                f"the residuals have {width} columns, so m must be {width} and not {{m}}.",
            )

    def _check_spectral(self) -> None:
        other = sorted(set(self.block.values.get("noise", [])) - {"gaussian"})
        if other or "noise_spectrum" in self.study.record:
            cause = f"{other[0]} noise" if other else "noise_spectrum"
            raise self.study.document.error(
                ("sampler",),
                f"{cause} needs real draws of E. Use 'auto' or 'full', not 'spectral'.",
            )
