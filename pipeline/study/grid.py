"""Expand a study's grid into a table of settings, and refuse impossible ones."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pipeline.study.blocks import DOMAINS, Block, tidy
from pipeline.study.definition import MAX_REPLICATES, Study
from pipeline.study.formula import Formula
from rrr_core.selectors.user_methods import check_unit_variance
from rrr_core.simulation.noise import RESIDUALS
from rrr_core.simulation.setting import Setting

MAX_MATRIX_ENTRIES = 50_000_000
PARAMETERS = list(Setting._fields)
# Slowest first: neighbours then share X, and next A, so workers draw each of them once.
_NESTING = "model draw n p q eta m gamma beta r noise sigma b0 snr".split()  # noqa: SIM905


def expand(study: Study) -> pd.DataFrame:
    """One row for each distinct setting. Whichever of b0 and snr was not given is NaN."""
    tables = [block_table(study, block) for block in study.blocks]
    grid = pd.concat(tables).drop_duplicates(ignore_index=True)
    if len(grid) * study.replicates > MAX_REPLICATES:
        raise study.document.error(
            ("replicates",),
            f"{len(grid):,} settings × {study.replicates:,} replicates is over the limit of "
            f"{MAX_REPLICATES:,} in all. Use fewer, or split the study.",
        )
    for name, rows in grid.drop_duplicates("noise").groupby("noise"):
        try:
            if study.noise_laws[name].source and not (study.residuals and name == RESIDUALS):
                check_unit_variance(study.noise_laws[name], rows["n"].item(), rows["m"].item())
        except Exception as error:
            block = next(b for b in study.blocks if name in b.values.get("noise", []))
            raise study.document.error((*block.place, "noise"), f"{name}: {error}") from None
    return grid


def block_table(study: Study, block: Block, listed: pd.DataFrame | None = None) -> pd.DataFrame:
    """A block's settings, or those that follow from given combinations of its listed keys."""
    return _Expansion(study, block, listed).table()


def listed_values(study: Study, block: Block) -> pd.DataFrame:
    """The combinations of a block's listed and tied keys that its condition leaves."""
    expansion = _Expansion(study, block, None)
    expansion.table()
    return pd.DataFrame({key: expansion.columns[key] for key in [*block.values, *block.ties]})


def as_settings(grid: pd.DataFrame) -> list[Setting]:
    columns = [
        [None if value != value else value for value in grid[name].tolist()] for name in PARAMETERS
    ]
    return [Setting(*row) for row in zip(*columns, strict=True)]


def choose_samplers(grid: pd.DataFrame, sampler: str, record: Sequence[str]) -> np.ndarray:
    """Each setting's sampler. It never depends on the other settings or on the selectors."""
    if sampler == "full" or "noise_spectrum" in record:
        return np.full(len(grid), "full", dtype=object)
    return np.where(grid["noise"] == "gaussian", "spectral", "full").astype(object)


class _Expansion:
    def __init__(self, study: Study, block: Block, listed: pd.DataFrame | None) -> None:
        self.study, self.block = study, block
        self.given = {*block.values, *block.ties}
        self.size = block.size if listed is None else len(listed)
        self.columns: dict[str, Any] = {}
        if listed is None:
            axes = {key: np.array(block.values[key]) for key in _NESTING if key in block.values}
            positions = np.indices([len(axis) for axis in axes.values()]).reshape(-1, self.size)
            self.columns = {key: axes[key][at] for key, at in zip(axes, positions, strict=True)}
        else:
            self.columns = {key: listed[key].to_numpy() for key in listed}

    def table(self) -> pd.DataFrame:
        self._check_keys()
        for key, size in self.study.design.sizes.items() if self.study.design else []:
            self.columns[key] = np.full(self.size, float(size))
        for key in PARAMETERS:
            self._column(key)
        if self.block.where:
            keep = self._evaluate(self.block.where, ())
            if not keep.any():
                raise self._error("where", "no setting meets this, so the grid is empty.")
            self.columns = {key: values[keep] for key, values in self.columns.items()}
        self._check_values()

        table = pd.DataFrame(self.columns)[PARAMETERS]
        # With no signal there is no ratio to reach, so every snr gives the same setting.
        table.loc[table["snr"].notna() & (table["r"] == 0), ["b0", "snr"]] = [0.0, np.nan]
        return table.astype({key: "int64" for key, domain in DOMAINS.items() if domain.whole})

    def _column(self, key: str, waiting: tuple[str, ...] = ()) -> Any:
        if key in waiting:
            raise self._error(
                key, f"{' and '.join(waiting)} are tied in a circle. Give one a value."
            )
        if key not in self.columns:
            self.columns[key] = self._derive(key, (*waiting, key))
        return self.columns[key]

    def _derive(self, key: str, waiting: tuple[str, ...]) -> Any:
        if key in self.block.ties:
            distinct, positions = np.unique(
                self._evaluate(self.block.ties[key], waiting), return_inverse=True
            )
            return np.array([tidy(value) for value in distinct])[positions]
        if key in ("p", "q"):
            n, denoising = self._column("n", waiting), self._column("model") == "denoising"
            if key == "p":
                return np.where(denoising, n, np.nan)
            p = self._column("p", waiting)
            return np.where(n >= p, p, np.nan)
        default = Setting._field_defaults[key]
        return np.full(self.size, np.nan if default is None else default)

    def _evaluate(self, formula: Formula, waiting: tuple[str, ...]) -> Any:
        for key in formula.uses - self.given:
            if np.isnan(self._column(key, waiting)).any():
                raise self._error(key, f"'{formula.text}' uses {key}, so give it a value.")
        values = formula.evaluate({key: self._column(key, waiting) for key in formula.uses})
        return np.broadcast_to(values, self.size)

    def _check_keys(self) -> None:
        for key in self.given & {"n", "p", "q", "eta", "model"} if self.study.design else []:
            raise self._error(key, "X comes from the design file, so leave this key out.")
        for key in ("m", "r") if self.study.design else ("n", "m", "r"):
            if key not in self.given:
                raise self._error(key, "this key is required.")
        if ("b0" in self.given) == ("snr" in self.given):
            raise self._error("b0", "give the signal's strength as either b0 or snr.")

    def _check_values(self) -> None:
        c = self.columns
        for key in self.block.ties:
            problem = f"should be {DOMAINS[key].description}, but the formula gives {{{key}}}."
            self._refuse(key, ~DOMAINS[key].holds(c[key]), problem)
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
        self._check_noise()
        if self.study.sampler == "spectral":
            self._check_spectral()

    def _check_noise(self) -> None:
        c, residuals = self.columns, self.study.residuals
        needs_x = [name for name, law in self.study.noise_laws.items() if law.row_scales]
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

    def _refuse(self, key: str, bad: np.ndarray, problem: str) -> None:
        if bad.any():
            first = {name: f"{self.columns[name][bad.argmax()]:.12g}" for name in DOMAINS}
            raise self._error(key, problem.format(**first))

    def _error(self, key: str, problem: str) -> Exception:
        return self.study.document.error((*self.block.place, key), problem)
