"""What routes take from a request, and how they answer."""

import csv
import io
import re
from dataclasses import dataclass
from typing import Annotated, Any

import orjson
from fastapi import Depends, Header, Path, Query, Request, Response
from pydantic import BaseModel
from starlette.datastructures import UploadFile

from app.core.errors import Fault, Invalid, suggestion
from app.core.schema import ID_PATTERN, Schema, parse
from app.intake.formats.records import load_json
from app.service.common.paging import Page, PageQuery
from app.service.common.tables import Record, Tabular
from app.service.models.as_of import Provenance
from app.store.postgres.database import Database

_FORMULA = re.compile(r"'*\s*([=+@]|-(?![0-9]+$))")
CSV: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {"schema": {"type": "string"}}}}}
"""The `responses` of a route that serves a table."""


async def _database(request: Request) -> Database:
    database: Database = request.app.state.database
    return database


Db = Annotated[Database, Depends(_database)]
Name = Annotated[str, Path(pattern=ID_PATTERN)]
Paging = Annotated[PageQuery, Query()]
BatchNumber = Annotated[int, Path(ge=1, lt=2**31)]
Key = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        pattern=r"^[ -~]{1,255}$",
        description="The same request with the same key gets the first answer again, and changes nothing.",
    ),
]


async def known_parameters_only(request: Request) -> None:
    """A misspelt or repeated parameter would otherwise be ignored in silence."""
    known = request.app.state.query_parameters.get(request.scope["route"].name, {})
    for name in request.query_params:
        if name not in known:
            fault = Fault(f"unknown query parameter{suggestion(name, known)}", column=name[:100])
        elif known[name] != "array" and len(request.query_params.getlist(name)) > 1:
            fault = Fault("given more than once", column=name)
        else:
            continue
        raise Invalid("invalid_request", str(fault), [fault])


@dataclass(frozen=True)
class Upload:
    data: bytes
    fields: dict[str, list[Any]]
    """Options that came beside the file in a multipart form."""

    def json(self) -> dict[str, Any] | None:
        """The body, if it is one JSON object."""
        body = load_json(self.data)[0] if self.data[:100].lstrip().startswith(b"{") else None
        return body if isinstance(body, dict) else None

    def beside(self, name: str) -> "Upload":
        """Where the body is a JSON object, its fields other than the rows `name` are options too."""
        body = self.json()
        if body is None or name not in body:
            return self
        rows = body.pop(name)
        fields = {
            key: value if key in ("where", "columns") and isinstance(value, list) else [value]
            for key, value in body.items()
        }
        return Upload(orjson.dumps(rows), self.fields | fields)

    def options(self, query: BaseModel, kind: type[Schema]) -> Schema:
        given = query.model_dump(exclude_defaults=True, by_alias=True)
        for name, values in self.fields.items():
            several = isinstance(getattr(query, name, None), list)
            if name in given or (len(values) > 1 and not several):
                raise Invalid("invalid_request", f"{name}: given more than once")
            given[name] = values if several else values[0]
        return parse(kind, given, "option")


async def _upload(request: Request) -> Upload:
    if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        body = io.BytesIO()  # Starlette's own body() holds a large one twice.
        async for chunk in request.stream():
            body.write(chunk)
        return Upload(body.getvalue(), {})
    fields: dict[str, list[str]] = {}
    files = []
    async with request.form(max_files=2, max_fields=50) as form:
        for name, value in form.multi_items():
            if isinstance(value, UploadFile):
                files.append(await value.read())
            else:
                fields.setdefault(name, []).append(value)
    if len(files) != 1:
        raise Invalid("invalid_request", "a multipart upload holds exactly one file")
    return Upload(files[0], fields)


File = Annotated[Upload, Depends(_upload)]


def upload_body(name: str, *rows: Record) -> dict[str, Any]:
    """The `openapi_extra` of a route that takes rows like these."""
    listed = {
        "type": "object",
        "required": [name],
        "properties": {name: {"type": "array", "items": {"type": "object"}}},
    }
    return file_body({"schema": listed, "example": {name: rows}}, to_csv(list(rows)))


def file_body(as_json: dict[str, Any], as_csv: str) -> dict[str, Any]:
    """The `openapi_extra` of a route that takes JSON, or a file of any format."""
    file = {"type": "string", "format": "binary"}
    content = {
        "application/json": as_json,
        "text/csv": {"schema": {"type": "string"}, "example": as_csv},
        "application/octet-stream": {"schema": file},
        "multipart/form-data": {"schema": {"type": "object", "required": ["file"], "properties": {"file": file}}},
    }
    return {"requestBody": {"required": True, "content": content}}


def reply(request: Request, answer: BaseModel, status: int = 200, location: str | None = None) -> Response:
    headers = {"Location": location} if location else {}
    if isinstance(answer, Tabular) and _prefers_csv(request.headers.get("accept", "")):
        if isinstance(answer, Page) and answer.next_cursor:
            following = request.url.include_query_params(cursor=answer.next_cursor)
            headers["Link"] = f'<?{following.query}>; rel="next"'
        if isinstance(answer, Provenance):
            stamp = answer.model_dump(mode="json", include={"as_of", "version", "known_at"})
            headers |= {f"Creditcycle-{name.replace('_', '-')}": str(value) for name, value in stamp.items()}
        if warnings := getattr(answer, "warnings", None):
            headers["Creditcycle-Warnings"] = ", ".join(notice.code for notice in warnings)
        return Response(to_csv(answer.records()), status, headers, "text/csv")
    return Response(answer.model_dump_json(by_alias=True), status, headers, "application/json")


def to_csv(records: list[Record]) -> str:
    names = list(dict.fromkeys(name for record in records for name in record))
    # A null object has no cells of its own where other rows spell its fields out.
    names = [name for name in names if not any(other.startswith(f"{name}.") for other in names) or _used(records, name)]
    text = io.StringIO()
    rows: list[list[Any]] = [names, *([record.get(name) for name in names] for record in records)]
    csv.writer(text).writerows(map(_inert, row) for row in rows)
    # Without the mark Excel reads UTF-8 as the local code page. Plain ASCII needs none.
    return written if (written := text.getvalue()).isascii() else f"\ufeff{written}"


def _used(records: list[Record], name: str) -> bool:
    return any(record.get(name) is not None for record in records)


def _inert(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _prefers_csv(accept: str) -> bool:
    weights = {}
    for choice in accept.lower().replace(" ", "").split(","):
        kind, _, quality = choice.partition(";q=")
        weights[kind.partition(";")[0]] = quality or "1"  # Weights from 0 to 1 sort as text.
    return weights.get("text/csv", "0").rstrip("0.") > weights.get("application/json", "0").rstrip("0.")
