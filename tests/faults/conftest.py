from contextlib import closing

import pytest

from app.service.operations.verifying import verify
from app.store.postgres.database import Database
from tests.support.api import Api
from tests.support.processes import Processes


@pytest.fixture(scope="package")
def url(new_database):
    """A database with no worker but those that a test starts."""
    return new_database()


@pytest.fixture(scope="package")
def steady(url, tmp_path_factory):
    """An API on it that no test stops."""
    with Processes(tmp_path_factory.mktemp("steady")) as processes:
        yield Api(processes.serve("--database-url", url, "--no-worker").url)


@pytest.fixture
def differences():
    def between_ledger_and_derived_data(url, portfolio):
        with closing(Database(url)) as database:
            return verify(database, portfolio.id, repair=False)

    return between_ledger_and_derived_data
