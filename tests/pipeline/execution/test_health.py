"""What ends a run, and what does not, when connections break and workers leave."""

import asyncio
import socket
import struct

import pytest
from distributed import Security
from distributed.comm import CommClosedError, connect, listen

from pipeline import RunError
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
