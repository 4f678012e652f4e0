"""Submit tasks to a pool, and wait for them without ever waiting silently."""

import queue
import time
import uuid
from collections.abc import Callable
from typing import Any

from pipeline._utils.progress import Progress
from pipeline.errors import RunError
from pipeline.execution.backends.pool import Pool
from pipeline.execution.worker import PackedJob

_POLL_SECONDS = 0.25
_STALL_SECONDS = 60
_MAX_LOSSES_IN_A_ROW = 6


class Tasks:
    """The tasks in flight, each with a tag that comes back with it."""

    def __init__(self, pool: Pool, progress: Progress) -> None:
        self.pool, self.progress = pool, progress
        self.threads = 0
        self._tags: dict[Any, Any] = {}
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._last_poll = 0.0
        self._last_result = time.monotonic()
        self._losses_in_a_row = 0

    def __len__(self) -> int:
        return len(self._tags)

    @property
    def window(self) -> int:
        """How many pieces may be unstored at once: running, queued, and waiting to be written."""
        return 3 * max(self.threads, 1)

    def check_workers(self, job: PackedJob, seconds_left: float) -> None:
        """Wait for a first worker, then refuse any that has other code or cannot see the store."""
        while not self.threads:
            self._last_poll = 0.0
            self._poll(seconds_left)
            time.sleep(0 if self.threads else 0.02 if self._idle_seconds < 5 else _POLL_SECONDS)

        # Nested, so that it is sent by value and can run where this package is missing.
        def problem(version: str, pickled: bytes) -> str | None:
            try:
                from pipeline.execution.worker import PackedJob, open_job

                open_job(PackedJob(version, pickled))
            except ImportError as error:
                return f"a worker lacks rrr-pipeline or a package that the study needs: {error}"
            except Exception as error:
                return str(error)
            return None

        answers = self.pool.client.run(problem, job.version, job.pickled, on_error="ignore")
        for answer in answers.values():
            if answer:
                raise RunError(answer)

    def submit(self, tag: Any, function: Callable[..., Any], *args: Any, priority: int = 0) -> None:
        key = f"{function.__name__}-{uuid.uuid4().hex}"
        future = self.pool.client.submit(function, *args, key=key, priority=priority)
        self._tags[future] = tag
        future.add_done_callback(self._ended.put)

    def wait(self, seconds_left: float) -> tuple[Any, Any] | None:
        """The tag and future of a task that ended, or None after a short while."""
        self._poll(seconds_left)
        try:
            future = self._ended.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            return None
        if future.status in ("pending", "lost"):  # Its worker has just died; Dask is redoing it.
            future.add_done_callback(self._ended.put)
            return None
        self._last_result = time.monotonic()
        return self._tags.pop(future), future

    def was_lost(self, future: Any) -> bool:
        """Whether the task went down with its workers. A task's own error is raised."""
        from distributed import KilledWorker

        if future.status not in ("error", "cancelled"):
            self._losses_in_a_row = 0
            return False
        if future.status == "error" and not isinstance(future.exception(), KilledWorker):
            raise future.exception()
        self._losses_in_a_row += 1
        if self._losses_in_a_row > _MAX_LOSSES_IN_A_ROW + self.window:
            raise RunError(
                "workers keep dying before they finish a task. They may be out of memory, or a "
                "plug-in may crash them."
            )
        return True

    def cancel(self) -> None:
        """Leave nothing queued on a cluster that outlives the run."""
        for future in self._tags:
            future.release()
        self._tags.clear()

    @property
    def _idle_seconds(self) -> float:
        return time.monotonic() - self._last_result

    def _poll(self, seconds_left: float) -> None:
        if time.monotonic() - self._last_poll < 4 * _POLL_SECONDS:
            return
        self._last_poll = time.monotonic()
        try:
            if self.pool.client.status != "running":
                raise OSError(f"the client is {self.pool.client.status}")
            self.threads = sum(self.pool.client.nthreads().values())
        except OSError as error:
            raise RunError(f"lost the connection to the Dask scheduler: {error}") from None
        notes = [self.pool.tend(seconds_left)]
        if not self.threads and self._idle_seconds > 5:
            notes.append(f"waiting for workers for {self._idle_seconds:.0f} s")
        elif self._idle_seconds > _STALL_SECONDS:
            notes.append(f"no task has finished for {self._idle_seconds:.0f} s")
        self.progress.update(self.threads, ", ".join(filter(None, notes)))
