"""Keep one broken TLS connection from breaking all the others of its thread.

With recent versions of Python and OpenSSL, the error stays in OpenSSL's queue for the thread. The
next read that has to wait, on any connection, then raises it. See CPython's issue 148594.
"""

import ssl
from contextlib import suppress
from functools import cache
from typing import Any


@cache
def contain_tls_errors() -> None:
    """From now on, this process empties the queue whenever one of Dask's connections closes."""
    from tornado.iostream import SSLIOStream

    close = SSLIOStream.close_fd

    def close_and_clear(stream: SSLIOStream) -> None:
        # Python has no call for that, but it empties the queue when it refuses a cipher.
        with suppress(ssl.SSLError):
            ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).set_ciphers("no-such-cipher")
        close(stream)

    SSLIOStream.close_fd = close_and_clear  # type: ignore[method-assign, assignment]


def contain_on_workers(client: Any) -> None:
    """The same for every worker that joins, since workers connect to each other."""
    from distributed import WorkerPlugin

    # Nested, so that it is sent by value. A worker that lacks this package is reported later.
    class Contain(WorkerPlugin):
        def setup(self, worker: Any) -> None:
            with suppress(ImportError):
                from pipeline.execution.backends import tls_errors

                tls_errors.contain_tls_errors()

    client.register_plugin(Contain(), name="rrr-tls-errors")
