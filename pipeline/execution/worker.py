"""What runs on a worker: describe settings, compute pieces, and write them to the store."""

import socket
import time
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
from threadpoolctl import ThreadpoolController

from pipeline._utils.versions import code_version
from pipeline.errors import InputError, RunError
from pipeline.execution.pieces import Piece, Span
from pipeline.execution.placing import place
from pipeline.store.layout import Layout, Tile
from pipeline.store.lock import Writer
from pipeline.store.shared_data import SharedDesign
from pipeline.store.tile_mark import TileMark
from pipeline.store.tiles import TileEditor
from rrr_core.selectors.method import Selector
from rrr_core.simulation import cost
from rrr_core.simulation.evaluation import Outcome, Status, evaluate
from rrr_core.simulation.generators import Draw, PaperModel, UserGenerator
from rrr_core.simulation.metrics import Metric
from rrr_core.simulation.noise import NoiseLaw


@dataclass(frozen=True)
class Job:
    """What all tasks of a run share. ``selectors`` is keyed by the store's column."""

    writer: Writer
    layout: Layout
    seed: int
    noise_laws: Mapping[str, NoiseLaw]
    design: SharedDesign | None
    user_generator: UserGenerator | None = None
    selectors: Mapping[int, Selector] = field(default_factory=dict)
    metrics: tuple[Metric, ...] = ()

    @cached_property
    def papers_model(self) -> PaperModel:
        design = self.design.load(self.writer.storage) if self.design else None
        return PaperModel(self.noise_laws, design)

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


def describe(packed: PackedJob, settings: list[dict[str, Any]]) -> np.ndarray:
    """b0, snr and d_r for each setting of the paper's model."""
    job, described = open_job(packed), []
    with _one_thread():
        for parameters in settings:
            try:
                truth = job.papers_model.truth(parameters, job.seed)
            except ValueError as error:
                where = f"the setting with n = {parameters['n']}, r = {parameters['r']}"
                raise InputError(f"{where}: {error}") from None
            described.append((truth.b0, truth.snr, truth.d_r))
    return np.array(described)


def compute(packed: PackedJob, piece: Piece, time_limit: float) -> Computed:
    """Work until the piece is done or the time is up, since an estimate can be far off."""
    job = open_job(packed)
    generator = job.user_generator or job.papers_model
    deadline = time.monotonic() + time_limit
    finished: list[tuple[Span, Outcome]] = []
    with _one_thread():
        for index, span in enumerate(piece.spans):
            draw = generator.prepare(span.parameters, span.sampler, job.seed)
            for replicates in _batches(job, span):
                if finished and time.monotonic() > deadline:
                    rest = span._replace(replicates=range(replicates.start, span.replicates.stop))
                    return Computed(finished, [rest, *piece.spans[index + 1 :]])
                finished += _simulate(job, draw, span._replace(replicates=replicates))
    return Computed(finished, [])


def commit(packed: PackedJob, tile: Tile, mark: TileMark, *pieces: Computed) -> list[Receipt]:
    """Add computed pieces to their tile. Doing so twice is harmless."""
    job = open_job(packed)
    editor = TileEditor(job.writer, job.layout, tile, mark)
    labels = {column: selector.label for column, selector in job.selectors.items()}
    metrics = [metric.name for metric in job.metrics]
    for piece in pieces:
        for span, outcome in piece.finished:
            place(editor, span, outcome, [labels[column] for column in span.columns], metrics)
    editor.forget_mended(labels)
    editor.save()
    return [_receipt(piece) for piece in pieces]


def compute_and_commit(
    packed: PackedJob, piece: Piece, mark: TileMark, time_limit: float
) -> list[Receipt]:
    """Both in one task, for a piece that has its tile to itself."""
    return commit(packed, piece.tile, mark, compute(packed, piece, time_limit))


def _batches(job: Job, span: Span) -> Iterator[range]:
    size = largest = 1
    if not job.user_generator:
        selectors = [job.selectors[column] for column in span.columns]
        forms_y = span.sampler == "full" or cost.needs_data(selectors, job.metrics)
        n, m, q, noise = (span.parameters[key] for key in ("n", "m", "q", "noise"))
        largest = cost.batch_size(n, m, q, forms_y)
        parts = [job.noise_laws[noise], *job.metrics, *(s.method for s in selectors)]
        # Nothing is known of a plug-in's cost, so its batches start small and double.
        size = 1 if any(part.source for part in parts) else largest  # type: ignore[attr-defined]
    left = span.replicates
    while left:
        yield left[:size]
        left, size = left[size:], min(2 * size, largest)


def _simulate(job: Job, draw: Draw, span: Span) -> list[tuple[Span, Outcome]]:
    selectors = [job.selectors[column] for column in span.columns]
    try:
        return [(span, evaluate(*draw(span.replicates), selectors, job.metrics))]
    except (Exception, SystemExit):
        if len(span.replicates) > 1:
            singles = (span._replace(replicates=range(i, i + 1)) for i in span.replicates)
            return [result for single in singles for result in _simulate(job, draw, single)]
        failure = span.replicates[0], traceback.format_exc(chain=False)
        status = np.full((len(selectors), 1), Status.FAILED, dtype=np.int8)
        return [(span, Outcome({"status": status}, {s.label: failure for s in selectors}))]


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
