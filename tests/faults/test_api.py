import socket
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from tests.support.api import Api
from tests.support.histories import csv, random_events
from tests.support.locks import blocking
from tests.support.models import EXAMPLES
from tests.support.processes import eventually

FIRST, SECOND = random_events(1), random_events(2, obligors=200)


@pytest.fixture
def server(processes, url):
    return processes.serve("--database-url", url, "--no-worker")


@pytest.fixture
def p(server):
    portfolio = Api(server.url).portfolio()
    portfolio.model(EXAMPLES["regime"])
    portfolio.post("/events", csv(FIRST), key="first")
    return portfolio


def test_a_kill_in_mid_upload_leaves_no_half_batch_and_a_retry_is_safe(server, p, steady, url, differences):
    other, state = steady.under(p.prefix), p.get("/models/m/state")
    # The receipt is written last, after the rows, the tallies and the states.
    with ThreadPoolExecutor() as pool, blocking(url, "receipts") as held:
        upload = pool.submit(p.post, "/events", csv(SECOND), key="second")
        held()
        server.kill()
        assert isinstance(upload.exception(), httpx.TransportError)
    assert (len(other.all("/events")), other.get("/models/m/state")) == (len(FIRST), state)
    assert other.post("/events", csv(SECOND), key="second") == other.post("/events", csv(SECOND), key="second")
    assert [batch["idempotency_key"] for batch in other.all("/batches")] == ["first", "second"]
    assert differences(url, p) == []


def test_a_stop_answers_the_request_in_flight(server, p, steady, url):
    def refuses_connections():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", httpx.URL(server.url).port))

    with ThreadPoolExecutor() as pool, blocking(url, "receipts") as held:
        upload = pool.submit(p.post, "/events", csv(SECOND), key="second")
        held()
        server.terminate()
        eventually(refuses_connections)
    assert upload.result()["batch"] == steady.under(p.prefix).all("/batches")[-1]["id"]
    assert server.wait(60) == 0
