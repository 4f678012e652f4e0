"""Errors, and help with wording them."""

from collections.abc import Iterable
from difflib import get_close_matches


class NotApplicable(ValueError):
    """Raised by a selector that is undefined for the data, as BSW is when n = q."""


class RankWarning(UserWarning):
    """A reason not to take a selected rank at face value."""


class UnknownName(ValueError):
    """No built-in selector or noise law has this name."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest known word, or all of them when none is near."""
    by_folded = {name.casefold(): name for name in known}
    nearest = get_close_matches(word.casefold(), by_folded, n=1, cutoff=0.55)
    if nearest:
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    return f"Choose from: {', '.join(by_folded.values())}."
