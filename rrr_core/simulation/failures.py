"""Describe an error of a study's part: its text for the user, and its kind for counting."""

import re
import traceback
from bdb import BdbQuit
from pathlib import Path

import rrr_core
from rrr_core.simulation.outputs import Failure, Outcome
from rrr_core.simulation.watch import Fatal

_ENGINE = tuple(str(Path(rrr_core.__file__).parents[1] / name) for name in ("rrr_core", "pipeline"))
_MOST_CHARACTERS = 6000


def record_failure(
    outcome: Outcome, row: int | None, metric: str, error: BaseException, positions: range
) -> None:
    if isinstance(error, BdbQuit):  # To quit the debugger is to stop the run.
        raise KeyboardInterrupt from error
    failure = Failure(row, metric, error_kind(error))
    outcome.fail(failure, "" if failure in outcome.failures else error_text(error), positions)


def error_kind(error: BaseException) -> str:
    """The same for one fault on different replicates: its type, and the lines that raised it."""
    if isinstance(error, Fatal):
        return re.sub(r"\d+", "", str(error))
    if isinstance(kind := getattr(error, "kind", None), str):
        return f"{type(error).__name__} {kind}"
    steps = [
        (f.f_code.co_filename, f.f_code.co_name, n)
        for f, n in traceback.walk_tb(error.__traceback__)
    ]
    outside = [step for step in steps if not step[0].startswith(_ENGINE)]
    return " ".join(
        [type(error).__name__, *(f"{name}:{n}" for _, name, n in outside[:1] + steps[-1:])]
    )


def error_text(error: BaseException) -> str:
    """The traceback from the user's own code on. This package's frames would only hide those."""
    if isinstance(error, Fatal):
        return str(error)
    frames = error.__traceback__
    while frames and frames.tb_frame.f_code.co_filename.startswith(_ENGINE):
        frames = frames.tb_next
    if frames is None and not isinstance(error, ValueError) and not hasattr(error, "kind"):
        frames = error.__traceback__
    text = "".join(traceback.format_exception(type(error), error, frames, chain=False))
    half = _MOST_CHARACTERS // 2
    return text if len(text) <= 2 * half else f"{text[:half]}\n...\n{text[-half:]}"
