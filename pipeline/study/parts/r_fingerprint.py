"""The part of an R file that decides what one of its functions computes, and what that needs."""

import hashlib
import posixpath
import re
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class Statement:
    """A top-level statement, as r/inspect.R describes it."""

    code: str  # Without comments or layout.
    defines: str | None  # The name, if this is a plain definition of a function.
    dynamic: bool  # Whether it looks something up by a computed name.
    words: list[str]  # Its names and strings.
    packages: list[str]
    guarded: list[str]
    sourced: list[str]


def examine(
    file: str, function: str, statements_of: Callable[[str], list[Statement]]
) -> tuple[str, list[str]]:
    """The hash of the code that the function may use, and the packages that it needs."""
    own = statements_of(file)
    known, read = list(own), {file}
    needed, used = {function}, set()
    while more := [s for s in known if s not in used and _may_run(s, needed)]:
        used.update(more)
        words = [word for s in more for word in s.words]
        needed.update(words, re.findall(r"[\w.]+", " ".join(words)))  # Strings may hold formulas.
        for name in sorted({posixpath.normpath(n) for s in more for n in s.sourced} - read):
            read.add(name)
            known += statements_of(name)
    dynamic = any(s.dynamic for s in used)
    code = [s.code for s in own if dynamic or s in used]
    packages = {name for s in used for name in s.packages}
    guarded = {name for s in used for name in s.guarded}
    digest = hashlib.sha256("\0".join([function, *code]).encode()).hexdigest()
    return digest, sorted(packages - guarded)


def _may_run(statement: Statement, needed: set[str]) -> bool:
    name = statement.defines
    # R calls `[.mine` and `names<-` without their being named.
    if name is None or name in needed or not re.fullmatch(r"[\w.]+", name):
        return True
    # And so it calls predict.mine, where the generic or the class is named.
    dots = [place for place, letter in enumerate(name) if letter == "." and place]
    return any(name[:dot] in needed or name[dot + 1 :] in needed for dot in dots)
