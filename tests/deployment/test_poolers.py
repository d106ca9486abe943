"""Behind PgBouncer."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support import servers
from tests.support.api import Api
from tests.support.jobs import loaded
from tests.support.models import EXAMPLES
from tests.support.processes import eventually, run

each_mode = pytest.mark.parametrize("mode", ["session", "transaction"])
FROM_MEMORY = 'route="memory"'


@each_mode
def test_keys_answers_and_jobs_stay_right(server, processes, mode, tmp_path):
    name = server.new_database("DateStyle = German")
    directly = ("--database-url", server.url(name))
    with servers.pgbouncer(server, mode) as port:
        pooled = ("--database-url", server.url(name, port=port))
        keys = [run("keys", "create", key, "--scope", "write", *pooled).stdout.strip() for key in ("kept", "revoked")]
        behind = processes.serve(*pooled)
        api, revoked = (Api(behind.url).with_key(key) for key in keys)
        other = loaded(Api(processes.serve(*directly, "--no-worker").url).with_key(keys[0]))
        p = api.under(other.prefix)
        other.model(EXAMPLES["regime"])
        if mode == "session":
            eventually(lambda: p.get("/models/m") and FROM_MEMORY in api.raw("GET", "/metrics").text)
        else:
            eventually(lambda: "notifications do not arrive" in behind.output)

        assert (p.get("/models/m")["version"], revoked.get(p.prefix)["id"]) == (1, p.id)
        other.put("/models/m", EXAMPLES["trailing"])
        run("keys", "revoke", "revoked", *directly)
        eventually(lambda: p.get("/models/m")["version"] == 2, 20)
        eventually(lambda: revoked.raw("GET", p.prefix).status_code == 401, 20)
        assert (FROM_MEMORY in api.raw("GET", "/metrics").text) == (mode == "session")

        assert [p.calibrated(family="ttc").get()["version"] for _ in range(8)] == list(range(3, 11))
        assert run("backup", tmp_path / "backup", *pooled).returncode == 0
        assert run("verify", *pooled).returncode == 0
        assert '"level": "error"' not in behind.output
        behind.terminate()
        behind.wait(60)


def test_a_pooler_that_refuses_transactions_stops_the_start(server):
    with servers.pgbouncer(server, "statement") as port:
        refused = run("serve", "--port", 0, "--database-url", server.url(server.new_database(), port=port))
    assert (refused.returncode, "statement pooling" in refused.stderr) == (1, True)


@each_mode
def test_a_hung_database_gives_503_and_the_log_says_so(server, processes, mode):
    with servers.pgbouncer(server, mode) as port:
        service = processes.serve("--database-url", server.url(server.new_database(), port=port), "--no-worker")
        p = loaded(Api(service.url))
        with ThreadPoolExecutor(6) as pool:
            list(pool.map(lambda _: p.get("/events"), range(6)))
            with server.frozen():
                # By the later rounds the pooler has itself given up on the server.
                for callers in (3, 1, 1):
                    answers = pool.map(
                        lambda _: p.raw("PUT", "/through", json={"through": "2022-01-01"}), range(callers)
                    )
                    assert [answer.status_code for answer in answers] == [503] * callers
        assert "the database does not answer" in service.output
        eventually(lambda: p.raw("PUT", "/through", json={"through": "2022-01-01"}).status_code == 200)
        service.terminate()
        service.wait(60)
