"""What all tasks of a run share, and how it reaches a worker."""

import socket
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import cloudpickle

from pipeline._utils.versions import code_version
from pipeline.errors import RunError
from pipeline.store.files.lock import Writer
from pipeline.store.layout import Layout
from pipeline.store.shared_data import SharedDesign
from rrr_core.selectors.method import Selector
from rrr_core.simulation.metrics import Metric
from rrr_core.simulation.paper_model.noise import RESIDUALS, NoiseLaw
from rrr_core.simulation.user_generator import PaperModel, UserGenerator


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
    time_limit: float | None = None

    @cached_property
    def needs_sandbox(self) -> bool:
        """Whether a call may crash or hang, or must be stopped at a time limit."""
        methods = (selector.method for selector in self.selectors.values())
        parts: list[Any] = [*methods, *self.metrics]
        parts += [law for name, law in self.noise_laws.items() if name != RESIDUALS]
        return bool(self.time_limit or self.user_generator or any(part.source for part in parts))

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
