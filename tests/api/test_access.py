"""Keys, scopes and the audit trail, on a service of their permitted."""

import json
import re
import secrets
from datetime import date
from pathlib import Path

import psycopg
import pytest
import yaml

from app.service.operations import keys
from app.store.postgres.database import Database
from tests.support.api import Api
from tests.support.histories import csv, random_events
from tests.support.models import EXAMPLES
from tests.support.processes import Processes, eventually, run

ADMIN = secrets.token_hex(16)
PUBLIC = {"check_live", "check_ready"}
LIMITS = {"QUEUED_JOBS": 2, "REGIMES": 3, "PARTICLES": 500, "HORIZONS": 2, "HORIZON_YEARS": 10, "PATHS": 20_000}


class Guarded:
    def __init__(self, processes, url):
        env = {"CREDITCYCLE_ADMIN_KEY": ADMIN} | {f"CREDITCYCLE_MAX_{name}": str(n) for name, n in LIMITS.items()}
        self.url = url
        self.server = processes.serve("--database-url", url, "--no-worker", env=env)
        self.nobody = Api(self.server.url)
        self.admin = self.nobody.with_key(ADMIN)
        self.secrets = [ADMIN]

    def key(self, name=None, today=date(2020, 1, 1), **rights):
        database = Database(self.url)
        self.secrets.append(keys.create(database, keys.NewKey(name=name or secrets.token_hex(4), **rights), today)[1])
        database.close()
        client = self.nobody.with_key(self.secrets[-1])
        eventually(lambda: client.raw("GET", "/v1/families").json().get("code") != "invalid_key")
        return client

    def loaded(self):
        p = self.admin.portfolio()
        p.post("/events", csv(random_events(3)))
        p.model(EXAMPLES["regime"])
        return p

    def routes(self):
        for path, operations in self.nobody.get("/openapi.json")["paths"].items():
            for method, operation in operations.items():
                yield method.upper(), path, operation["operationId"]


@pytest.fixture(scope="module")
def service(new_database, tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("guarded")) as processes:
        yield Guarded(processes, new_database())


def filled(path, portfolio):
    return re.sub(r"{\w+}", "1", path.replace("{portfolio}", portfolio).replace("{model}", "m"))


def test_every_route_needs_a_key_with_its_scope_and_its_portfolio(service):
    p = service.loaded()
    reader, writer = service.key(scope="read"), service.key(scope="write")
    outsider = service.key(scope="admin", portfolios=["elsewhere"])
    wrong = service.nobody.with_key("cc_" + "x" * 43)
    computing = re.compile("/files/|/matrices/|/validation/|/scenarios|/losses|/projections")
    for method, template, name in service.routes():
        path = filled(template, p.id)
        if method == "GET":
            service.admin.raw(method, path)  # The answer is in memory now.
        for client in (service.nobody, wrong):
            response = client.raw(method, path)
            assert response.status_code == (200 if name in PUBLIC else 401), name
            assert name in PUBLIC or response.headers["www-authenticate"] == "Bearer"
        for_admins = name in ("list_audit", "delete_portfolio", "protect_model")
        changes = method != "GET" and not computing.search(path)
        assert (reader.raw(method, path).status_code == 403) == (changes or for_admins), name
        assert (writer.raw(method, path).status_code == 403) == for_admins, name
        others = "{portfolio}" in template or (changes and "/series" in path)
        assert (outsider.raw(method, path).status_code == 403) == others, name
    assert writer.raw("PUT", f"{p.prefix}/models/m/protection%0A", json={"protected": True}).status_code in (403, 404)


