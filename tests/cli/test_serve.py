import os
import re
import signal
import socket

import httpx

from tests.support.api import Api
from tests.support.processes import eventually, is_running, run


def demo_pds(server):
    address = eventually(lambda: re.search(r"curl '(.+)'", server.output))[1]
    return httpx.get(address, trust_env=False, timeout=60).json()


def test_the_demo_survives_ctrl_c_and_a_crash(processes, tmp_path):
    arguments = ("--demo", "--data-dir", tmp_path / "my data")
    server = processes.serve(*arguments)
    first = demo_pds(server)
    demo = Api(server.url, "/v1/portfolios/demo")
    assert 0 < first["cumulative"]["AAA"][0] < first["cumulative"]["B"][0]
    assert (first["stale"], first["warnings"]) == (False, [])
    assert demo.get()["description"].startswith("Simulated")
    rates = sorted(item["predicted"]["downgrade"] for item in demo.all("/models/regime/history"))
    assert rates[-6] > 2 * rates[len(rates) // 2], "the demo should hold a visible recession"
    assert demo.get("/models/market_factor/bayes-factor")["favours"] == "index"
    assert "revision" in run("migrate", *arguments[1:]).stdout

    job = demo.post(
        "/models/slow/calibrations", {"family": "regime", "options": {"regimes": 8, "starts": 100_000}}, 202
    )
    eventually(lambda: demo.job(job).get()["progress"] > 0)
    family = server.family()
    os.killpg(server.pid, signal.SIGINT)
    assert server.wait(60) == 0
    assert len(family) > 2
    assert not any(map(is_running, family))
    assert "Traceback" not in server.output

    server = processes.serve(*arguments)
    assert demo_pds(server) == first
    assert Api(server.url).job(job).delete()["status"] == "cancelled"
    family = server.family()
    server.kill()
    server.wait()

    server = processes.serve(*arguments)
    assert demo_pds(server) == first
    server.terminate()
    server.wait(60)
    assert eventually(lambda: not any(map(is_running, family)), 30)


def test_a_busy_port_and_a_bad_database_are_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = busy.getsockname()[1]
        assert "choose another" in run("serve", "--data-dir", tmp_path, env={"CREDITCYCLE_PORT": str(port)}).stderr
    assert "postgresql://" in run("migrate", "--database-url", "sqlite:///x.db").stderr
    assert "no server is running" in run("worker", "--data-dir", tmp_path).stderr
    assert list(tmp_path.iterdir()) == []
