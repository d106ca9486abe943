from concurrent.futures import ThreadPoolExecutor

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from app.core.errors import Conflict
from app.store.postgres.database import Database
from app.store.postgres.migrate import is_ours, migrate
from app.store.tables import APPEND_ONLY, metadata
from tests.support.processes import run


@pytest.fixture
def database(new_database):
    database = Database(new_database())
    migrate(database)
    yield database
    database.close()


def test_the_migrations_give_exactly_the_declared_tables(database):
    with database.read() as connection:
        context = MigrationContext.configure(connection, opts={"include_name": is_ours, "compare_server_default": True})
        assert compare_metadata(context, metadata) == []


@pytest.mark.parametrize("statement", ["DELETE FROM {0}", "UPDATE {0} SET {1} = {1}", "TRUNCATE {0} CASCADE"])
def test_the_ledger_is_append_only(database, statement):
    for table in APPEND_ONLY:
        with pytest.raises(sa.exc.IntegrityError, match="append-only"), database.write() as connection:
            connection.execute(sa.text(statement.format(table.name, table.c[1].name)))


def test_simultaneous_starts_all_succeed(new_database):
    url = new_database()
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda _: run("migrate", "--database-url", url), range(3)))
    assert [(result.returncode, result.stderr) for result in results] == [(0, "")] * 3


def test_a_newer_schema_is_refused(database):
    with database.write() as connection:
        connection.execute(sa.text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(Conflict, match="newer"):
        migrate(database)
