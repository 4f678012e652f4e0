"""The built-in selectors, found by name."""

import re
from collections.abc import Mapping
from typing import Any

from rrr_core.base.exceptions import UnknownName, suggest
from rrr_core.fitting.noise_weights import is_weighted
from rrr_core.selectors.bsw import bsw
from rrr_core.selectors.canonical import bartlett, roy
from rrr_core.selectors.information import aic, bic, gcv, gic
from rrr_core.selectors.kf import kf, kf_cv
from rrr_core.selectors.method import (
    Method,
    Selector,
    at_least_zero,
    between,
    one_of,
    share,
    whole_number,
)
from rrr_core.selectors.permutation import perm
from rrr_core.selectors.resampling import cross_validation, parallel_analysis
from rrr_core.selectors.self_tuning import grs, sstrs, strs, strs_db
from rrr_core.selectors.singular_values import eigenvalue_ratio, gavish_donoho, screenot
from rrr_core.selectors.tracy_widom import tracy_widom
from rrr_core.selectors.tuned_fits import adaptive_nuclear_norm, ridge, sparse
from rrr_core.selectors.weighting import with_noise_weights

_EPS = {"eps": between(0, 1)}
_START = {**_EPS, "start": one_of("mean", "bound")}
_ALPHA = {"alpha": between(0, 0.5)}
_DF = {"df": one_of("naive", "exact")}
_FOLDS = {"folds": whole_number(2)}
_ROBUST: dict[str, Any] = {"needs_data": True, "any_covariance": True}
_TUNED = {**_FOLDS, "one_se": one_of(False, True)}
_FITS: dict[str, Any] = {**_ROBUST, "any_rows": True, "has_own_fit": True}

METHODS = {
    method.name.upper(): method
    for method in [
        Method("STRS", strs, _START),
        Method("GRS", grs, {**_START, "lam": between(0)}),
        Method("STRS-DB", strs_db, _EPS),
        Method("SSTRS", sstrs, _EPS, needs_data=True, decompositions=1),
        Method("BSW", bsw, {"C": between(0), "bound": one_of(False, True)}, suffix="C"),
        Method("KF", kf, {"C": between(0)}, suffix="C"),
        Method("KF-CV", kf_cv, _FOLDS, needs_data=True, decompositions=4),
        Method("TW", tracy_widom, _ALPHA, suffix="alpha"),
        Method("AIC", aic, _DF),
        Method("BIC", bic, _DF),
        Method("GIC", gic, _DF, needs_data=True),
        Method("GCV", gcv, _DF),
        Method("CV", cross_validation, _FOLDS, decompositions=4, any_rows=True, **_ROBUST),
        Method("LRT", bartlett, _ALPHA, suffix="alpha", decompositions=2, **_ROBUST),
        Method("GD", gavish_donoho),
        Method(
            "PA",
            parallel_analysis,
            {"permutations": whole_number(1), **_ALPHA},
            needs_data=True,
            decompositions=20,
        ),
        Method("ER", eigenvalue_ratio, {"kmax": whole_number(1)}),
        Method(
            "PERM",
            perm,
            {"alpha": between(1e-6, 0.5), "permutations": whole_number(1), "seed": whole_number(0)},
            suffix="alpha",
            decompositions=1000,
            any_rows=True,
            **_ROBUST,
        ),
        Method("ROY", roy, _ALPHA, suffix="alpha", decompositions=2, **_ROBUST),
        Method("ScreeNOT", screenot, {"kmax": whole_number(1)}),
        Method("RIDGE", ridge, _TUNED, decompositions=600, **_FITS),
        Method(
            "SPARSE",
            sparse,
            {**_TUNED, "l1_ratio": share, "refit_alpha": between(0)},
            decompositions=10_000,
            **_FITS,
        ),
        Method(
            "ANN",
            adaptive_nuclear_norm,
            {**_FOLDS, "gamma": at_least_zero},
            decompositions=200,
            **_FITS,
        ),
    ]
}
_ALIASES = {"STRS-MC": "STRS", "BARTLETT": "LRT"}
USUAL_SELECTORS = [
    {"BSW": "BSW-1.3", "KF": "KF-2"}.get(m.name, m.name)
    for m in METHODS.values()
    if not m.has_own_fit
]


def make_selector(
    name: str, options: Mapping[str, Any] | None = None, label: str | None = None
) -> Selector:
    """Build a selector from a name such as ``STRS`` or ``bsw-1.3``, in any case."""
    options = dict(options or {})
    if is_weighted(options.pop("weighting", None)):
        return with_noise_weights(make_selector(name, options, label))
    written = name.strip().upper().replace("_", "-")
    if (family := written.removesuffix("-EXACT")) != written and "df" not in options:
        return make_selector(family, {**options, "df": "exact"}, label or f"{family}-exact")
    if method := METHODS.get(_ALIASES.get(written, written)):
        resolved = method.resolve(options)
        written = written if written in _ALIASES else method.name
        if method.suffix and method.suffix.casefold() in map(str.casefold, options):
            written = f"{written}-{resolved[method.suffix]:.12g}"
        return Selector(label or written, method, resolved)

    match = re.fullmatch(r"(.+)-(\d+\.?\d*|\.\d+)", written)
    method = METHODS.get(match[1]) if match else None
    if match is None or method is None or method.suffix is None:
        number = match[2] if match else "2"
        known = [
            f"{m.name}-{number}" if m.suffix and (match or m.suffix == "C") else m.name
            for m in METHODS.values()
        ]
        raise UnknownName(f"unknown selector '{name}'. {suggest(name, known)}")
    if method.suffix.casefold() in map(str.casefold, options):
        raise ValueError(f"'{name}' already sets {method.suffix}. Give it only once.")
    value = float(match[2])
    resolved = method.resolve({**options, method.suffix: value})
    return Selector(label or f"{method.name}-{value:.12g}", method, resolved)
