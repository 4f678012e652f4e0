"""Put computed results into their tile."""

from collections.abc import Sequence

import numpy as np

from pipeline.execution.pieces import Span
from pipeline.store.layout import METRIC_FAILED, RECORDED
from pipeline.store.tiles import TileEditor
from rrr_core.selectors.choice import NO_VALUE
from rrr_core.simulation.evaluation import Outcome, Status, is_finished

_NOT_REPEATED = (
    "The method gave another result than the stored one, so new metrics cannot be added to it. "
    "Take all its randomness from its rng argument."
)


def place(
    editor: TileEditor, span: Span, outcome: Outcome, labels: list[str], metrics: Sequence[str]
) -> None:
    """``labels`` are those of the span's columns, and ``metrics`` were the ones computed."""
    layout = editor.layout
    start = span.replicates.start % layout.replicates
    cells = span.row % layout.settings, slice(start, start + len(span.replicates))
    for examples, kind, found in (
        (editor.errors, "error", outcome.errors),
        (editor.warnings, "warning", outcome.warnings),
    ):
        for label, (replicate, text) in found.items():
            examples[label] = {"setting": span.row, "replicate": replicate, kind: text}

    for name, failed in outcome.unscored.items():
        if name not in layout.later:  # Every cell that is done must have this metric.
            outcome.values["status"][failed] = Status.FAILED
            outcome.values["selected_rank"][failed] = NO_VALUE
    values = outcome.values
    if layout.later:
        values = _beside_stored(editor, span, cells, outcome, labels, metrics)
    for name, array in values.items():
        planes = np.atleast_2d(array)
        by_selector = "selector" in layout.arrays[name].dims
        positions = span.columns if by_selector else range(len(planes))
        for position, plane in zip(positions, planes, strict=True):
            editor.plane(name, position)[cells] = plane


def _beside_stored(
    editor: TileEditor,
    span: Span,
    cells: tuple[int, slice],
    outcome: Outcome,
    labels: list[str],
    metrics: Sequence[str],
) -> dict[str, np.ndarray]:
    """The values to write where a cell may be done already. It then only gains what it lacks."""
    layout = editor.layout

    def stored(name: str) -> np.ndarray:
        return np.array([editor.plane(name, column)[cells] for column in span.columns])

    status = outcome.values["status"]
    was_done, is_done = is_finished(stored("status")), is_finished(status)
    same_rank = stored("selected_rank") == outcome.values.get("selected_rank")
    differs = was_done & ~(is_done & same_rank)
    for row, position in np.argwhere(differs & is_done):
        place = {"setting": span.row, "replicate": span.replicates[position]}
        editor.errors[labels[row]] = place | {"error": _NOT_REPEATED}

    had = np.where(was_done, stored(RECORDED) & ~METRIC_FAILED, 0)
    recorded = had.copy()
    gains: dict[str, np.ndarray] = {}
    for name in (name for name in metrics if name in layout.later):
        lacked = had & layout.bits([name]) == 0
        if name in layout.user_metrics:  # It has not run where the selector does not apply.
            lacked &= status != Status.NOT_APPLICABLE
        failed = lacked & (differs | outcome.unscored.get(name, False))
        recorded[lacked & is_done & ~failed] |= layout.bits([name])
        recorded[failed] |= METRIC_FAILED
        gains |= dict.fromkeys(layout.variables(name), lacked & ~failed)

    values = {RECORDED: recorded}
    for name, array in outcome.values.items():
        if "selector" in layout.arrays[name].dims:
            array = np.where(~was_done | gains.get(name, False), array, stored(name))
        values[name] = array
    return values
