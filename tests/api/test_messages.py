"""No refusal shows a regular expression or a name from Python, whichever field holds whichever bad value."""

import json
import re

import pytest
from pydantic import BaseModel

from app.api import main  # noqa: F401  It declares every pattern.
from app.core.complaints import description_of
from app.core.errors import Invalid
from app.core.limits import limits
from app.core.schema import parse
from app.families import registry
from app.service.ledger.portfolios import NewPortfolio
from tests.api.test_fuzzing import replaced
from tests.support.histories import csv, random_events
from tests.support.models import EXAMPLES

BAD = ["?\n", "", -1, 10**30, True, [], [[]], ["?"], {}, {"?": "?"}]
JARGON = re.compile(
    r"\^[\[(0]|\{\d+,\d*\}|match pattern|instance of|function-|constrained-|\b(literal|list|dict|tuple|union)\[|<class"
    r"|\b[A-Z][a-z]+([A-Z][a-z]+)+\b|\.(str|int|float|bool)\b|\b([Dd]ictionary|[Tt]uple|None|pydantic|polars|numpy)\b"
    r"|invalid literal|could not convert|not enough values|has no attribute|inhomogeneous"
)


def jargon_in(*texts):
    return {text for text in texts if JARGON.search(text)}


def jargon_of(response):
    assert response.status_code < 500, response.request.url
    if response.status_code < 400:
        return set()
    problem = response.json()
    return jargon_in(
        problem["detail"], *(f"{each['column'] or ''}: {each['message']}" for each in problem.get("errors", []))
    )


def places(value, path=()):
    """The path of every part of a JSON value."""
    parts = value.items() if isinstance(value, dict) else enumerate(value[:1]) if isinstance(value, list) else ()
    return [place for key, part in parts for place in [(*path, key), *places(part, (*path, key))]]


def patterns(schema):
    if isinstance(schema, dict):
        yield from (value for key, value in schema.items() if key == "pattern" and isinstance(value, str))
        schema = list(schema.values())
    if isinstance(schema, list):
        for part in schema:
            yield from patterns(part)


def test_every_pattern_has_a_description(api):
    found = set(patterns(api.get("/openapi.json")))
    assert len(found) > 5
    assert [pattern for pattern in found if not description_of(pattern)] == []


def test_bad_values_in_every_field_of_every_route(api):
    portfolio = api.portfolio()
    portfolio.post("/events", csv(random_events(2)))
    portfolio.model(EXAMPLES["regime"])
    document = api.get("/openapi.json")
    found = set()
    for template, operations in document["paths"].items():
        path = re.sub("{.*?}", "1", template.replace("{portfolio}", portfolio.id).replace("{model}", "m"))
        for method, operation in operations.items():
            found |= jargon_of(api.raw(method, re.sub("{.*?}", "%00!", template))) if "{" in template else set()
            for parameter in operation.get("parameters", []):
                where = {"query": "params", "header": "headers"}.get(parameter["in"])
                for text in ("?" * 300, "-1") if where and method != "delete" else ():
                    found |= jargon_of(api.raw(method, path, **{where: {parameter["name"]: text}}))
            content = operation.get("requestBody", {}).get("content", {}).get("application/json", {})
            if example := content.get("example"):
                name = content["schema"].get("$ref", "").rpartition("/")[2]
                fields = document["components"]["schemas"].get(name, {}).get("properties", {})
                for place in {*places(example), *((field,) for field in fields)}:
                    for bad in BAD:
                        body = json.loads(replaced(example, place, json.dumps(bad)))
                        found |= jargon_of(api.raw(method, path, json=body))
    assert found == set()


def models_within(schema):
    yield schema
    for field in schema.model_fields.values():
        annotations = [field.annotation]
        while annotations:
            annotation = annotations.pop()
            annotations += getattr(annotation, "__args__", ())
            if isinstance(annotation, type) and issubclass(annotation, BaseModel) and annotation is not schema:
                yield from models_within(annotation)


def test_bad_values_in_every_option_and_parameter_of_every_family():
    found = set()
    tops = [
        schema for family in registry.families().values() for schema in (family.options_type, family.parameters_type)
    ]
    for schema in {model for top in tops for model in models_within(top)}:
        for field in schema.model_fields:
            for bad in BAD:
                try:
                    parse(schema, {field: bad}, "options")
                except Invalid as refusal:
                    found |= jargon_in(*map(str, refusal.faults))
    assert found == set()


@pytest.mark.parametrize(
    ("fields", "detail"),
    [
        ({"id": "a b"}, "id: write 1 to 64 of the letters A to Z, digits, dots, dashes and underscores"),
        ({"scale": "leter"}, "scale: Input should be 'letter' or 'notched', or an object"),
        ({"scale": {"grades": 3}}, "scale.grades: Input should be a list"),
        ({"int": 3}, "int: unknown name"),
    ],
)
def test_a_refusal_says_what_to_write(fields, detail):
    with pytest.raises(Invalid) as caught:
        parse(NewPortfolio, {"id": "a", "scale": "letter"} | fields, "")
    assert caught.value.detail == detail


def test_a_bad_limit_is_refused_by_its_name(monkeypatch):
    monkeypatch.setenv("CREDITCYCLE_MAX_ROWS", "many")
    with pytest.raises(Invalid, match=r"^setting\.max_rows: Input should be a valid integer"):
        limits.__wrapped__()
