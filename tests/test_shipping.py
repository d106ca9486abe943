"""The product as others install it."""

import os
import secrets
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.support.api import Api
from tests.support.histories import csv, random_events
from tests.support.processes import environment, eventually

ROOT = Path(__file__).parents[1]


def uv(*arguments):
    program = os.environ.get("UV") or shutil.which("uv") or pytest.skip("uv is not installed")
    subprocess.run([program, "--quiet", *arguments], check=True, cwd=ROOT)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_serves_the_demo_outside_the_checkout(processes, tmp_path, source):
    if source == "wheel":
        uv("build", "--out-dir", tmp_path)
        (package,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    uv("venv", "--python", sys.executable, tmp_path / "venv")
    uv("pip", "install", "--python", tmp_path / "venv", "--constraint", "constraints.txt", package)
    server = processes.serve("--demo", "--data-dir", "data", command=tmp_path / "venv/bin/creditcycle")
    demo = Api(server.url, "/v1/portfolios/demo")
    assert demo.calibrated(family="trailing").get("/default-probabilities")["cumulative"]["B"][0] > 0
    server.terminate()
    server.wait(60)
    shutil.rmtree(tmp_path / "venv")


def test_the_three_processes_of_compose_with_their_health_checks(processes, new_database, tmp_path):
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    settings = {
        "DATABASE_URL": new_database(),
        "PORT": str(port),
        "ADMIN_KEY": secrets.token_hex(16),
        "ALIVE_FILE": str(tmp_path / "alive"),
    }
    env = {f"CREDITCYCLE_{name}": value for name, value in settings.items()}
    assert env.keys() <= services["api"]["environment"].keys()
    assert {"shm_size", "stop_grace_period"} <= services["postgres"].keys()

    def healthy(name):
        command = [sys.executable, *services[name]["healthcheck"]["test"][2:]]
        return subprocess.run(command, env=environment(**env), capture_output=True).returncode == 0

    assert not healthy("worker")
    for name in ("api", "worker"):
        processes.start(*(word.replace("0.0.0.0", "127.0.0.1") for word in services[name]["command"]), env=env)
    eventually(lambda: healthy("api") and healthy("worker"))
    p = Api(f"http://127.0.0.1:{port}").with_key(settings["ADMIN_KEY"]).portfolio()
    p.post("/events", csv(random_events(9)))
    assert p.calibrated(family="regime").get("/state")["version"] == 1
