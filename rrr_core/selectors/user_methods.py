"""Fit a user's function or scikit-learn regressor into the place of a selector."""

import inspect
import json
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from rrr_core.base.arrays import Floats, Ints
from rrr_core.base.batch import Batch
from rrr_core.base.exceptions import suggest
from rrr_core.base.fit import Fit
from rrr_core.base.source import Source
from rrr_core.base.spectra import Spectra
from rrr_core.selectors.choice import NO_VALUE, Choice
from rrr_core.selectors.method import Method, Selector

Function = Callable[..., Any]

# A fit's singular values below this share of its largest are rounding: in double precision, and in
# single.
_RANK_TOLERANCE = 1e-11, 1e-5


def is_regressor(thing: Any) -> bool:
    """Whether it is a scikit-learn regressor, or the class of one."""
    return all(hasattr(thing, name) for name in ("fit", "predict", "get_params"))


def plugin_selector(
    given: Any, name: str, source: Source, options: Mapping[str, Any], label: str | None
) -> Selector:
    """From a regressor, from ``f(y, x)`` for one replicate, or from ``f(spectra)`` for a batch."""
    load = partial(inspect.unwrap, given)
    unwrapped = load()
    if is_regressor(unwrapped):
        _configured(unwrapped, options)
        select = partial(_one_by_one, partial(_fit_regressor, given), True)
        method = Method(name, select, needs_data=True, decompositions=20, source=source, load=load)
        return Selector(label or name, method, options)

    signature = inspect.signature(given)
    names = list(signature.parameters)
    simple = [word.lower() for word in names[:2]] == ["y", "x"]
    if not simple and names[:1] != ["spectra"]:
        raise ValueError(
            f"{name}{signature} should start with the arguments (y, x), or else with (spectra)."
        )
    random = simple and "rng" in names
    own = [word for word in names[1 + simple :] if word != "rng"]
    try:
        signature.bind(*names[: 1 + simple], **options, **({"rng": None} if random else {}))
    except TypeError as error:
        unknown = [key for key in options if key not in own]
        hint = f" {suggest(unknown[0], own)}" if unknown and own else ""
        raise ValueError(f"the options do not fit {name}{signature}: {error}.{hint}") from None
    select = partial(_one_by_one, given, random) if simple else partial(_in_a_batch, given)
    method = Method(
        name, select, needs_data=simple, decompositions=4 * simple, source=source, load=load
    )
    return Selector(label or name, method, options)


def as_stored(options: Mapping[str, Any], name: str) -> dict[str, Any]:
    """The options as a store will give them back."""
    try:
        return dict(json.loads(json.dumps(options, allow_nan=False)))
    except (TypeError, ValueError) as error:
        raise ValueError(f"the options do not fit {name}: {error}.") from None


def _configured(regressor: Any, options: Mapping[str, Any]) -> Any:
    """A new, unfitted copy with these parameters."""
    from sklearn.base import clone

    try:
        if isinstance(regressor, type):
            return regressor(**options)
        return clone(regressor).set_params(**options)
    except TypeError as error:
        raise ValueError(f"the options do not fit the regressor: {error}.") from None


def _fit_regressor(
    given: Any, y: Floats, x: Floats, /, rng: np.random.Generator, **options: Any
) -> Any:
    regressor = _configured(inspect.unwrap(given), options)
    unseeded = [
        name
        for name, value in regressor.get_params().items()
        if name.endswith("random_state") and value is None
    ]
    regressor.set_params(**{name: rng.bit_generator.random_raw() % 2**31 for name in unseeded})
    for part in regressor.get_params().values():  # `get_params` does not look inside splitters.
        if hasattr(part, "split") and getattr(part, "random_state", 0) is None:
            part.random_state = rng.bit_generator.random_raw() % 2**31
    # Most regressors want a single response as a vector, and those for many refuse one.
    only_many = not regressor.__sklearn_tags__().target_tags.single_output
    regressor.fit(x, y if y.shape[1] > 1 or only_many else y[:, 0])
    return regressor


def _one_by_one(function: Function, random: bool, batch: Batch, /, **options: Any) -> Choice:
    x, ranks, fits = batch.design.matrix, [], []
    for y, rng in zip(batch.y, batch.generators("plug-in"), strict=True):
        # Copies, so that a function which changes its input cannot affect the others.
        result = function(y.copy(), x.copy(), **({"rng": rng} if random else {}), **options)
        fit = _as_fit(result, x, y.shape[1])
        rank = fit.rank if fit else _checked([result], 1, batch.spectra)[0]
        ranks.append(NO_VALUE if rank is None else rank)
        fits.append(fit)
    return Choice(np.array(ranks), fits=fits)


def _as_fit(result: Any, x: Floats, m: int) -> Fit | None:
    """None if the result is meant as a rank."""
    if is_regressor(result):
        found = getattr(result, "coef_", None)
        matrix = None if found is None else _as_coefficients(np.transpose(found), x, m)
        # Not its `rank_`, which in scikit-learn is the rank of X.
        return Fit(None if matrix is None else _rank_of_fit(x, matrix), lambda: matrix, result)
    if np.ndim(result) == 0:
        return None
    coefficients = _as_coefficients(result, x, m)
    return Fit(_rank_of_fit(x, coefficients), lambda: coefficients)


def _as_coefficients(result: Any, x: Floats, m: int) -> Floats:
    matrix, shape = np.array(result), (x.shape[1], m)
    matrix = matrix[:, None] if matrix.ndim == 1 and m == 1 else matrix
    if matrix.shape != shape or matrix.dtype.kind not in "biuf":
        raise ValueError(
            f"expected a rank, or p × m = {shape[0]} × {m} coefficients, but got {matrix.dtype} of "
            f"shape {matrix.shape}"
        )
    if not np.isfinite(matrix).all():
        raise ValueError("the coefficients are not all finite")
    return matrix


def _rank_of_fit(x: Floats, coefficients: Floats) -> int:
    """That of XÂ and not of Â, so that the units of X do not matter."""
    values = np.linalg.svd(x @ coefficients, compute_uv=False)
    single = coefficients.dtype == np.float32
    return int(np.count_nonzero(values > _RANK_TOLERANCE[single] * values[0]))


def _in_a_batch(function: Function, spectra: Spectra, /, **options: Any) -> Choice:
    return Choice(_checked(function(spectra, **options), len(spectra), spectra))


def _checked(result: Any, count: int, spectra: Spectra) -> Ints:
    ranks, size = np.asarray(result), spectra.d2.shape[1]
    if ranks.shape != (count,) or ranks.dtype.kind not in "biuf":
        raise ValueError(f"expected one rank for each replicate, but got {result!r:.80}")
    valid = (ranks >= 0) & (ranks <= size) & (ranks == np.floor(ranks))
    if not valid.all():
        raise ValueError(f"a rank is a whole number from 0 to {size}, not {ranks[valid.argmin()]}")
    return ranks.astype(np.int32)
