import os
import shutil
import uuid
from pathlib import Path

import hypothesis
import psycopg
import pytest
import sqlalchemy as sa
from playwright.sync_api import sync_playwright

from app.store.postgres.embedded import EmbeddedPostgres
from tests.support.api import Api
from tests.support.processes import Processes

REFERENCE = Path(__file__).parents[2] / "shared"
_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
hypothesis.settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--forbid-skips", action="store_true", help="fail a test that would be skipped, unless it lacks only ../shared"
    )
    parser.addoption("--fuzz-rounds", type=int, default=60, help="damaged copies of each sample file")


@pytest.fixture
def fuzz_rounds(request):
    return request.config.getoption("--fuzz-rounds")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    lacks_reference = "reference" in item.fixturenames and not REFERENCE.exists()
    if report.skipped and item.config.getoption("--forbid-skips") and not lacks_reference:
        report.outcome, report.longrepr = "failed", f"skipped: {report.longrepr[-1]}"
    return report


@pytest.fixture(scope="session")
def reference():
    """Public data and acceptance cases that may not be redistributed, in a folder beside the checkout."""
    if not (REFERENCE / "data").is_dir():
        pytest.skip("the reference data are not in ../shared")
    return REFERENCE


@pytest.fixture(scope="session")
def new_database(tmp_path_factory):
    """Makes empty databases, on the server at TEST_DATABASE_URL or else on the built-in one."""

    def databases(server):
        def create():
            name = f"test_{uuid.uuid4().hex}"
            with psycopg.connect(server, autocommit=True) as connection:
                connection.execute(f"CREATE DATABASE {name}")
            return sa.make_url(server).set(database=name).render_as_string(hide_password=False)

        return create

    if url := os.environ.get("TEST_DATABASE_URL"):
        yield databases(url)
    else:
        with EmbeddedPostgres(tmp_path_factory.mktemp("postgres")) as postgres:
            yield databases(postgres.url)


@pytest.fixture(scope="session")
def database_url(new_database):
    return new_database()


@pytest.fixture(scope="session")
def api(database_url, tmp_path_factory):
    """One service with its worker, shared by the tests that do not stop anything."""
    with Processes(tmp_path_factory.mktemp("service")) as processes:
        yield Api(processes.serve("--database-url", database_url).url)


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture(scope="module")
def browser():
    program = os.environ.get("TEST_CHROMIUM") or shutil.which("chromium") or pytest.skip("chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=_QUIET)
