import pytest

from tests.support import servers


@pytest.fixture(scope="module")
def server():
    """A Postgres 15 that this module's tests may set up as they like, or freeze."""
    with servers.postgres() as started:
        yield started
