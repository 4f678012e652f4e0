"""A Dask preload: the worker sends itself a signal when it is asked for a result.

A test arms it by making a file named after the signal, which only one worker can remove.
"""

import os
import signal
from contextlib import suppress
from pathlib import Path


def dask_setup(worker):
    get_data = worker.handlers["get_data"]

    async def failing(comm, **arguments):
        for number in (signal.SIGKILL, signal.SIGSTOP):
            with suppress(FileNotFoundError):
                Path(os.environ["RRR_TEST_ARMED"], number.name).unlink()
                os.kill(os.getpid(), number)
        return await get_data(comm, **arguments)

    worker.handlers["get_data"] = failing
