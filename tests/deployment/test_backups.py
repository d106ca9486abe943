"""A backup is whole or it fails, whoever takes it and however the schemas lie."""

import json
import zipfile
from contextlib import closing

import psycopg
import pytest

from app.core.errors import Conflict, Invalid
from app.service.ledger import portfolios, uploads
from app.store.postgres import backup, migrate
from app.store.postgres.database import Database
from tests.support.api import GRADES
from tests.support.histories import csv, random_events

EVENTS = random_events(0, 10)


@pytest.fixture
def name(server):
    """Of a database with a portfolio."""
    name = server.new_database()
    with closing(Database(server.url(name))) as database:
        migrate.migrate(database)
        portfolios.create(database, portfolios.NewPortfolio(id="p", scale={"grades": GRADES}))
        uploads.upload_events(database, "p", csv(EVENTS).encode(), uploads.EventUpload())
    return name


@pytest.fixture
def reader(server, name):
    """The URL of a role that may only read the tables."""
    server.execute(
        f"CREATE ROLE reader_{name} LOGIN; GRANT SELECT ON ALL TABLES IN SCHEMA public TO reader_{name}", name
    )
    return server.url(name, f"reader_{name}")


def back_up(url, file):
    with closing(Database(url)) as database:
        return backup.back_up(database, file)


def assert_restores_and_takes_writes(server, file, *settings):
    target = server.new_database(*settings)
    server.execute('CREATE SCHEMA "Risk Models"', target)
    with closing(Database(server.url(target))) as database:
        backup.restore(database, file)
        again = uploads.upload_events(database, "p", csv(EVENTS).encode(), uploads.EventUpload())
        assert (again.unchanged, again.batch) == (len(EVENTS), 2)
        assert portfolios.create(database, portfolios.NewPortfolio(id="q", scale="letter")).id == "q"
        return backup.back_up(database, file.with_name("again"))


def with_manifest(file, **changes):
    with zipfile.ZipFile(file) as old, zipfile.ZipFile(file.with_name("edited"), "w") as new:
        for member in old.namelist():
            content = old.read(member)
            new.writestr(member, json.dumps(json.loads(content) | changes) if member == "manifest.json" else content)
    return file.with_name("edited")


def test_a_schema_that_comes_first_on_the_path_hides_nothing(server, name, tmp_path):
    before = back_up(server.url(name), tmp_path / "backup")
    server.execute("CREATE SCHEMA AUTHORIZATION owner; CREATE TABLE owner.events (theirs int)", name)
    assert back_up(server.url(name), tmp_path / "backup").tables == before.tables
    restored = assert_restores_and_takes_writes(server, tmp_path / "backup", 'search_path = "Risk Models"')
    assert restored.tables["events"].rows == 2 * len(EVENTS)
    assert restored.sequences.keys() == before.sequences.keys()


def test_another_programs_table_in_our_schema_is_left_out(server, name, tmp_path):
    server.execute("CREATE TABLE loans (id serial); INSERT INTO loans DEFAULT VALUES", name)
    server.execute("CREATE TABLE procrastinate_jobs_old (id int); ALTER TABLE events ADD copied_at date", name)
    assert "loans" not in back_up(server.url(name), tmp_path / "backup").tables
    assert_restores_and_takes_writes(server, tmp_path / "backup")


def test_a_role_that_may_not_read_sequences_takes_a_whole_backup(server, name, reader, tmp_path):
    assert back_up(reader, tmp_path / "backup").sequences == back_up(server.url(name), tmp_path / "full").sequences
    assert_restores_and_takes_writes(server, tmp_path / "backup")


def test_an_earlier_releases_backup_without_sequences_is_mended_and_an_empty_one_refused(server, name, tmp_path):
    back_up(server.url(name), tmp_path / "backup")
    assert_restores_and_takes_writes(server, with_manifest(tmp_path / "backup", sequences={}))
    with pytest.raises(Invalid, match="it lacks activations"):
        assert_restores_and_takes_writes(server, with_manifest(tmp_path / "backup", tables={}, sequences={}))


@pytest.mark.parametrize(
    "damage,why",
    [
        ("ALTER TABLE events ENABLE ROW LEVEL SECURITY", "row-level security"),
        ("REVOKE SELECT ON ticks FROM reader_{name}", "permission denied"),
        ("CREATE SCHEMA elsewhere; ALTER TABLE keys SET SCHEMA elsewhere", "lacks keys"),
        ("DROP TABLE procrastinate_events", "lacks procrastinate_events"),
        ("ALTER TABLE keys RENAME rate TO speed", "lacks keys.rate"),
        ("ALTER ROLE reader_{name} SET search_path = nowhere", "search path"),
    ],
)
def test_a_backup_that_would_lack_anything_fails_and_leaves_the_last_one(server, name, reader, tmp_path, damage, why):
    file = tmp_path / "backup"
    back_up(reader, file)
    last = file.read_bytes()
    server.execute(damage.format(name=name), name)
    with pytest.raises((Conflict, psycopg.Error), match=why):
        back_up(reader, file)
    assert file.read_bytes() == last


def test_a_backup_counts_its_rows_against_the_database(server, name, tmp_path, monkeypatch):
    save = backup._save

    def losing_events(source, archive, table, columns):
        if table != "events":
            return save(source, archive, table, columns)
        archive.writestr("tables/events", b"")
        return backup.Table(columns=columns, rows=0)

    monkeypatch.setattr(backup, "_save", losing_events)
    with pytest.raises(Conflict, match=f"0 of the {len(EVENTS)} rows of events"):
        back_up(server.url(name), tmp_path / "backup")
    assert list(tmp_path.iterdir()) == []
