"""Estimate what each setting costs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.execution.parts import Parts
from pipeline.execution.trial import Tried

_GUESS_SECONDS = 1e-4  # For a selector of which nothing is known. A slow piece hands back its rest.


@dataclass(frozen=True)
class Costs:
    """Estimated core-seconds for each setting: to prepare it, and for one replicate."""

    setting: np.ndarray
    replicate: np.ndarray

    def total(self, replicates: np.ndarray) -> float:
        return float(self.replicate @ replicates + self.setting @ (replicates > 0))


@dataclass(frozen=True, eq=False)
class Trial:
    """Settings that were tried with all of a study's parts, and what came of each."""

    settings: pd.DataFrame
    results: Sequence[Tried] = ()

    def costs(self, parts: Parts, settings: pd.DataFrame) -> Costs:
        """The generator's formula, corrected by a power law through the timed settings."""
        guess, tried = (_guess(parts, table) for table in (settings, self.settings))
        if not (rows := [row for row, one in enumerate(self.results) if one.seconds]):
            return guess
        seconds = np.array([self.results[row].seconds for row in rows]) / tried.replicate[rows]
        keys = [key for key in parts.generator.keys if settings[key].dtype.kind in "if"]
        known, wanted = (_sizes(table[keys]) for table in (self.settings.iloc[rows], settings))
        setup = min(self.results[row].setup_seconds for row in rows)
        return Costs(
            np.maximum(guess.setting, setup), guess.replicate * _power_law(known, seconds, wanted)
        )


def _guess(parts: Parts, settings: pd.DataFrame) -> Costs:
    selectors = list(parts.selectors.values())
    if known := parts.generator.seconds(settings, selectors, parts.metrics):
        return Costs(*known)
    return Costs(
        np.zeros(len(settings)), np.full(len(settings), _GUESS_SECONDS * (1 + len(selectors)))
    )


def _sizes(table: pd.DataFrame) -> np.ndarray:
    return np.nan_to_num(np.log1p(table.abs().to_numpy(dtype=float)), posinf=0.0)


def _power_law(known: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    logs, centre = np.log(values), known.mean(axis=0)
    known = known - centre
    # A little ridge, since there may be more keys than settings were tried.
    gram = known.T @ known + 0.01 * np.eye(known.shape[1])
    fitted = logs.mean() + (wanted - centre) @ np.linalg.solve(gram, known.T @ (logs - logs.mean()))
    return np.exp(np.clip(fitted, logs.min() - 1, logs.max() + 3))
