"""Run selectors and recorded extras on a batch, keeping each selector's failures to itself."""

import traceback
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from rrr_core._base.batch import Batch
from rrr_core._base.exceptions import NotApplicable
from rrr_core.selectors.method import Selector
from rrr_core.simulation.metrics import EXTRAS
from rrr_core.simulation.truth import Truth

NO_VALUE = -1  # Stands for a missing rank or number of steps.


class Status(IntEnum):
    PENDING = 0
    DONE = 1
    FAILED = 2
    NOT_APPLICABLE = 3


@dataclass
class Outcome:
    """Results by variable name, with the replicate as the last axis.

    ``errors`` maps a selector's label to its first failed replicate and that failure's traceback.
    """

    values: dict[str, np.ndarray]
    errors: dict[str, tuple[int, str]] = field(default_factory=dict)


def evaluate(
    batch: Batch, truth: Truth, selectors: Sequence[Selector], record: Sequence[str] = ()
) -> Outcome:
    shape = len(selectors), len(batch.spectra)
    outcome = Outcome(
        {
            "status": np.full(shape, Status.DONE, dtype=np.int8),
            "selected_rank": np.full(shape, NO_VALUE, dtype=np.int16),
            "final_lambda": np.full(shape, np.nan),
            "steps": np.full(shape, NO_VALUE, dtype=np.int16),
        }
    )
    for row, selector in enumerate(selectors):
        _select(selector, batch, outcome, row, slice(None))

    ranks = outcome.values["selected_rank"]
    for name in record:
        for variable, values in EXTRAS[name].compute(batch, truth).items():
            if EXTRAS[name].variables[variable][0] == "selector":
                at_rank = values[np.arange(shape[1]), ranks]
                outcome.values[variable] = np.where(ranks == NO_VALUE, np.nan, at_rank)
            else:
                outcome.values[variable] = values.T
    return outcome


def _select(selector: Selector, batch: Batch, outcome: Outcome, row: int, where: slice) -> None:
    values = outcome.values
    try:
        choice = selector(batch)
    except (Exception, SystemExit) as error:
        refused = isinstance(error, NotApplicable)
        if len(batch.spectra) > 1 and (selector.method.source or not refused):
            # One by one, so that which cells fail does not depend on how work was batched.
            for position in range(len(batch.spectra)):
                one = slice(position, position + 1)
                _select(selector, batch.single(position), outcome, row, one)
            return
        values["status"][row, where] = Status.NOT_APPLICABLE if refused else Status.FAILED
        if not refused and selector.label not in outcome.errors:
            trace = "".join(traceback.format_exception(error, chain=False))
            outcome.errors[selector.label] = batch.replicates[0], trace
        return
    values["selected_rank"][row, where] = choice.rank
    if choice.lambdas is not None:
        values["final_lambda"][row, where] = choice.lambdas[-1]
        values["steps"][row, where] = choice.steps
