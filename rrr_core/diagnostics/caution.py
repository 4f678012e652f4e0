"""One reason to doubt a selected rank."""

from typing import Literal, NamedTuple


class Caution(NamedTuple):
    """``text`` is the whole warning, and a verdict can quote its ``cause`` and ``advice``.

    The kinds are: the ``data`` was changed or the method does not suit its ``shape``; the
    ``noise`` is not white; the ``rows`` are dependent or a few decide; and a test has no ``power``.
    """

    kind: Literal["data", "shape", "noise", "rows", "power"]
    text: str
    cause: str = ""
    advice: str = ""


def dimensions(first: int, last: int) -> str:
    if first == last:
        return f"dimension {first}"
    return f"dimensions {first} {'and' if last == first + 1 else 'to'} {last}"
