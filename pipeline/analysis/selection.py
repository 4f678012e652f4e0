"""Apply selectors to data that has been read, and describe the result."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.errors import InputError, RunError
from pipeline.tables.pairing import Data
from rrr_core.diagnostics import cautions
from rrr_core.errors import NotApplicable
from rrr_core.observed import Observed, observe
from rrr_core.select import RankSelection, apply_selector
from rrr_core.selectors import USUAL_SELECTORS, make_selector
from rrr_core.selectors.method import Selector


@dataclass(frozen=True)
class Analysis:
    """``scales`` are what each response was divided by."""

    data: Data
    center: bool
    scales: np.ndarray
    observed: Observed
    selector: Selector
    selection: RankSelection
    warnings: list[str]

    def compare(self) -> dict[str, int | str]:
        """Each usual selector's rank, or the reason that it does not apply."""
        ranks: dict[str, int | str] = {}
        for name in USUAL_SELECTORS:
            try:
                ranks[name] = int(make_selector(name)(self.observed.batch).rank[0])
            except NotApplicable as reason:
                ranks[name] = f"not applicable: {reason}"
        return ranks

    def as_json(self) -> dict[str, Any]:
        s = self.selection
        return {
            **{
                key: getattr(s, key)
                for key in ("rank", "method", "n", "m", "q", "lambdas", "ranks")
            },
            "p": self.data.x and len(self.data.x.names),
            "centered": self.center,
            "sigma": None if np.isnan(s.sigma) else s.sigma,
            "singular_values": s.singular_values.tolist(),
            "warnings": self.warnings,
        }

    def as_text(self) -> str:
        s = self.selection
        rows = f"n = {s.n}" + f" ({s.n + 1} rows, centred)" * self.center
        predictors = f"p = {len(self.data.x.names)}" if self.data.x else "no X"
        facts = {
            "Rank": f"{s.rank}, by {s.method}",
            "Data": f"{rows}, m = {s.m}, {predictors}, q = {s.q}",
            "Noise": "cannot be estimated" if np.isnan(s.sigma) else f"σ ≈ {s.sigma:.4g}",
        }
        if s.lambdas:
            steps = (f"{lam:.4g} (rank {k})" for lam, k in zip(s.lambdas, s.ranks, strict=True))
            facts["Path of λ"] = " → ".join(steps)
        return "\n".join(f"{key:<11}{value}" for key, value in facts.items())


def analyse(data: Data, selector: Selector, center: bool, scale: bool) -> Analysis:
    y, scales = data.y.values, np.ones(len(data.y.names))
    if scale:
        if (constant := np.ptp(y, axis=0) == 0).any():
            name = data.y.names[constant.argmax()]
            raise InputError(
                f"{data.y.path}: '{name}' is constant, so it cannot be scaled. Use --ignore."
            )
        largest = np.abs(y).max(axis=0)
        scales = largest * (y / largest).std(axis=0, ddof=1)
    try:
        observed = observe(y / scales, data.x.values if data.x else None, center)
    except ValueError as error:
        raise InputError(str(error)) from None
    try:
        selection = apply_selector(selector, observed)
    except NotApplicable as error:
        raise InputError(str(error)) from None
    except Exception as error:
        if selector.method.source is None:
            raise
        raise RunError(f"{selector.label} failed: {type(error).__name__}: {error}") from None
    warnings = [*data.warnings, *cautions(selector, selection, observed, data.y.names)]
    return Analysis(data, center, scales, observed, selector, selection, warnings)
