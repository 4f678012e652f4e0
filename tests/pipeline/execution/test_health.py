"""What ends a run, and what does not, when connections break and workers leave."""

import asyncio
import socket
import struct
import threading
from contextlib import nullcontext

import pytest
from distributed import Client, LocalCluster, Security
from distributed.comm import CommClosedError, connect, listen

from pipeline import RunError
from pipeline.execution.backends.pool import quiet_dask
from pipeline.execution.health import Health
from tests.support.runs import wait_for


def test_a_broken_tls_connection_spares_the_others(client):
    """Only recent versions of Python and OpenSSL, such as 3.14 and 3.6, have the fault."""

    async def talk():
        keys, accepted = Security.temporary(), asyncio.Queue()
        async with listen(
            "tls://127.0.0.1:0", accepted.put, **keys.get_listen_args("worker")
        ) as at:
            address, options = at.contact_address, keys.get_connection_args("client")
            broken, peer = await connect(address, **options), await accepted.get()
            healthy, other = await connect(address, **options), await accepted.get()
            # The peer resets the connection, as that of a killed worker does.
            linger = socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0)
            peer.stream.socket.setsockopt(*linger)
            peer.abort()
            with pytest.raises(CommClosedError):
                await broken.write("anyone?")
                await broken.read()
            try:
                return (await asyncio.gather(healthy.read(), other.write("still here")))[0]
            finally:
                healthy.abort()
                other.abort()

    Health(client)
    assert asyncio.run(talk()) == "still here"


def test_only_lasting_failures_to_ask_the_scheduler_end_a_run(client, monkeypatch):
    handlers, failures = client.cluster.scheduler.handlers, [1]
    answer = handlers["run_function"]

    def hang_up(comm, **question):
        if not failures[0]:
            return answer(comm, **question)
        failures[0] -= 1
        comm.abort()

    monkeypatch.setitem(handlers, "run_function", hang_up)
    health = Health(client)
    wait_for(lambda: health.refresh(0) or health.threads)
    assert failures == [0]
    failures[0] = 10**6
    monkeypatch.setattr("pipeline.execution.health.SCHEDULER_SECONDS", 0.5)
    with pytest.raises(RunError, match=r"has not answered for 0\.5 s.*closed"):
        wait_for(lambda: health.refresh(0) and False)


@pytest.mark.parametrize("others_finish", [False, True])
def test_workers_that_never_outlive_a_task_end_the_run(monkeypatch, others_finish):
    monkeypatch.setattr("pipeline.execution.health._LONG_TASK_SECONDS", 0.01)
    monkeypatch.setattr(threading, "test_is_over", threading.Event(), raising=False)
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    ending = pytest.raises(RunError, match=r"6 workers in a row.*`walltime`.*`--lifetime`")
    with (
        quiet_dask(),
        LocalCluster(n_workers=0, threads_per_worker=2, processes=False, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        cluster.scheduler.allowed_failures = 100
        health, endless = Health(client), client.submit(lambda: threading.test_is_over.wait())

        def look_until(condition):
            # The idle time is nil, as it is after a lost task, which must not count as a result.
            wait_for(lambda: (health.refresh(0), condition(health.workers.values()))[1])

        try:
            with nullcontext() if others_finish else ending:
                for _ in range(7):
                    cluster.scale(1)
                    look_until(lambda workers: any(w.task_seconds > 0.01 for w in workers))
                    if others_finish:
                        client.submit(abs, -1, pure=False).result(timeout=10)
                    (worker,) = cluster.workers.values()
                    cluster.sync(worker.close, executor_wait=False)
                    cluster.scale(0)
                    look_until(lambda workers: not workers and not cluster.workers)
        finally:
            endless.release()
            threading.test_is_over.set()
