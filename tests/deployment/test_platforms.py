"""Kubernetes, and platforms without the built-in Postgres."""

import pytest

from tests.support.api import Api
from tests.support.jobs import loaded
from tests.support.processes import run

ADDRESS = "tcp://10.96.0.7:8000"
INJECTED = {
    "CREDITCYCLE_PORT": ADDRESS,
    "CREDITCYCLE_PORT_8000_TCP": ADDRESS,
    "CREDITCYCLE_PORT_8000_TCP_PORT": "8000",
    "CREDITCYCLE_SERVICE_HOST": "10.96.0.7",
    "CREDITCYCLE_WORKER_PORT": ADDRESS,
}
WITHOUT_THE_PACKAGE = """
from importlib import metadata
find = metadata.distribution
metadata.distribution = lambda name: find("not-installed" if "pgserver" in name else name)
"""
WITHOUT_UNIX_MODULES = "import sys; sys.modules.update(fcntl=None, pwd=None)"


def test_the_variables_of_a_kubernetes_service_stop_no_process(processes, new_database):
    database = ("--database-url", new_database())
    assert run("migrate", *database, env=INJECTED).returncode == 0
    processes.start("worker", *database, env=INJECTED)
    api = Api(processes.serve(*database, "--no-worker", env=INJECTED).url)
    assert loaded(api).calibrated(family="ttc").get()["version"] == 1


@pytest.mark.parametrize("lack", [WITHOUT_THE_PACKAGE, WITHOUT_UNIX_MODULES])
def test_without_the_built_in_postgres_an_outside_one_serves(processes, new_database, tmp_path, lack):
    (tmp_path / "sitecustomize.py").write_text(lack)
    env = {"PYTHONPATH": str(tmp_path)}
    database = ("--database-url", new_database())
    assert run("migrate", *database, env=env).returncode == 0
    api = Api(processes.serve(*database, env=env).url)
    assert loaded(api).calibrated(family="ttc").get()["version"] == 1
    refused = run("migrate", "--data-dir", tmp_path / "data", env=env)
    assert refused.stderr.startswith("error: this installation has no built-in Postgres")
