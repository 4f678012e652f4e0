"""What runs on a worker: describe settings, compute pieces, and write them to the store."""

import socket
import time
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
from threadpoolctl import ThreadpoolController

from pipeline._utils.versions import code_version
from pipeline.errors import InputError, RunError
from pipeline.execution.pieces import Piece, Span
from pipeline.store.layout import Layout, Tile
from pipeline.store.lock import Writer
from pipeline.store.shared_data import SharedDesign
from pipeline.store.tiles import TileEditor
from rrr_core._base.design import Design
from rrr_core.selectors.method import Selector
from rrr_core.simulation import cost
from rrr_core.simulation.evaluation import Outcome, Status, evaluate
from rrr_core.simulation.noise import NoiseLaw
from rrr_core.simulation.samplers import SAMPLERS
from rrr_core.simulation.setting import Setting
from rrr_core.simulation.truth import Truth, make_truth


@dataclass(frozen=True)
class Job:
    """What all tasks of a run share. ``selectors`` is keyed by the store's column."""

    writer: Writer
    layout: Layout
    seed: int
    selectors: Mapping[int, Selector]
    noise_laws: Mapping[str, NoiseLaw]
    design: SharedDesign | None

    @cached_property
    def factorised_design(self) -> Design | None:
        return self.design.load(self.writer.storage) if self.design else None

    def pack(self) -> "PackedJob":
        return PackedJob(code_version(), cloudpickle.dumps(self))


@dataclass(frozen=True)
class PackedJob:
    """A job that is pickled once by the driver, and unpickled once by each worker."""

    version: str
    pickled: bytes


@dataclass(frozen=True)
class Computed:
    """A piece's results, which stay on the workers, and the work it had no time for."""

    finished: list[tuple[Span, Outcome]]
    rest: list[Span]


class Receipt(NamedTuple):
    """What the driver learns of a stored piece. ``seconds`` is its estimated cost."""

    replicates: int
    seconds: float
    rest: list[Span]


@lru_cache(maxsize=2)
def open_job(packed: PackedJob) -> Job:
    """Unpack a job, after checking that this worker can do it. Late joiners are checked too."""
    here = f"the worker on {socket.gethostname()}"
    if packed.version != code_version():
        raise RunError(
            f"{here} runs rrr-pipeline {code_version()}, but the driver runs {packed.version}. "
            "Install the same version on both."
        )
    job: Job = cloudpickle.loads(packed.pickled)
    if not job.writer.is_current():
        raise RunError(
            f"{here} cannot see this run's store at {job.writer.storage.location}. Put the store "
            "on a file system that the workers share under the same path, or on S3."
        )
    return job


def describe(packed: PackedJob, settings: list[Setting]) -> np.ndarray:
    """b0, snr and d_r for each setting."""
    job = open_job(packed)
    with _one_thread():
        truths = (_truth(job, setting) for setting in settings)
        return np.array([(truth.b0, truth.snr, truth.d_r) for truth in truths])


def compute(packed: PackedJob, piece: Piece, time_limit: float) -> Computed:
    """Work until the piece is done or the time is up, since an estimate can be far off."""
    job = open_job(packed)
    deadline = time.monotonic() + time_limit
    finished: list[tuple[Span, Outcome]] = []
    with _one_thread():
        for index, span in enumerate(piece.spans):
            truth = _truth(job, span.setting)
            for replicates in _batches(job, span):
                if finished and time.monotonic() > deadline:
                    rest = span._replace(replicates=range(replicates.start, span.replicates.stop))
                    return Computed(finished, [rest, *piece.spans[index + 1 :]])
                finished += _simulate(job, truth, span._replace(replicates=replicates))
    return Computed(finished, [])


def commit(packed: PackedJob, tile: Tile, *pieces: Computed) -> list[Receipt]:
    """Add computed pieces to their tile. Doing so twice is harmless."""
    job = open_job(packed)
    editor = TileEditor(job.writer, job.layout, tile)
    errors = dict(editor.manifest.errors)
    for piece in pieces:
        for span, outcome in piece.finished:
            _place(editor, span, outcome)
            for label, (replicate, trace) in outcome.errors.items():
                errors[label] = {"setting": span.row, "replicate": replicate, "error": trace}
    for column, selector in job.selectors.items():
        if selector.label in errors and Status.FAILED not in editor.plane("status", column):
            del errors[selector.label]
    editor.save(errors)
    return [_receipt(piece) for piece in pieces]


def compute_and_commit(packed: PackedJob, piece: Piece, time_limit: float) -> list[Receipt]:
    """Both in one task, for a piece that has its tile to itself."""
    return commit(packed, piece.tile, compute(packed, piece, time_limit))


def _truth(job: Job, setting: Setting) -> Truth:
    try:
        return make_truth(setting, job.seed, job.factorised_design, job.noise_laws[setting.noise])
    except ValueError as error:
        raise InputError(f"the setting with n = {setting.n}, r = {setting.r}: {error}") from None


def _batches(job: Job, span: Span) -> Iterator[range]:
    selectors = [job.selectors[column] for column in span.columns]
    forms_y = span.sampler == "full" or cost.needs_data(selectors, job.layout.record)
    largest = cost.batch_size(span.setting, forms_y)
    sources = [job.noise_laws[span.setting.noise].source, *(s.method.source for s in selectors)]
    # Nothing is known of a plug-in's cost, so its batches start small and double.
    size = largest if not any(sources) else 1
    left = span.replicates
    while left:
        yield left[:size]
        left, size = left[size:], min(2 * size, largest)


def _simulate(job: Job, truth: Truth, span: Span) -> list[tuple[Span, Outcome]]:
    selectors = [job.selectors[column] for column in span.columns]
    try:
        noise = job.noise_laws[span.setting.noise]
        batch = SAMPLERS[span.sampler](truth, noise, job.seed, span.replicates)
        return [(span, evaluate(batch, truth, selectors, job.layout.record))]
    except Exception:
        if len(span.replicates) > 1:
            singles = (span._replace(replicates=range(i, i + 1)) for i in span.replicates)
            return [result for single in singles for result in _simulate(job, truth, single)]
        failure = span.replicates[0], traceback.format_exc(chain=False)
        status = np.full((len(selectors), 1), Status.FAILED, dtype=np.int8)
        return [(span, Outcome({"status": status}, {s.label: failure for s in selectors}))]


def _place(editor: TileEditor, span: Span, outcome: Outcome) -> None:
    layout = editor.layout
    start = span.replicates.start % layout.replicates
    cells = span.row % layout.settings, slice(start, start + len(span.replicates))
    for name, values in outcome.values.items():
        planes = np.atleast_2d(values)
        by_selector = "selector" in layout.arrays[name].dims
        positions = span.columns if by_selector else range(len(planes))
        for position, plane in zip(positions, planes, strict=True):
            editor.plane(name, position)[cells] = plane


def _receipt(piece: Computed) -> Receipt:
    spans = [span for span, _ in piece.finished]
    seconds = sum(len(span.replicates) * span.replicate_seconds for span in spans)
    setup = sum({span.row: span.setup_seconds for span in spans}.values())
    return Receipt(sum(len(span.replicates) for span in spans), seconds + setup, piece.rest)


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()


@contextmanager
def _one_thread() -> Iterator[None]:
    # Environment variables do not reach the workers of a cluster that the user started.
    with _thread_pools().limit(limits=1):
        yield
