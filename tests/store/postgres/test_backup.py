import json
import shutil
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import psycopg
import pytest

from app.core.errors import Conflict, Invalid, Unavailable
from app.service.forecasts import by_grade
from app.service.ledger import portfolios, uploads
from app.service.operations import verifying
from app.store.postgres import migrate
from app.store.postgres.backup import back_up, restore
from app.store.postgres.database import Database
from tests.support.api import GRADES, Api
from tests.support.histories import START, csv, random_events
from tests.support.models import EXAMPLES
from tests.support.processes import run

AWKWARD = 'obligor,date,rating\n"a\\b ""c"" é 格",2020-01-01,fair\n\\N,2020-01-01,weak\n'


def rows(url):
    with psycopg.connect(url) as connection:
        names = connection.execute("SELECT tablename FROM pg_tables WHERE schemaname = 'public'").fetchall()
        return {name: sorted(connection.execute(f"SELECT t::text FROM {name} t")) for (name,) in names}


def upload(database, seed):
    events = {(f"{seed}-{who}", when): rating for (who, when), rating in random_events(seed, 10).items()}
    uploads.upload_events(database, "p", csv(events).encode(), uploads.EventUpload())


@pytest.fixture
def source(new_database):
    with closing(Database(new_database())) as database:
        migrate.migrate(database)
        portfolios.create(database, portfolios.NewPortfolio(id="p", scale={"grades": GRADES}))
        upload(database, 0)
        yield database


@pytest.fixture
def target(new_database):
    with closing(Database(new_database())) as database:
        yield database


@pytest.fixture
def file(source, tmp_path):
    back_up(source, tmp_path / "backup")
    return tmp_path / "backup"


def edited(file, member, edit):
    with zipfile.ZipFile(file) as old, zipfile.ZipFile(file.with_name("edited"), "w") as new:
        for name in old.namelist():
            new.writestr(name, edit(old.read(name)) if name == member else old.read(name))
    return file.with_name("edited")


def test_a_round_trip_through_the_built_in_server_keeps_rows_answers_and_jobs(processes, new_database, tmp_path):
    """With TEST_DATABASE_URL this goes from one version of Postgres to another, and back."""
    first = new_database()
    last = new_database()
    file = tmp_path / "backup"
    p = Api(processes.serve("--database-url", first, "--no-worker").url).portfolio()
    p.post("/events", csv(random_events(3)))
    batch = p.post("/events", AWKWARD, key="k")
    pds = p.model(EXAMPLES["regime"]).get("/default-probabilities")
    job = p.post("/models/fitted/calibrations", {"family": "ttc"}, 202)
    for command, *place in (
        ("backup", "--database-url", first),
        ("restore", "--data-dir", tmp_path / "data"),
        ("backup", "--data-dir", tmp_path / "data"),
        ("restore", "--database-url", last),
    ):
        done = run(command, file, *place)
        assert done.returncode == 0, done.stderr
    assert file.stat().st_mode & 0o777 == 0o600
    assert rows(last) == rows(first)

    restored = Api(processes.serve("--database-url", last).url, p.prefix)
    assert restored.get("/models/m/default-probabilities") == pds
    assert restored.post("/events", AWKWARD, key="k") == batch
    assert restored.post("/events", f"obligor,date,rating\nnew,{START},fair")["batch"] == batch["batch"] + 1
    assert restored.finished(job)["status"] == "succeeded"
    with psycopg.connect(last) as connection, pytest.raises(psycopg.IntegrityError, match="append-only"):
        connection.execute("DELETE FROM events")
    with psycopg.connect(last) as connection, pytest.raises(psycopg.errors.ForeignKeyViolation):
        connection.execute("UPDATE jobs SET portfolio_id = 999")


