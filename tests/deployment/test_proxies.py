"""Behind nginx, and called from other sites' pages."""

import re
import ssl
from pathlib import Path

import httpx
import pytest

from tests.support import servers
from tests.support.api import Api
from tests.support.histories import csv, random_events
from tests.support.processes import Processes, run

CONFIGURATION = Path(__file__).parents[2] / "docs/nginx.conf"
KEY = "an-admin-key-of-24-characters"
SITE = "https://risk.example.com"


def manuals_block(port, service):
    text = CONFIGURATION.read_text().replace("listen 443", f"listen 127.0.0.1:{port}")
    return text.replace("http://127.0.0.1:8000", service.url.removesuffix("/creditcycle"))


def client(url, certificate, **headers):
    trust = ssl.create_default_context(cafile=certificate)
    return httpx.Client(base_url=url, verify=trust, trust_env=False, timeout=120, headers=headers)


@pytest.fixture(scope="module")
def service(new_database, tmp_path_factory):
    env = {"CREDITCYCLE_PATH_PREFIX": "/creditcycle/", "CREDITCYCLE_ADMIN_KEY": KEY, "CREDITCYCLE_CORS_ORIGINS": SITE}
    with Processes(tmp_path_factory.mktemp("prefixed")) as processes:
        yield processes.serve("--database-url", new_database(), env=env)


def test_the_manuals_configuration_serves_the_api_and_its_docs_with_tls_under_a_prefix(service):
    port = servers.free_port()
    origin = f"https://127.0.0.1:{port}"
    with servers.nginx(manuals_block(port, service), port) as certificate:
        api = Api(origin, "/creditcycle", client(origin, certificate, Authorization=f"Bearer {KEY}"))
        p = api.portfolio()
        events = csv(random_events(0, obligors=40_000))
        assert len(events) > 2 << 20
        assert p.post("/events", events)["added"] == events.count("\n") - 1
        queued = p.raw("POST", "/models/m/calibrations", json={"family": "ttc"})
        assert api.http.get(queued.headers["location"]).json()["id"] == queued.json()["id"]
        assert p.raw("GET", "/").headers["location"] == origin + p.prefix

        links = re.findall(r"""["'](/creditcycle/[^"']+)["']""", api.raw("GET", "/docs").text)
        assert {"/creditcycle/openapi.json", "/creditcycle/static-offline-docs/swagger-ui-bundle.js"} <= set(links)
        assert {api.http.get(link).status_code for link in links} == {200}
        assert api.get("/openapi.json")["servers"] == [{"url": "/creditcycle"}]
        assert client(origin, certificate).get(p.prefix).status_code == 401

    assert Api(service.url).with_key(KEY).finished(queued.json())["status"] == "succeeded"
    assert "Cumulative PDs" in run("forecast", p.id, "m", "--url", service.url, env={"CREDITCYCLE_KEY": KEY}).stdout


def test_the_prefix_may_be_taken_off_by_the_proxy(service):
    api = Api(service.url.removesuffix("/creditcycle")).with_key(KEY)
    created = api.raw("POST", "/v1/portfolios", json={"id": "stripped", "scale": "letter"})
    assert created.headers["location"] == "/creditcycle/v1/portfolios/stripped"
    assert api.get("/v1/portfolios/stripped") == api.get(created.headers["location"])
    assert api.raw("GET", "/creditcycle", follow_redirects=True).url.path == "/creditcycle/"
    assert Api(api.url).raw("GET", "/creditcycle/creditcycle/v1/portfolios").status_code == 401
    assert api.raw("GET", "/creditcycle/creditcycle/v1/audit").status_code == 404


def test_a_service_without_keys_refuses_what_comes_through_nginx(processes, new_database):
    keyless = processes.serve("--database-url", new_database(), "--no-worker")
    port = servers.free_port()
    bare = f"server {{ listen 127.0.0.1:{port}; location / {{ proxy_pass {keyless.url}; }} }}"
    with servers.nginx(bare, port):
        assert Api(f"http://127.0.0.1:{port}").get("/v1/audit", 403)["code"] == "not_loopback"
    port = servers.free_port()
    with servers.nginx(manuals_block(port, keyless), port) as certificate:
        answer = client(f"https://127.0.0.1:{port}", certificate).get("/creditcycle/v1/audit")
        assert answer.json()["code"] == "not_loopback"
    assert Api(keyless.url).get("/v1/audit")["items"] == []


def preflight(url, origin):
    asked = {"Access-Control-Request-Method": "PUT", "Access-Control-Request-Headers": "authorization,if-match"}
    return Api(url).raw("OPTIONS", "/v1/portfolios/p/models/m", headers={"Origin": origin, **asked})


def test_only_a_listed_site_may_call_and_it_can_read_errors_and_etags(service, api):
    allowed = preflight(service.url, SITE)
    assert (allowed.status_code, allowed.headers["access-control-allow-origin"]) == (200, SITE)
    assert "if-match" in allowed.headers["access-control-allow-headers"]
    for url, origin in ((service.url, "https://other.example.com"), (api.url, SITE)):
        assert "access-control-allow-origin" not in preflight(url, origin).headers

    keyed = Api(service.url).with_key(KEY)
    p = keyed.portfolio()
    for answer in (
        p.raw("GET", headers={"Origin": SITE}),
        Api(service.url).raw("GET", p.prefix, headers={"Origin": SITE}),
    ):
        assert answer.headers["access-control-allow-origin"] == SITE
        assert "ETag" in answer.headers["access-control-expose-headers"]
    assert "access-control-allow-origin" not in p.raw("GET").headers


def test_a_service_without_keys_admits_a_listed_sites_pages(processes, new_database):
    env = {"CREDITCYCLE_CORS_ORIGINS": f"http://localhost:3000, {SITE}/"}
    api = Api(processes.serve("--database-url", new_database(), "--no-worker", env=env).url)
    statuses = [
        api.raw("GET", "/v1/portfolios", headers={"Origin": origin, "Sec-Fetch-Site": "cross-site"}).status_code
        for origin in (SITE, "http://localhost:3000", "http://localhost:3001")
    ]
    assert statuses == [200, 200, 403]


@pytest.mark.parametrize(
    "name,value",
    [("CORS_ORIGINS", "*"), ("CORS_ORIGINS", "example.com"), ("PATH_PREFIX", "cc"), ("PATH_PREFIX", "/v1")],
)
def test_a_bad_setting_is_refused_by_name(name, value):
    refused = run("serve", env={f"CREDITCYCLE_{name}": value})
    assert (refused.returncode, name.lower() in refused.stderr) == (1, True)