def test_lists_jobs_and_metrics_show_only_a_key_s_portfolios(service):
    permitted, other = service.loaded(), service.loaded()
    limited = service.key(scope="admin", portfolios=[permitted.id, "to-be"])
    job = other.post("/models/m/calibrations", {"family": "ttc"}, 202)
    assert [each["id"] for each in limited.all("/v1/portfolios")] == [permitted.id]
    assert {each["portfolio"] for each in limited.all("/v1/audit")} == {permitted.id}
    assert limited.job(job).get(status=404)["code"] == limited.job(job).delete(status=404)["code"] == "unknown_job"
    limited.post("/v1/portfolios", {"id": other.id, "scale": "letter"}, 403)
    limited.post("/v1/portfolios", {"id": "to-be", "scale": "letter"}, 201)
    metrics, everything = (client.raw("GET", "/metrics").text for client in (limited, service.admin))
    stress = permitted.get("/models/m/outlook")["stress"]
    assert f'creditcycle_model_stress{{model="m",portfolio="{permitted.id}"}} {stress}' in metrics
    assert 'creditcycle_jobs{status="queued"} 0.0' in metrics
    assert [text in metrics for text in (other.id, "request_seconds")] == [False, False]
    assert 'creditcycle_jobs{status="queued"} 0.0' not in everything
    rules = yaml.safe_load((Path(__file__).parents[2] / "docs/alerts.yml").read_text())["groups"][0]["rules"]
    assert all(name in everything for rule in rules for name in re.findall(r"creditcycle_\w+", rule["expr"]))


def test_keys_are_made_used_and_revoked_from_the_command_line(service):
    p = service.loaded()
    database = ("--database-url", service.url)
    secret = run("keys", "create", "cron", "--portfolio", p.id, "--expires", "2199-01-01", *database).stdout.strip()
    service.secrets.append(secret)
    forecast = "forecast", p.id, "m", "--url", service.server.url
    assert run(*forecast, env={"CREDITCYCLE_KEY": secret}).returncode == 0
    assert "CREDITCYCLE_KEY" in run(*forecast).stderr
    with psycopg.connect(service.url) as connection:
        stored = str(
            connection.execute(
                "SELECT keys::text, hash FROM keys UNION ALL SELECT audit::text, '' FROM audit"
            ).fetchall()
        )
    assert "cron" in stored
    assert secret[3:] not in stored
    run("keys", "revoke", "cron", *database)
    assert eventually(lambda: p.with_key(secret).raw("GET").json().get("code")) == "revoked_key"
    assert {key["name"]: key["status"] for key in json.loads(run("keys", "list", "--json", *database).stdout)}[
        "cron"
    ] == "revoked"
    assert service.key(expires="2020-06-30").get("/v1/portfolios", 401)["code"] == "expired_key"


def test_a_protected_model_waits_for_an_admin_and_the_trail_names_everyone(service, processes):
    p = service.loaded()
    writer, approver = (
        service.key(name, scope=scope).under(p.prefix) for name, scope in (("quant", "write"), ("risk", "admin"))
    )
    approver.put("/models/m/protection", {"protected": True})
    sent = writer.put("/models/m", EXAMPLES["ttc"])
    assert (sent["active"], sent["protected"], sent["warnings"][-1]["code"]) == (False, True, "awaiting_activation")
    processes.start("worker", "--database-url", service.url)
    job = writer.finished(writer.post("/models/m/calibrations", {"family": "ttc"}, 202))
    assert (job["created_by"], job["result"]["active"], p.get("/models/m")["version"]) == ("quant", False, 1)
    assert "admin" in writer.put("/models/m/active", {"version": 3}, 403)["detail"]
    approver.put("/models/m/active", {"version": 3})
    batch = writer.post("/events", "obligor,date,rating\nnew,2020-01-01,fair")["batch"]
    writer.post("/events", "obligor,date,rating\nnew,2020-01-01,weak", dry_run=True)
    approver.delete(f"/batches/{batch}")
    assert [each["sent_by"] for each in p.all("/batches")] == ["(environment)", "quant", "risk"]
    response = approver.raw("DELETE", headers={"X-Request-ID": "ticket-7"})
    trail = service.admin.all("/v1/audit", portfolio=p.id, limit=3)[::-1]
    assert [f"{each['actor']} {each['action']}" for each in trail[4:]] == [
        *("risk model.protect", "quant version.create", "quant calibration.request", "quant version.create"),
        *("risk version.activate", "quant batch.events", "risk batch.undo", "risk portfolio.delete"),
    ]
    assert (trail[-2]["details"]["undoes"], trail[-4]["details"]) == (batch, {"model": "m", "version": 3})
    assert trail[-1]["request_id"] == response.headers["x-request-id"] == "ticket-7"


