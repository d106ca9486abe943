import csv as csv_module
import re
from concurrent.futures import ThreadPoolExecutor

import jsonschema
import psycopg
import pytest

from app.api.middleware.cache import AnswerCache, Entry
from tests.support.histories import START, csv, random_events
from tests.support.models import EXAMPLES
from tests.support.processes import eventually

LATE = "obligor,date,rating\n" + "".join(f"o{n},2021-05-05,D\n" for n in range(9))


@pytest.fixture
def p(api):
    portfolio = api.portfolio()
    portfolio.post("/events", csv(random_events(6) | {("=1+1", START): "fair"}), through="2021-06-30")
    portfolio.model(EXAMPLES["regime"])
    return portfolio


def test_an_etag_holds_until_the_answer_changes(p):
    first = p.raw("GET", "/models/m/default-probabilities")
    again = {"headers": {"If-None-Match": first.headers["etag"]}}
    unchanged = p.raw("GET", "/models/m/default-probabilities", **again)
    assert (unchanged.status_code, unchanged.content, unchanged.headers["etag"]) == (304, b"", first.headers["etag"])
    p.post("/events", LATE)
    assert p.raw("GET", "/models/m/default-probabilities", **again).json()["cumulative"] != first.json()["cumulative"]


def test_a_poll_does_not_touch_the_database(p, database_url):
    def answered_while_locked():
        answer = p.get("/models/m/state")
        with psycopg.connect(database_url) as connection:
            connection.execute("LOCK TABLE portfolios")
            try:
                return p.raw("GET", "/models/m/state", timeout=2).json() == answer
            except Exception:  # The notification of the last write emptied the cache in between.
                return False

    assert eventually(answered_while_locked, 20)


def test_the_cache_is_bounded_and_a_write_during_a_read_outdates_it():
    cache = AnswerCache(20_000)
    before = cache.generation("p")
    for n in range(100):
        cache.put((str(n), b"", b"", 0), Entry(b"", [], bytes(1000), before))
    assert 0 < cache.size <= 20_000
    assert (cache.get(("0", b"", b"", 0), before), cache.get(("99", b"", b"", 0), before).body) == (None, bytes(1000))
    cache.invalidate("p")
    assert cache.get(("99", b"", b"", 0), cache.generation("p")) is None


def test_tables_come_as_csv_in_which_text_stays_text(p):
    def table(path):
        response = p.raw("GET", path, headers={"Accept": "application/json;q=0.5, text/csv"})
        assert response.headers["content-type"].startswith("text/csv")
        return list(csv_module.DictReader(response.text.splitlines()))

    assert float(table("/models/m/transition-matrix")[2]["D"]) == p.get("/models/m/transition-matrix")["matrix"][2][3]
    assert table("/models/m/obligors")[0]["obligor"] == "'=1+1"
    assert [row["grade"] for row in table("/models/m/default-probabilities")] == ["strong", "fair", "weak"]
    assert table("/models/m/default-probabilities")[0]["known_at"] == p.get("/models/m/state")["known_at"]
    assert "regimes.filtered.1" in table("/models/m/history")[0]
    assert all(table(path) for path in ("/events", "/batches", "/empirical", "/models"))


def test_a_multipart_form_with_options(p):
    response = p.raw("POST", "/events", files={"file": ("late.csv", LATE)}, data={"through": "2021-09-30"})
    assert (response.json()["added"], response.json()["through"]) == (9, "2021-09-30")


