"""Collect one thread's warnings. `warnings.catch_warnings` alone would mix those of all threads."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

_lock = threading.Lock()
_by_thread: dict[int, list[str]] = {}
_diversion = ExitStack()  # Open while any thread collects.


@contextmanager
def captured_warnings() -> Iterator[list[str]]:
    thread, caught = threading.get_ident(), list[str]()
    with _lock:
        if not _by_thread:
            _diversion.enter_context(warnings.catch_warnings())
            warnings.simplefilter("always")
            warnings.showwarning = partial(_divert, warnings.showwarning)
        outer = _by_thread.get(thread)
        _by_thread[thread] = caught
    try:
        yield caught
    finally:
        with _lock:
            del _by_thread[thread]
            if outer is not None:
                _by_thread[thread] = outer
            if not _by_thread:
                _diversion.close()


def _divert(show: Any, message: Any, category: type, *rest: Any, **named: Any) -> None:
    caught = _by_thread.get(threading.get_ident())
    if caught is None:
        show(message, category, *rest, **named)
    else:
        caught.append(f"{category.__name__}: {message}")
