"""Generated requests, valid and not, get no 5xx and no answer outside the OpenAPI document."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.api import Api
from tests.support.histories import csv, random_events
from tests.support.models import EXAMPLES, market_model
from tests.support.processes import Processes

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
ODD = [
    "NaN",
    "Infinity",
    "1e999",
    "1e308",
    "-1e308",
    "9" * 400,
    "-1",
    "0",
    '"\\u0000"',
    '"\\ud800"',
    "null",
    "[]",
    "{}",
]


@pytest.fixture(scope="module")
def service(new_database, tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("fuzzed")) as processes:
        server = processes.serve("--database-url", new_database(), "--no-worker")
        api = Api(server.url)
        p = api.portfolio()
        p.post("/events", csv(random_events(2)))
        api.post("/v1/series/index/ticks", "time,value\n2020-01-02,100\n2020-02-03,90\n2020-03-02,95")
        p.model(market_model("month"))
        p.model(EXAMPLES["regime"], "regime")
        yield server, p


def test_schemathesis_finds_nothing(service, tmp_path, fuzz_rounds):
    server, p = service
    fixed = {"portfolio": p.id, "model": "m", "name": "index"}
    (tmp_path / "schemathesis.toml").write_text(
        "[parameters]\n" + "".join(f'"path.{k}" = "{v}"\n' for k, v in fixed.items())
    )
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{server.url}/openapi.json", "--checks", CHECKS]
    command += ["--max-examples", str(fuzz_rounds // 6), "--seed", "1", "--phases", "examples,fuzzing", "--mode", "all"]
    command += ["--exclude-operation-id", "delete_portfolio", "--suppress-health-check", "all", "--no-shrink"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-8000:]
    assert "request failed" not in server.output


def leaves(value, path=()):
    if isinstance(value, dict):
        parts = value.items()
    elif isinstance(value, list):
        parts = enumerate(value[:2])
    else:
        return [path]
    return [leaf for key, part in parts for leaf in leaves(part, (*path, key))]


def replaced(value, path, text):
    copy = holder = json.loads(json.dumps(value))
    for key in path[:-1]:
        holder = holder[key]
    holder[path[-1]] = "<odd>"
    return json.dumps(copy).replace('"<odd>"', text)


def test_nan_nul_and_huge_numbers_in_each_field_of_each_example(service):
    """JSON generators leave these out."""
    server, p = service
    api = Api(server.url)
    sent = 0
    for template, operations in api.get("/openapi.json")["paths"].items():
        path = template.replace("{portfolio}", p.id).replace("{model}", "regime").replace("{name}", "odd")
        for method, operation in operations.items():
            example = operation.get("requestBody", {}).get("content", {}).get("application/json", {}).get("example", {})
            for body in (replaced(example, leaf, text) for leaf in leaves(example) for text in ODD):
                response = api.raw(method, path, content=body, headers={"Content-Type": "application/json"})
                assert response.status_code < 500, (path, body)
                json.loads(response.text, parse_constant=pytest.fail)
                sent += 1
    assert sent > 1000
