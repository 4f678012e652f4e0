"""What a selector returns."""

from dataclasses import dataclass

from rrr_core.base.arrays import Floats, Ints
from rrr_core.base.fit import Fit

NO_VALUE = -1  # Stands for a missing rank or count.


@dataclass(frozen=True, eq=False)
class Choice:
    """The selected ranks of a batch, and how they were reached.

    ``lambdas`` and ``ranks`` are (steps, replicates) arrays, from the selectors that have a λ. A
    replicate that stops early repeats its last entry, and ``steps`` counts its values of λ.
    ``p_values`` has an array for each replicate, from the selectors that give them.
    ``undecidable`` marks those where the next dimension could never have been significant.
    ``fits`` has one for each replicate in which the method gave more than a rank.
    """

    rank: Ints
    lambdas: Floats | None = None
    ranks: Ints | None = None
    steps: Ints | None = None
    p_values: list[Floats] | None = None
    undecidable: list[bool] | None = None
    fits: list[Fit | None] | None = None
