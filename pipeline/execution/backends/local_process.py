"""A local worker process. It reads the scheduler's address from its standard input.

That pipe closes when the driver dies, however it dies, and the worker then exits.
"""

import asyncio
import gc
import logging
import os
import queue
import signal
import sys
import threading


def _listen_to_driver(addresses: "queue.SimpleQueue[str]") -> None:
    while line := os.read(sys.stdin.fileno(), 1024):
        addresses.put(line.decode().strip())
    if hasattr(os, "killpg") and os.getpgrp() == os.getpid():  # With what its plug-ins started.
        os.killpg(0, signal.SIGKILL)
    os._exit(0)


async def _work(addresses: "queue.SimpleQueue[str]") -> None:
    import dask
    from distributed import Worker

    import pipeline.execution.worker  # noqa: F401  Loaded while the driver is still starting.
    from pipeline.execution.backends.pool import DASK_SETTINGS

    dask.config.set(DASK_SETTINGS)
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    async with Worker(
        addresses.get(),
        host="127.0.0.1",
        nthreads=1,
        memory_limit=0,
        dashboard=False,
        dashboard_address="127.0.0.1:0",
    ) as worker:
        await worker.finished()


if __name__ == "__main__":
    gc.set_threshold(100_000)  # The default spends a fifth of the start-up on imported objects.
    inbox: "queue.SimpleQueue[str]" = queue.SimpleQueue()
    threading.Thread(target=_listen_to_driver, args=[inbox], daemon=True).start()
    asyncio.run(_work(inbox))
    os._exit(0)
