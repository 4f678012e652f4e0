"""Workers from a batch scheduler, through dask-jobqueue.

Jobs are supervised here, and not by Dask's adaptive scaling, which never replaces a job that ended
before it connected and only logs a refused submission.
"""

import getpass
import math
import re
import shlex
import shutil
import subprocess
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from pipeline._utils.progress import counted
from pipeline.errors import RunError
from pipeline.execution.backends.pool import (
    ONE_THREAD,
    Pool,
    dashboard_link,
    quiet_dask,
    web_address,
)
from pipeline.study.cluster import ClusterFile

# Each prints this user's unfinished jobs, one to a line, starting with the job's number.
_LIST_JOBS = {
    "slurm": "squeue --noheader --all --format=%i --user {user}",
    "pbs": "qstat -u {user}",
    "sge": "qstat -u {user}",
    "lsf": "bjobs -w -u {user}",
}
_SECONDS_PER_WORKER = 60  # No job is asked for unless there is this much work for its workers.
_MAX_FAILED_STARTS = 3  # For each job wanted.


@contextmanager
def jobqueue_pool(file: ClusterFile, dashboard: bool = False) -> Iterator[Pool]:
    from distributed import Client

    with ExitStack() as stack:
        stack.enter_context(quiet_dask(dashboard))
        cluster = stack.enter_context(make_cluster(file, dashboard))
        submit = shlex.split(cluster.job_cls.submit_command)[0]
        if not shutil.which(submit):
            raise file.document.error(
                ("scheduler",),
                f"{submit} is not on the PATH. Run this on the cluster's login node.",
            )
        client = stack.enter_context(Client(cluster, set_as_default=False))
        jobs = _Jobs(file, cluster, client)
        stack.callback(jobs.close)
        yield Pool(client, jobs.tend, dashboard_link(cluster) if dashboard else None)


def make_cluster(file: ClusterFile, dashboard: bool = False) -> Any:
    """A Dask scheduler with no jobs yet, and the recipe for them."""
    options = {"processes": file.options["cores"], "job_name": "rrr", **file.options}
    logs = Path(options.get("log_directory", "rrr-logs")).expanduser().resolve()
    logs.mkdir(parents=True, exist_ok=True)
    environment = {**ONE_THREAD, "PYTHONSAFEPATH": "1"}
    # Dask's web pages have no TLS, so they stay off the network.
    web = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    try:
        options |= {
            "log_directory": str(logs),
            "shared_temp_directory": options.get("shared_temp_directory", str(logs)),
            "security": file.tls or None,
            "job_script_prologue": [
                *_lines(options.get("job_script_prologue")),
                *(f"export {name}={value}" for name, value in environment.items()),
            ],
            "job_extra_directives": _lines(options.get("job_extra_directives")),
            "worker_extra_args": [*web, *_lines(options.get("worker_extra_args"))],
            "scheduler_options": {
                "dashboard": dashboard,
                "dashboard_address": web_address(dashboard),
                **options.get("scheduler_options", {}),
            },
        }
        return file.cluster_class(silence_logs=False, **options)
    except (ValueError, TypeError, RuntimeError, ImportError) as error:
        raise file.document.error((), f"the cluster cannot start: {error}") from None


def _lines(value: Any) -> list[str]:
    return [value] if isinstance(value, str) else [str(line) for line in value or []]


