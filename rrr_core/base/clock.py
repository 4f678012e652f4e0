"""A clock for costs. It stops while a kernel is compiled, which happens only once."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter


class _Stopped(threading.local):
    seconds = 0.0


_stopped = _Stopped()


def working_seconds() -> float:
    return perf_counter() - _stopped.seconds


@contextmanager
def stopped_clock() -> Iterator[None]:
    started = working_seconds()
    try:
        yield
    finally:
        _stopped.seconds = perf_counter() - started