def test_a_backup_among_writes_is_one_snapshot(source, target, tmp_path):
    with ThreadPoolExecutor(2) as pool:
        writes = [pool.submit(upload, source, seed) for seed in range(1, 30)]
        writes[3].result()
        back_up(source, tmp_path / "backup")
    restore(target, tmp_path / "backup")
    assert portfolios.get(target, "p").obligors >= 20
    assert verifying.verify(target, "p", repair=False) == []


def test_a_database_with_data_is_refused_and_an_unused_one_is_not(source, target, file):
    before = rows(source.conninfo)
    with pytest.raises(Conflict, match="has data"):
        restore(source, file)
    migrate.migrate(target)
    restore(target, file)
    assert rows(source.conninfo) == rows(target.conninfo) == before


def test_damage_is_found(target, file):
    whole = file.read_bytes()
    random = np.random.default_rng(0)
    with zipfile.ZipFile(file) as archive:
        events = archive.getinfo("tables/events")
    damaged = [b"", b"obligor,date,rating", *(whole[:end] for end in random.integers(1, len(whole), 10))]
    for at in events.header_offset + random.integers(70, events.compress_size, 20):
        damaged.append(whole[:at] + bytes([whole[at] ^ 0x10]) + whole[at + 1 :])
    for content in damaged:
        file.write_bytes(content)
        with pytest.raises(Invalid, match="damaged"):
            restore(target, file)
    assert rows(target.conninfo) == {}


@pytest.mark.parametrize(
    ("member", "edit", "words"),
    [
        ("tables/tallies", lambda text: text.partition(b"\n")[2], "does not have its"),
        ("tables/portfolios", lambda text: b"7" + text, "foreign key"),
        ("manifest.json", lambda text: json.dumps(json.loads(text) | {"revision": "9999"}), "newer creditcycle"),
        ("manifest.json", lambda text: '{"format": 2}', "newer creditcycle"),
    ],
)
def test_a_restore_that_fails_leaves_nothing(target, file, member, edit, words):
    with pytest.raises((Invalid, Conflict), match=words):
        restore(target, edited(file, member, edit))
    assert rows(target.conninfo) == {}


def test_an_older_backup_is_loaded_and_then_migrated(target, new_database, file, tmp_path, monkeypatch):
    with zipfile.ZipFile(file) as archive:
        revision = json.loads(archive.read("manifest.json"))["revision"]
    later = shutil.copytree(Path(__file__).parents[3] / "migrations", tmp_path / "release/migrations")
    (later / "versions/later.py").write_text(
        f"from alembic import op\nrevision, down_revision = 'later', {revision!r}\n"
        "def upgrade(): op.execute('CREATE TABLE names AS SELECT name FROM portfolios')\n"
    )
    monkeypatch.setattr(migrate, "__file__", str(later.with_name("migrate.py")))
    restore(target, file)
    assert [rows(target.conninfo)[name] for name in ("alembic_version", "names")] == [[("(later)",)], [("(p)",)]]
    with closing(Database(new_database())) as ahead:
        migrate.migrate(ahead)
        with pytest.raises(Conflict, match="already at later"):
            restore(ahead, file)


def test_a_backup_that_fails_keeps_the_earlier_one(source, target, file):
    before = file.read_bytes()
    with pytest.raises(Conflict, match="never used"):
        back_up(target, file)
    with pytest.raises(Unavailable, match="No such file"):
        back_up(source, file.parent / "missing/backup")
    assert (file.read_bytes(), list(file.parent.iterdir())) == (before, [file])


def test_parameter_draws_survive_a_backup(api, database_url, target, tmp_path):
    p = api.portfolio()
    p.post("/events", csv(random_events(3)))
    served = p.calibrated(family="ttc", parameter_draws=20).get("/default-probabilities", intervals="0.1,0.9")
    with closing(Database(database_url)) as source:
        back_up(source, tmp_path / "backup")
    restore(target, tmp_path / "backup")
    restored = by_grade.default_probabilities(target, p.id, "m", by_grade.GradesQuery(intervals="0.1,0.9"))
    assert restored.intervals == served["intervals"]
