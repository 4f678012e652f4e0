"""What all tasks of a run share, and how it reaches a worker."""

import hashlib
import socket
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import cloudpickle

from pipeline._utils.versions import code_version
from pipeline.errors import RunError
from pipeline.execution.backends.tls_errors import contain_tls_errors
from pipeline.execution.parts import Parts
from pipeline.store.files.lock import Writer
from pipeline.store.files.storage import PRIVATE, Storage

_MOST_BYTES_IN_A_TASK = 32_000
_FILE_PREFIX = "job-"


@dataclass(frozen=True)
class Job:
    """Unless it is ``isolated``, nothing is run in a sandbox. A merge needs no parts."""

    writer: Writer
    given: Parts | None = None
    isolated: bool = True

    @property
    def parts(self) -> Parts:
        assert self.given is not None
        return self.given

    @property
    def needs_sandbox(self) -> bool:
        """Whether a call may crash or hang, or must be stopped at a time limit."""
        return self.isolated and bool(self.parts.runs_users_code or self.parts.time_limit)

    def pack(self) -> "PackedJob":
        """A large job, as with a user's data, goes through the store and not with every task."""
        pickled = cloudpickle.dumps(self)
        if len(pickled) > _MOST_BYTES_IN_A_TASK:
            filed = _FiledJob(self.writer, hashlib.sha256(pickled).hexdigest())
            self.writer.write(filed.key, pickled)
            pickled = cloudpickle.dumps(filed)
        return PackedJob(code_version(), pickled)


@dataclass(frozen=True)
class PackedJob:
    """A job that is pickled once by the driver, and unpickled once by each worker."""

    version: str
    pickled: bytes


class _FiledJob(NamedTuple):
    writer: Writer
    sha256: str

    @property
    def key(self) -> str:
        return f"{PRIVATE}/{_FILE_PREFIX}{self.sha256[:16]}"


def remove_filed_jobs(storage: Storage) -> None:
    for name in storage.names(PRIVATE):
        if name.startswith(_FILE_PREFIX):
            storage.delete(f"{PRIVATE}/{name}")


@lru_cache(maxsize=2)
def open_job(packed: PackedJob) -> Job:
    """Unpack a job, after checking that this worker can do it. Late joiners are checked too."""
    here = f"the worker on {socket.gethostname()}"
    if packed.version != code_version():
        raise RunError(
            f"{here} runs rrr-pipeline {code_version()}, but the driver runs {packed.version}. "
            "Install the same version on both."
        )
    contain_tls_errors()
    job: Job | _FiledJob = cloudpickle.loads(packed.pickled)
    if not job.writer.is_current():
        raise RunError(
            f"{here} cannot see this run's store at {job.writer.storage.location}. Put the store "
            "on a file system that the workers share under the same path, or on S3."
        )
    if isinstance(job, Job):
        return job
    # The digest came from the driver, so nothing else that the store holds is ever run.
    pickled = job.writer.storage.read(job.key) or b""
    if hashlib.sha256(pickled).hexdigest() != job.sha256:
        raise RunError(f"{here} found {job.key} changed or missing. Run the command again.")
    return cloudpickle.loads(pickled)  # type: ignore[no-any-return]