class _Jobs:
    def __init__(self, file: ClusterFile, cluster: Any, client: Any) -> None:
        self.file, self.cluster, self.client = file, cluster, client
        self.jobs: dict[str, Any] = {}
        self.connected: set[str] = set()  # At any time.
        self.unlisted: set[str] = set()
        self.submitted = self.failed_starts = 0
        self.next_poll = 0.0
        self.refusal = ""
        self.demand: deque[float] = deque(maxlen=60)
        # An interrupt cannot come between a submission and its record on another thread.
        self.submitter = ThreadPoolExecutor(1)

    def tend(self, seconds_left: float) -> str:
        """Replace jobs that have ended, and match their number to the work that is left."""
        busy = self._busy_by_job()
        if not busy.keys() <= self.connected:
            self.connected |= busy.keys()
            self.failed_starts = 0
        # The recent peak, so that a lull between rounds does not give up a place in the queue.
        self.demand.append(seconds_left)
        needed = math.ceil(max(self.demand) / (_SECONDS_PER_WORKER * self.file.options["cores"]))
        target = min(max(needed, self.file.min_jobs), self.file.max_jobs)
        if time.monotonic() >= self.next_poll:
            self.next_poll, self.refusal = time.monotonic() + self.file.poll_seconds, ""
            self._forget_ended(busy, target)
            idle = sorted((name for name in self.jobs if not busy.get(name)), key=busy.__contains__)
            self._cancel(idle[: max(len(self.jobs) - target, 0)])
        deadline = time.monotonic() + 1  # Running workers must not wait while many are submitted.
        while len(self.jobs) < target and not self.refusal and time.monotonic() < deadline:
            self.submitter.submit(self._submit).result()
        waiting = len(self.jobs.keys() - busy.keys())
        notes = [waiting and f"{counted(waiting, 'job')} in the queue or starting", self.refusal]
        return ", ".join(note for note in notes if note)

    def close(self) -> None:
        self.submitter.shutdown()
        self._cancel(list(self.jobs))

    def _busy_by_job(self) -> dict[str, bool]:
        def look(dask_scheduler: Any) -> list[tuple[str, bool]]:
            return [(str(w.name), bool(w.processing)) for w in dask_scheduler.workers.values()]

        busy: dict[str, bool] = {}
        for worker, working in self.client.run_on_scheduler(look):
            name = worker.split("-")[0]
            busy[name] = busy.get(name, False) or working
        return busy

    def _submit(self) -> None:
        self.submitted += 1
        name, recipe = f"job{self.submitted}", self.cluster.new_spec

        async def start() -> None:
            job = recipe["cls"](self.cluster.scheduler_address, name=name, **recipe["options"])
            await job.start()
            self.jobs[name] = job

        try:
            self.cluster.sync(start)
        except (RuntimeError, ValueError) as error:
            reason = " ".join(str(error).split("stderr:")[-1].split())
            if not self.jobs and not self.connected:
                raise RunError(f"{self.file.scheduler} refused the job: {reason}") from None
            self.refusal = f"a job was refused ({reason})"

    def _forget_ended(self, busy: dict[str, bool], target: int) -> None:
        listed = self._listed()
        if listed is None:
            return
        absent = {k for k, job in self.jobs.items() if job.job_id not in listed and k not in busy}
        # Twice in a row, since a new job may take a moment to be listed.
        ended, self.unlisted = absent & self.unlisted, absent
        self.failed_starts += len(ended - self.connected)
        self._cancel(list(ended))
        if self.failed_starts >= _MAX_FAILED_STARTS * target and not busy:
            raise RunError(
                f"{self.failed_starts} jobs in a row ended without their workers connecting. See "
                f"their logs in {self.cluster.new_spec['options']['log_directory']}."
            )

    def _listed(self) -> set[str] | None:
        command = shlex.split(_LIST_JOBS[self.file.scheduler].format(user=getpass.getuser()))
        try:
            done = subprocess.run(command, capture_output=True, text=True, timeout=60)
        except (OSError, subprocess.TimeoutExpired):
            done = None
        if done is None or (done.returncode and "No unfinished job" not in done.stderr):
            self.refusal = f"{command[0]} does not answer"
            return None
        return set(re.findall(r"^\s*(\d+)", done.stdout, flags=re.MULTILINE))

    def _cancel(self, names: list[str]) -> None:
        if not names:
            return
        command = shlex.split(self.cluster.job_cls.cancel_command)
        with suppress(OSError, subprocess.TimeoutExpired):
            numbers = [self.jobs[name].job_id for name in names]
            subprocess.run([*command, *numbers], capture_output=True, timeout=60)
        for name in names:
            del self.jobs[name]
