"""Noise laws. Each gives n × m matrices with mean 0 and mean square 1."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from rrr_core.arrays import Floats
from rrr_core.errors import suggest

# (key, replicates, n, m) to a (replicates, n, m) batch, each replicate from its own stream.
DrawNoise = Callable[[int, range, int, int], Floats]


@dataclass(frozen=True)
class NoiseLaw:
    """A law under the name that the store records, such as ``t6``."""

    name: str
    draw: DrawNoise


def _independent(
    family: str, freedom: float, key: int, replicates: range, n: int, m: int
) -> Floats:
    from rrr_core.kernels.noise import draw_noise

    return draw_noise(family, freedom, key, replicates, n, m)


standard_normal = partial(_independent, "gaussian", 0)
_uniform = partial(_independent, "uniform", 0)


def student(freedom: float) -> DrawNoise:
    if freedom <= 2:
        raise ValueError(
            f"t noise with {freedom:g} degrees of freedom has no finite variance. "
            "Use more than 2, as in t5."
        )
    return partial(_independent, "t", freedom)


# Each family's example shows whether its name ends in a number.
_FAMILIES: dict[str, tuple[Callable[..., DrawNoise], str]] = {
    "gaussian": (lambda: standard_normal, "gaussian"),
    "uniform": (lambda: _uniform, "uniform"),
    "t": (student, "t5"),
}


def noise_law(name: str) -> NoiseLaw:
    """Look up a law by a name such as ``gaussian`` or ``t6``, in any case."""
    match = re.fullmatch(r"([a-z]+)[-_]?(\d{1,9}(?:\.\d*)?|\.\d+)?", name.strip().lower())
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
