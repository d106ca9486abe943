"""Finish the OpenAPI document that FastAPI generates: scopes, examples, errors, and preconditions."""

from collections.abc import Iterator, Mapping
from typing import Any

from app.api import examples, problems
from app.core.callers import Scope
from app.documents import workbook

REFERENCE = "#/components/schemas/"
OWN_SCHEMAS = "x-schemas"
"""Where a route that parses its own body brings that body's schemas."""

_PRECONDITIONS = {
    "If-Match": "Write only if what is changed still has this ETag, or with * if it exists. Otherwise 412.",
    "If-None-Match": "With *, write only if what is changed does not exist yet. Otherwise 412.",
}
_POLLING = {"If-None-Match": "The ETag of the answer that you have. The status is 304 while it holds."}


def finish(document: dict[str, Any], scopes: Mapping[str, Scope | None]) -> None:
    """Edit the document in place, since FastAPI keeps it and serves it. `scopes` are by operation id."""
    document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    for operation in _operations(document):
        if scope := scopes[operation["operationId"]]:
            operation |= {"security": [{"key": []}], "x-scope": scope}
        _describe_problems(operation)
        _add_examples(operation)
        for content in operation.get("requestBody", {}).get("content", {}).values():
            for name, schema in content.pop(OWN_SCHEMAS, {}).items():
                document["components"]["schemas"].setdefault(name, schema)
    for path, operations_by_method in document["paths"].items():
        for method, operation in operations_by_method.items():
            if path.startswith("/v1/"):
                _describe_preconditions(operation, method, scopes[operation["operationId"]])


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
    schema = {"$ref": REFERENCE + problems.ProblemAnswer.__name__}
    operation["responses"]["default"]["content"] = {
        problems.MEDIA_TYPE: {"schema": schema, "example": examples.PROBLEM}
    }


def _add_examples(operation: dict[str, Any]) -> None:
    name = operation["operationId"]
    if name in examples.REQUESTS:
        operation["requestBody"]["content"]["application/json"]["example"] = examples.REQUESTS[name]
    for status, response in operation["responses"].items():
        for media_type, content in response.get("content", {}).items():
            if status != "default" and media_type not in ("text/csv", workbook.MEDIA_TYPE):
                content["example"] = examples.ANSWERS[name]


def _describe_preconditions(operation: dict[str, Any], method: str, scope: Scope | None) -> None:
    """The middleware reads these headers, so FastAPI knows nothing of them."""
    if method == "get":
        headers = _POLLING
        operation["responses"]["304"] = {"description": "The answer has not changed"}
    else:
        headers = {} if scope == "read" else _PRECONDITIONS
    for name, description in headers.items():
        parameter = {"name": name, "in": "header", "required": False, "description": description}
        operation.setdefault("parameters", []).append(parameter | {"schema": {"type": "string"}})
