"""What an earlier release stored still opens, and what it offered is still there."""

import copy
import json
from pathlib import Path

import pytest

from tests.releases.record import KEY, flags
from tests.support.api import Api
from tests.support.processes import run

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/backup.zip"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text())


def assert_holds(old, new, place):
    """An answer may gain fields, and its numbers may differ in their last digits."""
    if isinstance(old, dict):
        for name in old.keys() - {"message"}:
            assert_holds(old[name], new[name], f"{place}.{name}")
    elif isinstance(old, list):
        assert len(old) == len(new), place
        for n, pair in enumerate(zip(old, new, strict=True)):
            assert_holds(*pair, f"{place}[{n}]")
    else:
        assert new == (pytest.approx(old, rel=1e-7, abs=1e-12) if isinstance(old, float) else old), place


def fields(schema, root, place):
    """Each field with its types and its named values, and apart from them those that are required."""
    while "$ref" in schema:
        reference, schema = schema["$ref"], root
        for step in reference.split("/")[1:]:
            schema = schema[step]
    values = schema.get("enum", [schema["const"]] if "const" in schema else [])
    yield from (("has", place, each) for each in (schema.get("type", "any"), *map(str, values)))
    yield from (("requires", place, name) for name in schema.get("required", []))
    inner = [(f".{name}", part) for name, part in schema.get("properties", {}).items()]
    inner += [("", part) for part in schema.get("anyOf", [])]
    inner += [("[]", schema[key]) for key in ("items", "additionalProperties") if isinstance(schema.get(key), dict)]
    for step, part in inner:
        yield from fields(part, root, place + step)


def interface(document, families):
    """What callers can rely on, and what they must send."""
    sent, answered = set(), set()
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            parameters = operation.get("parameters", [])
            named = {"properties": {each["name"]: each["schema"] for each in parameters}}
            named["required"] = [each["name"] for each in parameters if each["required"]]
            sent |= {*fields(named, document, f"{method} {path} ?")}
            for part, body in {"body": operation.get("requestBody", {}), **operation["responses"]}.items():
                for kind, content in body.get("content", {}).items():
                    found = fields(content["schema"], document, f"{method} {path} {part} {kind}")
                    (sent if part == "body" else answered).update(found)
    for family in families["items"]:
        sent |= {
            each
            for part in ("parameters", "options")
            for each in fields(family[part], family[part], f"{family['id']} {part}")
        }
    demands = {each for each in sent if each[0] == "requires"}
    return (sent - demands) | answered, demands


def breaks(old, new):
    (offered, demanded), (offers, demands) = interface(*old), interface(*new)
    known = {place for _, place, _ in offered}
    return (offered - offers) | {each for each in demands - demanded if each[1] in known}


@each_release
def test_its_backup_migrates_and_gives_its_answers(release, new_database, processes):
    database = "--database-url", new_database()
    assert run("restore", release / "backup.zip", *database).returncode == 0
    api = Api(processes.serve(*database, "--no-worker").url).with_key(KEY)
    for path, answer in recorded(release, "answers").items():
        assert_holds(answer, api.get(path), path)
    for portfolio in api.all("/v1/portfolios"):
        for model in api.all(f"/v1/portfolios/{portfolio['id']}/models"):
            report = api.raw("GET", f"/v1/portfolios/{portfolio['id']}/models/{model['id']}/report")
            assert f"activated version {model['version']}" in report.text
    assert api.post("/v1/portfolios/events/events", "obligor,date,rating\nnew,2021-01-01,fair")["added"] == 1
    verified = run("verify", *database)
    assert verified.returncode == 0, verified.stdout


@each_release
def test_no_route_field_or_flag_has_gone(release, api):
    old = recorded(release, "openapi"), recorded(release, "families")
    assert breaks(old, (api.get("/openapi.json"), api.get("/v1/families"))) == set()
    assert set(recorded(release, "flags")) <= set(flags())


@pytest.mark.parametrize(
    "damage",
    [
        lambda document: document["paths"].pop("/v1/series"),
        lambda document: document["paths"]["/v1/series"]["get"]["parameters"].pop(),
        lambda document: document["paths"]["/v1/series"]["get"]["parameters"][0].update(required=True),
        lambda document: document["components"]["schemas"]["Notice"]["properties"].pop("code"),
        lambda document: document["components"]["schemas"]["Period"]["enum"].pop(),
    ],
)
def test_a_break_would_be_noticed(damage):
    old = recorded(RELEASES[-1], "openapi"), recorded(RELEASES[-1], "families")
    new = copy.deepcopy(old)
    damage(new[0])
    assert breaks(old, new)
