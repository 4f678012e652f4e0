"""Fit a user's plain function into the place of a selector or a noise law, checking its output."""

import inspect
import json
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from rrr_core._base.arrays import Floats, Ints
from rrr_core._base.batch import Batch
from rrr_core._base.exceptions import suggest
from rrr_core._base.source import Source
from rrr_core._base.spectra import Spectra
from rrr_core._base.streams import replicate_generators
from rrr_core.selectors.choice import Choice
from rrr_core.selectors.method import Method, Selector
from rrr_core.simulation.noise import NoiseLaw, noise_law

Function = Callable[..., Any]


def plugin_selector(
    function: Function, name: str, source: Source, options: Mapping[str, Any], label: str | None
) -> Selector:
    """A selector from ``f(y, x)``, for one replicate, or ``f(spectra)``, for a batch."""
    signature = inspect.signature(function)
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
        options = json.loads(json.dumps(options, allow_nan=False))  # As the store will give back.
    except (TypeError, ValueError) as error:
        unknown = [key for key in options if key not in own]
        hint = f" {suggest(unknown[0], own)}" if unknown and own else ""
        raise ValueError(f"the options do not fit {name}{signature}: {error}.{hint}") from None
    select = partial(_one_by_one, function, random) if simple else partial(_in_a_batch, function)
    method = Method(name, select, needs_data=simple, decompositions=4 * simple, source=source)
    return Selector(label or name, method, options)


def plugin_noise_law(function: Function, name: str, source: Source) -> NoiseLaw:
    """A law from ``f(rng, n, m)``."""
    try:
        inspect.signature(function).bind("rng", "n", "m")
    except TypeError:
        raise ValueError(f"{name} should take the arguments (rng, n, m).") from None
    try:
        noise_law(name)
    except ValueError:
        return NoiseLaw(name, partial(_draw, function), source)
    raise ValueError(f"'{name}' is also a built-in noise law. Rename the function.")


def check_unit_variance(law: NoiseLaw, n: int, m: int) -> None:
    """Refuse a law that is clearly not scaled, since σ and every SNR would then be wrong."""
    count = int(np.clip(50_000 // (n * m), 8, 2000))
    draws = (law.draw(0, range(i, i + 1), n, m) for i in range(count))
    squares = np.array([np.mean(draw**2) for draw in draws])
    if abs(squares.mean() - 1) > 0.05 + 6 * squares.std(ddof=1) / np.sqrt(count):
        raise ValueError(
            f"its mean square is about {squares.mean():.3g}, but must be 1. Divide it by its "
            "standard deviation, and set the level with sigma."
        )


def _one_by_one(function: Function, random: bool, batch: Batch, /, **options: Any) -> Choice:
    ranks = []
    for y, rng in zip(batch.y, batch.generators("plug-in"), strict=True):
        # Copies, so that a function which changes its input cannot affect the others.
        extra = {"rng": rng} if random else {}
        ranks.append(function(y.copy(), batch.design.matrix.copy(), **extra, **options))
    return Choice(_checked(ranks, batch.spectra))


def _in_a_batch(function: Function, spectra: Spectra, /, **options: Any) -> Choice:
    return Choice(_checked(function(spectra, **options), spectra))


def _checked(result: Any, spectra: Spectra) -> Ints:
    ranks, size = np.asarray(result), spectra.d2.shape[1]
    if ranks.shape != (len(spectra),) or ranks.dtype.kind not in "biuf":
        raise ValueError(f"expected one rank for each replicate, but got {result!r:.80}")
    valid = (ranks >= 0) & (ranks <= size) & (ranks == np.floor(ranks))
    if not valid.all():
        raise ValueError(f"a rank is a whole number from 0 to {size}, not {ranks[valid.argmin()]}")
    return ranks.astype(np.int32)


def _draw(function: Function, key: int, replicates: range, n: int, m: int) -> Floats:
    batch = np.empty((len(replicates), n, m))
    for position, rng in enumerate(replicate_generators(key, replicates)):
        noise = np.asarray(function(rng, n, m), dtype=float)
        if noise.shape != (n, m) or not np.isfinite(noise).all():
            raise ValueError(f"expected finite noise of shape {(n, m)}, but got {noise!r:.80}")
        batch[position] = noise
    return batch
