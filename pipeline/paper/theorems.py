"""The paper's finite-sample results, checked on each replicate of the `theorems` study."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pipeline.paper.evidence import Evidence, stored_spectra
from pipeline.paper.verdicts import Check, claim
from pipeline.store.archive import open_store
from rrr_core.base.arrays import Floats, Ints
from rrr_core.selectors.criterion import search_limit
from rrr_core.simulation.paper_model.setting import Setting
from rrr_core.simulation.paper_model.truth import make_truth

_FIXED_LAMBDA = ("GRS", "GRS-100", "GRS-260")


@dataclass(frozen=True)
class _Case:
    """One setting under one fixed λ. Arrays run over replicates, apart from ``signal``."""

    cells: int
    r: int
    lam: float
    limit: int
    signal: Floats  # d_j(XA)
    criterion: Floats  # σ̂²_k for k = 0, ..., K
    rank: Ints
    noise_norm: Floats
    noise_variance: Floats
    squared_error: Floats


@lru_cache(maxsize=1)
def _cases(evidence: Evidence) -> list[_Case]:
    results = evidence.results("theorems").load()
    catalog = open_store(evidence.path("theorems")).catalog
    cases = []
    settings = catalog.grid_schema.parameters(catalog.grid())
    for row, setting in enumerate(Setting(**one) for one in settings):
        one = results.isel(setting=row)
        spectra, cells = stored_spectra(one), setting.n * setting.m
        signal = make_truth(setting, catalog.attrs["seed"]).values
        for label in _FIXED_LAMBDA:
            chosen = one.sel(selector=label)
            lam = float(chosen["final_lambda"][0])
            limit = search_limit(setting.n, setting.m, min(setting.q, setting.m), lam)
            criterion = spectra.rss[:, : limit + 1] / (cells - lam * np.arange(limit + 1))
            rank, norm, variance, error = (
                chosen[name].to_numpy()
                for name in ("selected_rank", "noise_norm", "noise_variance", "fit_error")
            )
            cases.append(
                _Case(
                    cells,
                    setting.r,
                    lam,
                    limit,
                    signal,
                    criterion,
                    rank,
                    norm,
                    variance,
                    cells * error**2,
                )
            )
    return cases


def _never_violated(
    evidence: Evidence, test: Callable[[_Case], tuple[Floats, Floats] | None]
) -> Iterator[Check]:
    """``test`` gives, for each replicate, whether the event occurs and the conclusion holds."""
    pairs = [pair for case in _cases(evidence) if (pair := test(case))]
    event, conclusion = map(np.concatenate, zip(*pairs, strict=True))
    violations = int((event & ~conclusion).sum())
    yield Check(
        bool(event.any()) and not violations,
        f"{violations} violations in the {event.sum():,} cases that meet its conditions; "
        f"{(~event & ~conclusion).sum():,} in the {(~event).sum():,} that do not",
    )


@claim("Section 2", "The closed form minimises the criterion, which falls up to it and then rises.")
def closed_form(evidence: Evidence) -> Iterator[Check]:
    wrong = total = 0
    for case in _cases(evidence):
        should_fall = np.arange(case.limit) < case.rank[:, None]
        mismatch = ((np.diff(case.criterion) <= 0) != should_fall).any(axis=1)
        wrong += int((mismatch | (case.criterion.argmin(axis=1) != case.rank)).sum())
        total += len(case.rank)
    yield Check(not wrong, f"{wrong} violations in {total:,} cases")


@claim(
    "Section 3", "The selected rank is at most r whenever d_1(PE) is at most the threshold at r."
)
def no_overfit_on_the_event(evidence: Evidence) -> Iterator[Check]:
    def test(c: _Case) -> tuple[Floats, Floats] | None:
        if c.r > c.limit:
            return None
        return c.noise_norm**2 <= c.lam * c.criterion[:, c.r], c.rank <= c.r

    return _never_violated(evidence, test)


@claim("Section 3", "It equals r if d_r(XA) also exceeds that threshold by d_1(PE).")
def recovery_on_the_event(evidence: Evidence) -> Iterator[Check]:
    def test(c: _Case) -> tuple[Floats, Floats] | None:
        if not 1 <= c.r <= c.limit:
            return None
        threshold = np.sqrt(c.lam * c.criterion[:, c.r])
        event = (c.noise_norm <= threshold) & (c.signal[-1] >= c.noise_norm + threshold)
        return event, c.rank == c.r

    return _never_violated(evidence, test)


@claim(
    "Section 3", "If 2·d_1²(PE) ≤ λ‖E‖²/nm, the criterion at r is within nm/(nm − λr) of ‖E‖²/nm."
)
def variance_bounds(evidence: Evidence) -> Iterator[Check]:
    def test(c: _Case) -> tuple[Floats, Floats] | None:
        if not 1 <= c.r <= c.limit:
            return None
        ratio = c.criterion[:, c.r] / c.noise_variance
        inside = (ratio >= 1) & (ratio <= c.cells / (c.cells - c.lam * c.r))
        return 2 * c.noise_norm**2 <= c.lam * c.noise_variance, inside

    return _never_violated(evidence, test)


@claim("App. D", "The general oracle inequality for the fit holds on its event.")
def general_oracle(evidence: Evidence) -> Iterator[Check]:
    def test(c: _Case) -> tuple[Floats, Floats]:
        # The largest C on whose event a replicate lies gives the tightest bound.
        largest = (c.lam * c.noise_variance / c.noise_norm**2)[:, None]
        factor = (largest + 2) / np.maximum(largest - 2, 1e-9)
        k, rho = np.arange(c.limit + 1), c.cells / (c.cells - c.lam * c.limit)
        bias = np.array([np.sum(c.signal[j:] ** 2) for j in k])
        variance = 3 * rho * c.lam * c.noise_variance[:, None] * k
        bound = (factor * ((factor + 8 * (rho - 1)) * bias + variance)).min(axis=1)
        return largest[:, 0] > 2, c.squared_error <= bound

    return _never_violated(evidence, test)


@claim("App. D", "When the selected rank is r, the squared fit error is at most 4r·d_1²(PE).")
def oracle_at_the_true_rank(evidence: Evidence) -> Iterator[Check]:
    return _never_violated(
        evidence, lambda c: (c.rank == c.r, c.squared_error <= 4 * c.r * c.noise_norm**2)
    )
