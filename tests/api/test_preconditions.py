"""HEAD, Allow, If-Match, If-None-Match and Idempotency-Key."""

import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.jobs import loaded
from tests.support.models import EXAMPLES

REGIME = EXAMPLES["regime"]
SCHEDULE = {"every": "year", "calibration": {"family": "ttc"}}
EVENT = {"events": [{"obligor": "new", "date": "2020-01-01", "rating": "fair"}]}
TICK = {"ticks": [{"time": "2020-01-02", "value": 1}]}
MATRIX = {
    "rows": [
        {"from": "strong", "strong": 90, "fair": 8, "weak": 1, "D": 1},
        {"from": "fair", "strong": 5, "fair": 85, "weak": 7, "D": 3},
        {"from": "weak", "strong": 0, "fair": 10, "weak": 80, "D": 10},
    ]
}
# Each write under a portfolio, with its body and the path whose ETag guards it.
WRITES = [
    ("PUT", "/models/m", REGIME, "/models/m"),
    ("PUT", "/models/m/active", {"version": 1}, "/models/m"),
    ("PUT", "/models/m/protection", {"protected": True}, "/models/m"),
    ("POST", "/models/m/calibrations", {"family": "ttc"}, "/models/m"),
    ("POST", "/models/m/versions?period=year", MATRIX, "/models/m"),
    ("PUT", "/models/m/schedule", SCHEDULE | {"every": "month"}, "/models/m/schedule"),
    ("DELETE", "/models/m/schedule", None, "/models/m/schedule"),
    ("POST", "/events", EVENT, ""),
    ("PUT", "/through", {"through": "2021-01-01"}, ""),
    ("POST", "/backtests", {"start": "2022-01-01"}, ""),
    ("DELETE", "", None, ""),
]


@pytest.fixture
def p(api):
    portfolio = loaded(api)
    portfolio.model(REGIME).put("", EXAMPLES["trailing"])
    portfolio.put("/models/m/schedule", SCHEDULE)
    return portfolio


def etag(resource, path=""):
    return resource.raw("GET", path).headers["etag"]


@pytest.mark.parametrize("method,path,body,guard", WRITES)
def test_a_write_happens_only_if_its_preconditions_hold(p, method, path, body, guard):
    current, trail = etag(p, guard), p.all("/audit")
    for headers in (
        {"If-Match": '"other"'},
        {"If-Match": ""},
        {"If-Match": f"W/{current}"},
        {"If-None-Match": "*"},
        {"If-None-Match": current},
    ):
        refused = p.raw(method, path, json=body, headers=headers)
        assert (refused.status_code, refused.json()["code"]) == (412, "precondition_failed")
    assert p.all("/audit") == trail
    assert p.raw(method, path, json=body, headers={"If-Match": f'"other", {current}'}).is_success
    assert p.raw("GET", "/audit").json().get("items") != trail


def test_something_that_does_not_exist_yet(p, api):
    series = api.under(f"/v1/series/{p.id}")
    for resource, method, path, body in ((p, "PUT", "/models/a", REGIME), (series, "POST", "/ticks", TICK)):
        headers = ({"If-Match": "*"}, {"If-None-Match": "*"}, {"If-None-Match": "*"}, {"If-Match": "*"})
        answers = [resource.raw(method, path, json=body, headers=each) for each in headers]
        assert [answer.status_code == 412 for answer in answers] == [True, False, True, False]
    assert series.raw("POST", "/ticks", json=TICK, headers={"If-Match": etag(series)}).status_code == 200
    assert p.raw("DELETE", "/models/none/schedule", headers={"If-Match": "*"}).status_code == 404


def test_a_table_of_series_is_stored_only_if_each_meets_the_preconditions(p, api):
    def upload(header, *names):
        series = [f"{p.id}-{name}:{name}" for name in names]
        table = "date,a,b\n2020 Q1,1,2\n2020 Q2,3,4\n"
        return api.raw("POST", "/v1/series", content=table, params={"series": series}, headers={header: "*"})

    assert upload("If-Match", "a").status_code == 412
    assert upload("If-None-Match", "b").status_code == 200
    assert upload("If-None-Match", "a", "b").status_code == 412
    assert api.raw("GET", f"/v1/series/{p.id}-a").status_code == 404
    assert upload("If-Match", "b").status_code == 200


def test_of_writers_with_the_same_etag_exactly_one_wins(p):
    headers = {"If-Match": etag(p, "/models/m")}
    with ThreadPoolExecutor(6) as pool:
        answers = pool.map(lambda _: p.raw("PUT", "/models/m", json=REGIME, headers=headers), range(6))
    assert sorted(answer.status_code for answer in answers) == [200] + [412] * 5


def test_a_key_makes_one_version_or_portfolio_and_its_retry_needs_no_fresh_etag(p, api):
    headers = {"Idempotency-Key": uuid.uuid4().hex, "If-None-Match": "*"}
    new = {"id": f"{p.id}-2", "scale": "letter"}
    for resource, method, path, body in ((p, "PUT", "/models/a", REGIME), (api, "POST", "/v1/portfolios", new)):
        with ThreadPoolExecutor(4) as pool:
            calls = [pool.submit(resource.raw, method, path, json=body, headers=headers) for _ in range(4)]
        assert len({(call.result().status_code, call.result().text) for call in calls}) == 1
        assert calls[0].result().status_code == 201
        other = resource.raw(method, path, json=body | {"period": "year"}, headers=headers)
        assert other.json()["code"] == "idempotency_key_reused"
    assert len(p.all("/models/a/versions")) == 1
    api.delete(f"/v1/portfolios/{new['id']}", 204)
    assert api.raw("POST", "/v1/portfolios", json=new, headers=headers).status_code == 201
    assert api.get(f"/v1/portfolios/{new['id']}")["id"] == new["id"]


def test_every_write_that_makes_something_takes_a_key(api):
    without_key = {
        operation["operationId"]
        for operations in api.get("/openapi.json")["paths"].values()
        for operation in operations.values()
        if operation.get("x-scope") in ("write", "admin") and "304" not in operation["responses"]
        if "Idempotency-Key" not in [parameter["name"] for parameter in operation["parameters"]]
    }
    repeatable = {
        "activate_version",
        "protect_model",
        "put_schedule",
        "delete_schedule",
        "delete_portfolio",
        "cancel_job",
    }
    assert without_key == repeatable


@pytest.mark.parametrize(
    "path", ["/health/live", "/health/ready", "/", "/docs", "{p}", "{p}/models/m/state", "{p}/none"]
)
def test_head_is_get_without_the_body(api, p, path):
    head, get = (api.raw(method, path.format(p=p.prefix)) for method in ("HEAD", "GET"))
    assert (head.status_code, head.content) == (get.status_code, b"")
    for name in ("content-length", "content-type", "etag"):
        assert head.headers.get(name) == get.headers.get(name)


def test_a_get_heeds_both_preconditions(p):
    current = etag(p)
    cases = [
        ("If-Match", current),
        ("If-Match", '"other"'),
        ("If-None-Match", f"W/{current}"),
        ("If-None-Match", '"x"'),
    ]
    assert [p.raw("GET", headers=dict([case])).status_code for case in cases] == [200, 412, 304, 200]


def test_allow_names_every_method_of_a_path(p):
    assert p.raw("PATCH", "/models/m/schedule").headers["allow"] == "DELETE, GET, HEAD, PUT"
    assert p.raw("GET", "/backtests").headers["allow"] == "POST"
