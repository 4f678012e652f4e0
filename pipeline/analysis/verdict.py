"""Check a selected rank by PERM, and say which of the two to believe."""

from collections.abc import Sequence
from typing import NamedTuple

from rrr_core.diagnostics import Caution
from rrr_core.diagnostics.caution import dimensions
from rrr_core.select import RankSelection

_NEARLY_ALL = 0.85  # Once q passes this share of n, PERM has little to go on.


class Answer(NamedTuple):
    selection: RankSelection
    cautions: Sequence[Caution]

    def cause(self, *kinds: str) -> str | None:
        return next((c.cause for c in self.cautions if c.kind in kinds and c.cause), None)


def verdict(answer: Answer, check: Answer) -> str:
    """One sentence. The answer is the check itself if PERM was the method."""
    own, perm = answer.selection, check.selection
    if cause := check.cause("rows"):
        which = "this rank" if answer is check else "either rank"
        return f"Do not believe {which} yet: {cause}, so run again with --ordered or --groups."
    if cause := check.cause("power"):
        return f"Believe at least {perm.rank}; the check can say no more, because {cause}."
    crowded = perm.q >= _NEARLY_ALL * perm.n
    bound = " as a lower bound" if crowded and perm.rank < min(perm.q, perm.m) else ""
    if answer is check:
        return f"Believe {perm.rank}{bound}: PERM allows the responses any covariance."
    if own.rank == perm.rank:
        return (
            f"Believe {perm.rank}{bound}: PERM, which allows the responses any covariance, "
            f"agrees with {own.method}."
        )
    if perm.rank > own.rank:
        missed = dimensions(own.rank + 1, perm.rank)
        return (
            f"Believe PERM's {perm.rank}{bound}: chance does not explain {missed}, which "
            f"{own.method} missed."
        )
    if cause := answer.cause("rows", "noise", "shape"):
        return f"Believe PERM's {perm.rank}{bound}, not {own.method}'s {own.rank}: {cause}."
    unconfirmed = dimensions(perm.rank + 1, own.rank)
    return (
        f"Believe PERM's {perm.rank} as a lower bound: it cannot confirm {own.method}'s "
        f"{unconfirmed}, though nothing in the noise speaks against {own.method}."
    )