@pytest.mark.parametrize(
    ("method", "path", "content", "status", "words"),
    [
        ("GET", "/models/m/state?asof=2021-01-01", None, 422, 'did you mean "as_of"'),
        ("GET", "?verbose=1", None, 422, "unknown query parameter"),
        ("GET", "/models/m/state?version=1&version=2", None, 422, "more than once"),
        ("GET", "/models/m/state?as_of=0", None, 422, "YYYY-MM-DD"),
        ("GET", "/models/m/state?version=99999999999", None, 422, "version"),
        ("GET", "/models/m/transition-matrix?horizon=soon", None, 422, "10d"),
        ("GET", "/events?cursor=abc", None, 422, "cursor"),
        ("GET", "/events?obligor=%00", None, 422, "obligor"),
        ("GET", "/models/nope/state", None, 404, "no model"),
        ("GET", "/nothing", None, 404, "Not Found"),
        ("PATCH", "", None, 405, "Not Allowed"),
        ("PUT", "/models/m", '{"family": "regmie", "parameters": {}}', 422, 'did you mean "regime"'),
        ("PUT", "/models/m", '{"family": "ttc", "period": "year", "parameters": {"matrix": [[NaN]]}}', 422, "finite"),
        ("PUT", "/models/m", '{"family": "ttc", "parameters": {}}', 422, "which step"),
        ("PUT", "/models/m", '{"family": "\\ud800", "parameters": {}}', 422, "family"),
        ("GET", "/empirical?method=aalen_johansen&period=year", None, 422, "for method=cohort"),
        ("GET", "/empirical?method=aalen_johansen&from=2019-01-01&horizon=1y", None, 422, "do not span"),
        ("GET", "/models/m/history?from=2021-01-01&to=2020-01-01", None, 422, "is after"),
        ("POST", "/models/m/calibrations", '{"family": "regime", "options": {"regimes": true}}', 422, "true or false"),
        (
            "POST",
            "/models/m/calibrations",
            '{"family": "regime", "options": {"transitions": "adj"}}',
            422,
            "transitions: Input should be 'all'",
        ),
        ("PUT", "/models/m", '{"family": "ttc", "parameters": {}, "colour": 1}', 422, "colour"),
        ("PUT", "/models/m", "{", 422, "not JSON"),
        ("PUT", "/models/m", " " * (9 << 20), 413, "limit"),
        ("POST", "/models/m/calibrations", '{"family": "regime", "options": {"regimes": 0}}', 422, "options.regimes"),
        ("POST", "/models/m/calibrations", '{"options": {"regimes": 3}}', 422, "--family regime"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_errors_are_problem_documents(p, method, path, content, status, words):
    response = p.raw(method, path, content=content, headers={"Content-Type": "application/json"})
    assert (response.status_code, response.headers["content-type"]) == (status, "application/problem+json")
    assert {"title", "status", "detail", "code"} <= response.json().keys()
    assert words in response.json()["detail"]


def test_every_route_has_typed_answers_and_examples_that_fit_them(api):
    document = api.get("/openapi.json")
    checked = 0
    for operation in (operation for path in document["paths"].values() for operation in path.values()):
        for part in (operation.get("requestBody", {}), *operation["responses"].values()):
            if content := part.get("content", {}).get("application/json"):
                assert content["schema"], operation["operationId"]
                jsonschema.validate(content["example"], content["schema"] | {"components": document["components"]})
                checked += 1
    assert checked > len(document["paths"])


def test_the_docs_need_no_other_host(api):
    links = re.findall(r'(?:src|href)="([^"]+)"', api.raw("GET", "/docs").text)
    assert links
    assert all(link.startswith("/") and api.raw("GET", link).status_code == 200 for link in links)


def test_operators_routes(api):
    eventually(lambda: api.raw("GET", "/health/ready").is_success)
    assert (api.get("/health/live"), api.get("/health/ready")) == ({"status": "live"}, {"status": "ready"})
    assert 'route="check_ready"' in api.raw("GET", "/metrics").text


def test_heavy_requests_that_hang_leave_room_for_light_ones(api, p, database_url):
    """More of them than there are threads or connections wait here, for a table that only they read."""
    with ThreadPoolExecutor(45) as pool, psycopg.connect(database_url) as locking:
        locking.execute("LOCK TABLE tallies")
        heavy = [pool.submit(p.get, "/models/m/history", limit=n + 1) for n in range(45)]
        waiting = "SELECT count(*) FROM pg_locks WHERE NOT granted AND relation = 'tallies'::regclass"
        eventually(lambda: locking.execute(waiting).fetchone()[0] >= 4)
        assert p.get("/batches")["items"]
        assert locking.execute(waiting).fetchone()[0] == 4
        locking.rollback()
        assert all(each.result()["items"] for each in heavy)
