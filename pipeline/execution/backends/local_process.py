"""A local worker process. It reads the scheduler's address and its name from standard input."""

import asyncio
import gc
import logging
import os
import sys

from pipeline._utils.processes import exit_with_parent


async def _work() -> None:
    import dask
    from distributed import Worker

    import pipeline.execution.worker  # noqa: F401  Loaded while the driver is still starting.
    from pipeline.execution.backends.pool import DASK_SETTINGS

    dask.config.set(DASK_SETTINGS)
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    if not (line := sys.stdin.readline()):
        return
    address, name = line.split()
    async with Worker(
        address,
        name=name,
        host="127.0.0.1",
        nthreads=1,
        memory_limit=0,
        dashboard=False,
        dashboard_address="127.0.0.1:0",
    ) as worker:
        await worker.finished()


if __name__ == "__main__":
    # With its default threshold, the garbage collector takes a fifth of the start-up.
    gc.set_threshold(100_000)
    exit_with_parent()
    asyncio.run(_work())
    os._exit(0)
