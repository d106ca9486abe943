"""A bank's own Postgres: its defaults, its URLs and its standbys."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
import sqlalchemy as sa
from psycopg.conninfo import conninfo_to_dict

from app.core.errors import Invalid
from app.store.postgres.database import Database
from app.store.postgres.outages import is_outage
from app.store.postgres.urls import conninfo_of
from tests.support import servers
from tests.support.api import Api
from tests.support.histories import csv, random_events
from tests.support.jobs import loaded
from tests.support.locks import blocking
from tests.support.processes import eventually, run

UNHELPFUL_DEFAULTS = (
    "DateStyle = 'German, DMY'",
    "IntervalStyle = iso_8601",
    "TimeZone = 'Asia/Tokyo'",
    "default_transaction_isolation = 'serializable'",
    "extra_float_digits = 0",
    "bytea_output = escape",
    "standard_conforming_strings = off",
    "statement_timeout = '500ms'",
    "lock_timeout = '10ms'",
    "idle_in_transaction_session_timeout = '200ms'",
)


def test_the_servers_defaults_change_nothing(server, processes):
    name = server.new_database(*UNHELPFUL_DEFAULTS)
    api = Api(processes.serve("--database-url", server.url(name)).url)
    p = loaded(api)
    assert p.get()["created_at"].endswith("Z")

    ticks = "time,value\n2020-01-02,0.30000000000000004\n2020-01-03,1234.5678901234567"
    assert [api.post("/v1/series/s/ticks", ticks)["unchanged"] for _ in range(2)] == [0, 2]

    patient = f"{server.url(name)}?options=-cidle_in_transaction_session_timeout%3D0"
    with ThreadPoolExecutor() as pool, blocking(patient, "tallies") as held:
        uploads = [pool.submit(p.post, "/events", csv(random_events(seed))) for seed in range(3)]
        held()
        waited_long = "SELECT FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND now() - query_start > '1s'"
        eventually(lambda: len(server.execute(f"SELECT 1 FROM ({waited_long}) w")) == 3)
        pool.shutdown(wait=False)
    assert sorted(upload.result()["batch"] for upload in uploads) == [4, 5, 6]
    assert p.calibrated(family="regime").get("/default-probabilities")["version"] == 1
    assert run("verify", "--database-url", server.url(name)).returncode == 0


def test_the_log_says_why_the_database_refused_and_a_standby_is_left(server, processes):
    name = server.new_database()
    service = processes.serve("--database-url", server.url(name), "--no-worker")
    p = loaded(Api(service.url))
    server.execute("ALTER SYSTEM SET default_transaction_read_only = on")
    try:
        server.execute("SELECT pg_reload_conf()")
        server.execute(f"SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity WHERE datname = '{name}'")
        assert p.post("/events", csv(random_events(1)), 503)["code"] == "database_unavailable"
        assert "read-only transaction" in service.output
    finally:
        server.execute("ALTER SYSTEM RESET default_transaction_read_only")
        server.execute("SELECT pg_reload_conf()")
    eventually(lambda: p.raw("POST", "/events", content=csv(random_events(1))).status_code == 200)


def test_a_database_that_cannot_hold_every_id_is_refused(server):
    name = server.new_database(options="ENCODING 'LATIN1' TEMPLATE template0")
    refused = run("migrate", "--database-url", server.url(name))
    assert (refused.returncode, "encoding is LATIN1" in refused.stderr) == (1, True)


def test_a_failover_list_leaves_a_host_that_hangs_for_the_next(server):
    def port_in_use(database):
        with database.read() as connection:
            return connection.exec_driver_sql("SELECT inet_server_port()").scalar()

    def port_or_outage(database):
        try:
            return port_in_use(database)
        except sa.exc.DBAPIError as error:
            assert is_outage(error)
            return None

    with servers.postgres() as first:
        ports = (servers.free_port(), first.port, server.port)
        url = f"postgresql://owner@{','.join(f'127.0.0.1:{port}' for port in ports)}/postgres?connect_timeout=2"
        assert run("keys", "list", "--database-url", url).returncode == 0
        with closing(Database(url)) as database:
            assert port_in_use(database) == first.port
            with first.frozen():
                assert eventually(lambda: port_or_outage(database)) == server.port


def test_after_a_failover_the_api_its_keys_and_the_worker_stay_with_the_new_primary(server, processes, tmp_path):
    name = server.new_database()
    new_primary = ("--database-url", server.url(name))
    with servers.postgres() as first:
        first.execute(f"CREATE DATABASE {name}")
        old_primary = ("--database-url", first.url(name))
        kept, revoked = (run("keys", "create", key, "--scope=write", *old_primary).stdout.strip() for key in "ab")
        listed = f"postgresql://owner@127.0.0.1:{first.port},127.0.0.1:{server.port}/{name}?connect_timeout=2"
        service = processes.serve("--database-url", listed)
        p = loaded(Api(service.url).with_key(kept))
        p.calibrated(family="ttc")
        run("backup", tmp_path / "copy", *old_primary, check=True)
        run("restore", tmp_path / "copy", *new_primary, check=True)

        with first.frozen():
            eventually(lambda: p.raw("PUT", "/through", json={"through": "2022-01-31"}).status_code == 200)
            assert p.calibrated(family="ttc").get()["version"] == 2
        run("keys", "revoke", "b", *new_primary, check=True)
        eventually(lambda: Api(service.url).with_key(revoked).raw("GET", p.prefix).status_code == 401, 20)
        assert p.calibrated(family="ttc").get()["version"] == 3
        assert first.execute("SELECT count(*) FROM versions", name) == [(1,)]


def test_other_programs_tables_on_the_search_path_are_left_alone(server, processes):
    name = server.new_database("search_path = first, risk, public")
    server.execute("CREATE SCHEMA risk; CREATE TABLE public.alembic_version AS SELECT 'theirs' AS version_num", name)
    run("migrate", "--database-url", server.url(name), check=True)
    server.execute("CREATE SCHEMA first; CREATE TABLE first.procrastinate_jobs (theirs int)", name)
    api = Api(processes.serve("--database-url", server.url(name)).url)
    assert loaded(api).calibrated(family="ttc").get()["version"] == 1


@pytest.mark.parametrize(
    "url,expected",
    [
        ("postgres://u@a:1,b:2/d", {"host": "a,b", "port": "1,2", "target_session_attrs": "primary"}),
        ("postgresql://a,[::1]:2/d?target_session_attrs=any", {"host": "a,::1", "target_session_attrs": "any"}),
        ("postgresql://u@/d?host=a:1&host=b:2", {"host": "a,b", "port": "1,2"}),
        ("postgresql://%2Frun%2Fpostgresql/d", {"host": "/run/postgresql", "dbname": "d"}),
        ("postgresql+psycopg://u:p/w%40@h/d?sslmode=require", {"password": "p/w@", "sslmode": "require"}),
        ("postgresql://h:5432/d?user=me@corp&password=a+b", {"host": "h", "user": "me@corp", "password": "a+b"}),
        ("postgresql://u@h/d?options=-c+jit%3Doff", {"host": "h", "options": "-c jit=off"}),
        ("host=h dbname=d connect_timeout=9", {"host": "h", "connect_timeout": "9"}),
    ],
)
def test_libpqs_urls_are_read(url, expected):
    assert conninfo_to_dict(conninfo_of(url)).items() >= expected.items()


@pytest.mark.parametrize("url", ["mysql://u:secret@h/d", "postgresql://u:secret@h/d?unknown=1", "secret"])
def test_another_url_is_refused_without_its_password(url):
    with pytest.raises(Invalid) as refusal:
        conninfo_of(url)
    assert "secret" not in refusal.value.detail
