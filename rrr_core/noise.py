"""Noise laws. Each gives an n × m matrix with mean 0 and mean square 1."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rrr_core.arrays import Floats
from rrr_core.errors import suggest
from rrr_core.streams import replicate_generators

DrawNoise = Callable[[np.random.Generator, int, int], Floats]


@dataclass(frozen=True)
class NoiseLaw:
    """A law under the name that the store records, such as ``t6``."""

    name: str
    draw_one: DrawNoise

    def draw(self, key: int, replicates: range, n: int, m: int) -> Floats:
        """A (replicates, n, m) batch, each replicate from its own stream."""
        batch = np.empty((len(replicates), n, m))
        for position, rng in enumerate(replicate_generators(key, replicates)):
            batch[position] = self.draw_one(rng, n, m)
        return batch


def gaussian() -> DrawNoise:
    return lambda rng, n, m: rng.standard_normal((n, m))


def uniform() -> DrawNoise:
    return lambda rng, n, m: rng.uniform(-np.sqrt(3), np.sqrt(3), (n, m))


def student(freedom: float) -> DrawNoise:
    if freedom <= 2:
        raise ValueError(
            f"t noise with {freedom:g} degrees of freedom has no finite variance. "
            "Use more than 2, as in t5."
        )
    return lambda rng, n, m: rng.standard_t(freedom, (n, m)) * np.sqrt((freedom - 2) / freedom)


# Each family's example shows whether its name ends in a number.
_FAMILIES: dict[str, tuple[Callable[..., DrawNoise], str]] = {
    "gaussian": (gaussian, "gaussian"),
    "uniform": (uniform, "uniform"),
    "t": (student, "t5"),
}


def noise_law(name: str) -> NoiseLaw:
    """Look up a law by a name such as ``gaussian`` or ``t6``, in any case."""
    match = re.fullmatch(r"([a-z]+)[-_]?(\d+\.?\d*|\.\d+)?", name.strip().lower())
    if not match or match[1] not in _FAMILIES:
        examples = [example for _, example in _FAMILIES.values()]
        raise ValueError(f"unknown noise '{name}'. {suggest(name, examples)}")
    family, number = match.groups()
    make, example = _FAMILIES[family]
    if (number is None) != (example == family):
        raise ValueError(f"noise '{name}' should be written like '{example}'.")
    if number is None:
        return NoiseLaw(family, make())
    return NoiseLaw(f"{family}{float(number):.12g}", make(float(number)))
