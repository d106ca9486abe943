"""Finish the OpenAPI document that FastAPI generates: scopes, examples, errors, and the names that were released."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from app.api import examples, problems
from app.core.callers import Scope

_REFERENCE = "#/components/schemas/"


class ReleasedName(NamedTuple):
    component: str
    title: str


# Generated clients use a schema's name, so it outlives its class's. To rename a class of the API, list it here.
# In release 0.1.0 these four shared two names, and pydantic told them apart by the modules that held them then.
_RELEASED_NAMES = {
    "PdAnswer": ReleasedName("app__service__forecasts__PdAnswer", title="PdAnswer"),
    "PdTestAnswer": ReleasedName("app__service__validation__PdAnswer", title="PdAnswer"),
    "SensitivityOutcome": ReleasedName("app__service__reports__Outcome", title="Outcome"),
    "GradeOutcome": ReleasedName("app__service__validation__Outcome", title="Outcome"),
}


def finish(document: dict[str, Any], scopes: Mapping[str, Scope | None]) -> None:
    """Edit the document in place, since FastAPI keeps it and serves it. `scopes` are by operation id."""
    document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    for operation in _operations(document):
        if scope := scopes[operation["operationId"]]:
            operation |= {"security": [{"key": []}], "x-scope": scope}
        _describe_problems(operation)
        _add_examples(operation)
    _restore_released_names(document)


def query_parameters(document: dict[str, Any]) -> dict[str, dict[str, str | None]]:
    """The JSON type of each query parameter, by operation id and then by name."""
    return {
        operation["operationId"]: {
            parameter["name"]: parameter["schema"].get("type")
            for parameter in operation.get("parameters", [])
            if parameter["in"] == "query"
        }
        for operation in _operations(document)
    }


def _operations(document: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for operations_by_method in document["paths"].values():
        yield from operations_by_method.values()


def _describe_problems(operation: dict[str, Any]) -> None:
    schema = {"$ref": _REFERENCE + problems.ProblemAnswer.__name__}
    operation["responses"]["default"]["content"] = {
        problems.MEDIA_TYPE: {"schema": schema, "example": examples.PROBLEM}
    }


def _add_examples(operation: dict[str, Any]) -> None:
    name = operation["operationId"]
    if name in examples.REQUESTS:
        operation["requestBody"]["content"]["application/json"]["example"] = examples.REQUESTS[name]
    for status, response in operation["responses"].items():
        for media_type, content in response.get("content", {}).items():
            if status != "default" and media_type != "text/csv":
                content["example"] = examples.ANSWERS[name]


def _restore_released_names(document: dict[str, Any]) -> None:
    schemas = document["components"]["schemas"]
    for class_name, released in _RELEASED_NAMES.items():
        schemas[released.component] = schemas.pop(class_name) | {"title": released.title}
    document["components"]["schemas"] = dict(sorted(schemas.items()))
    _rename_references(document)


def _rename_references(node: object) -> None:
    if isinstance(node, dict):
        class_name = node.get("$ref", "").removeprefix(_REFERENCE)
        if class_name in _RELEASED_NAMES:
            node["$ref"] = _REFERENCE + _RELEASED_NAMES[class_name].component
        for child in node.values():
            _rename_references(child)
    elif isinstance(node, list):
        for child in node:
            _rename_references(child)
