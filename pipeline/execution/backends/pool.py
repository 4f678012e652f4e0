"""A supply of Dask workers: local processes, or a cluster that the user already has."""

import logging
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from pipeline.errors import RunError

ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)
DASK_SETTINGS = {
    # Without a dashboard, nobody reads these, and they cost time and memory.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.cycle": "10s",
    "distributed.worker.memory.monitor-interval": "2s",
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.admin.low-level-log-length": 100,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}
_MAX_FAILED_STARTS = 5
_DASHBOARD_PORT = 8787


@dataclass
class Pool:
    """``tend`` gets the estimated core-seconds left, and may return a note on waiting jobs.

    ``dashboard`` is the address of Dask's page, if one was asked for.
    """

    client: Any
    tend: Callable[[float], str | None] = lambda seconds_left: None
    dashboard: str | None = None


Connect = Callable[[], AbstractContextManager[Pool]]


def available_cores() -> int:
    from dask.system import CPU_COUNT  # It respects affinity and container limits.

    return int(CPU_COUNT)


def web_address(dashboard: bool) -> str:
    """On loopback, since Dask's pages have no TLS. Its usual port, if free, suits an SSH tunnel."""
    with socket.socket() as probe, suppress(OSError):
        probe.bind(("127.0.0.1", _DASHBOARD_PORT if dashboard else 0))
        return f"127.0.0.1:{_DASHBOARD_PORT if dashboard else 0}"
    return "127.0.0.1:0"


def dashboard_link(cluster: Any) -> str:
    return f"http://127.0.0.1:{cluster.scheduler.http_server.port}/status"


@contextmanager
def quiet_dask(dashboard: bool = False) -> Iterator[None]:
    """Dask logs every lost worker at length; the run reports what matters itself."""
    import dask
    import distributed  # noqa: F401  Importing it sets the log levels.

    loggers = [logging.getLogger(name) for name in ("distributed", "tornado", "dask_jobqueue")]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL)
        with dask.config.set({} if dashboard else DASK_SETTINGS):
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextmanager
def scheduler_pool(address: str) -> Iterator[Pool]:
    from distributed import Client

    with quiet_dask():
        try:
            client = Client(address, timeout=15, set_as_default=False)
        except (OSError, ValueError) as error:
            raise RunError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        with client:
            yield Pool(client)


@contextmanager
def local_pool(workers: int | None, dashboard: bool = False) -> Iterator[Pool]:
    """One single-threaded process per core, on loopback.

    The processes are fresh interpreters, so a script needs no ``__main__`` guard.
    """
    with ExitStack() as stack:
        processes = _LocalWorkers()
        stack.callback(processes.stop)
        processes.start(workers or available_cores())

        from distributed import Client, LocalCluster

        stack.enter_context(quiet_dask(dashboard))
        cluster = LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address=web_address(dashboard),
            scheduler_kwargs={"dashboard": dashboard},
            silence_logs=False,
        )
        stack.enter_context(cluster)
        processes.connect(cluster.scheduler_address)
        client = stack.enter_context(Client(cluster, set_as_default=False))
        stack.callback(processes.stop)  # First, so that closing does not wait for their tasks.
        yield Pool(client, processes.tend, dashboard_link(cluster) if dashboard else None)


class _LocalWorkers:
    def __init__(self) -> None:
        self.processes: list[tuple[subprocess.Popen[bytes], float]] = []
        self.address = ""
        self.failed_starts = 0

    def start(self, count: int) -> None:
        path = os.pathsep.join(map(os.path.abspath, sys.path))
        for _ in range(count):
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", "pipeline.execution.backends.local_process"],
                stdin=subprocess.PIPE,
                stdout=2,  # A plug-in's prints must not mix with the results.
                bufsize=0,
                env={**os.environ, **ONE_THREAD, "PYTHONPATH": path},
                start_new_session=True,  # Ctrl-C is for the driver, which stops them.
            )
            self.processes.append((process, time.monotonic()))
            self._tell_address(process)

    def connect(self, address: str) -> None:
        self.address = address
        for process, _ in self.processes:
            self._tell_address(process)

    def tend(self, seconds_left: float) -> None:
        """Replace workers that have died."""
        for process, started in list(self.processes):
            if process.poll() is None:
                continue
            self.processes.remove((process, started))
            _end(process)
            failed_to_start = process.returncode > 0 and time.monotonic() - started < 30
            self.failed_starts = self.failed_starts + 1 if failed_to_start else 0
            if self.failed_starts > _MAX_FAILED_STARTS + len(self.processes):
                raise RunError(
                    f"workers keep dying, the last with exit status {process.returncode}. "
                    "Their messages, if any, are above."
                )
            self.start(1)

    def stop(self) -> None:
        while self.processes:
            _end(self.processes.pop()[0])

    def _tell_address(self, process: "subprocess.Popen[bytes]") -> None:
        if self.address and process.stdin:
            with suppress(OSError):  # If it has died already, `tend` replaces it.
                process.stdin.write(f"{self.address}\n".encode())


def _end(process: "subprocess.Popen[bytes]") -> None:
    with suppress(OSError, AttributeError):  # Its whole group, since a plug-in may start programs.
        os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    process.wait()
    if process.stdin:
        process.stdin.close()