def test_a_key_over_its_rate_waits_and_the_others_do_not(service):
    slow = service.key(rate=1)
    response = eventually(lambda: (last := slow.raw("GET", "/v1/portfolios")).status_code == 429 and last)
    assert response.headers["retry-after"] == "1"
    service.admin.get("/v1/portfolios")
    assert eventually(lambda: slow.raw("GET", "/v1/portfolios").status_code == 200)


def test_each_limit_names_its_setting(service):
    p = service.loaded()
    members = [{"family": "regime", "options": {"regimes": 4}}]
    loans = {"exposures": [{"grade": "fair", "exposure": 1}], "paths": 20_001}
    for _ in range(2):
        p.post("/models/m/calibrations", {"family": "ttc"}, 202)
    refusals = {"QUEUED_JOBS": p.post("/models/m/calibrations", {"family": "ttc"}, 429)}
    p.job(p.get("/jobs")["items"][0]).delete()
    refusals |= {
        "REGIMES": p.post("/models/m/calibrations", {"family": "ensemble", "options": {"members": members}}, 422),
        "PARTICLES": p.put("/models/m", EXAMPLES["market_factor particles"], 422),
        "HORIZONS": p.get("/models/m/default-probabilities", 422, horizons="1y,2y,3y"),
        "HORIZON_YEARS": p.get("/models/m/transition-matrix", 422, horizon="11y"),
        "PATHS": p.post("/models/m/losses", loans, 422),
    }
    assert {name for name, refusal in refusals.items() if f"CREDITCYCLE_MAX_{name} " in refusal["detail"]} == set(
        LIMITS
    )


def test_logs_are_json_with_request_ids_and_no_secret(service):
    service.key()
    secret = service.secrets[-1]
    id = service.nobody.raw("GET", f"/v1/portfolios/{secret}?key={ADMIN}").headers["x-request-id"]
    lines = [json.loads(line) for line in service.server.output.splitlines() if "creditcycle is at" not in line]
    assert [line["status"] for line in lines if line.get("request_id") == id] == [401]
    assert not any(each in service.server.output for each in (*service.secrets, service.url))


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "attacker.example"},
        {"Host": "localhost.attacker.example"},
        {"Origin": "https://attacker.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"X-Forwarded-For": "203.0.113.9"},
    ],
)
def test_without_keys_no_web_page_or_proxy_gets_in(api, headers):
    for method in ("GET", "POST"):
        assert api.raw(method, "/v1/portfolios", headers=headers).status_code == 403
    assert api.raw("GET", "/v1/portfolios", headers={"Origin": api.url}).status_code == 200


def test_the_first_key_closes_a_service_for_good_and_other_addresses_need_one(processes, new_database):
    database = "--database-url", new_database()
    refused = run("serve", "--host", "0.0.0.0", "--port", "0", *database)
    assert refused.returncode == 1
    assert "creditcycle keys create" in refused.stderr
    api = Api(processes.serve(*database, "--no-worker").url)
    api.get("/v1/portfolios")
    secret = run("keys", "create", "only", *database).stdout.strip()
    run("keys", "revoke", "only", *database)
    assert eventually(lambda: api.with_key(secret).raw("GET", "/v1/portfolios").json().get("code") == "revoked_key")
    api.get("/v1/portfolios", 401)
