"""What routes take from a request: the database, names in the path, known query parameters, and uploads."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Annotated, Any

import orjson
from fastapi import Depends, Header, Path, Query, Request
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import UploadFile

from app.api.openapi import OWN_SCHEMAS, REFERENCE
from app.api.responses import to_csv
from app.core.complaints import described
from app.core.errors import Fault, Invalid, suggestion
from app.core.memory import reservation, reserve
from app.core.schema import ID_PATTERN, Schema, parse
from app.forecasting.scenarios import MAX_SCENARIOS
from app.intake.formats.records import load_json
from app.intake.formats.unpacking import is_packed
from app.service.common.paging import PageQuery
from app.service.common.tables import Record
from app.service.risk.scenario_files import NamedFile
from app.store.postgres.database import Database

_KEY_PATTERN = described(r"^[ -~]{1,255}$", "1 to 255 printable ASCII characters")


async def _database(request: Request) -> Database:
    database: Database = request.app.state.database
    return database


Db = Annotated[Database, Depends(_database)]
Name = Annotated[str, Path(pattern=ID_PATTERN)]
Paging = Annotated[PageQuery, Query()]
BatchNumber = Annotated[int, Path(ge=1, lt=2**31)]
IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        pattern=_KEY_PATTERN,
        description="The same request with the same key gets the first answer again, and changes nothing.",
    ),
]


async def known_parameters_only(request: Request) -> None:
    """Refuse a misspelt or repeated query parameter, which would otherwise be ignored in silence."""
    types = request.app.state.query_parameters.get(request.scope["route"].name, {})
    for name in request.query_params:
        if name not in types:
            fault = Fault(f"unknown query parameter{suggestion(name, types)}", column=name[:100])
        elif types[name] != "array" and len(request.query_params.getlist(name)) > 1:
            fault = Fault("given more than once", column=name)
        else:
            continue
        raise Invalid("invalid_request", str(fault), [fault])


@dataclass(frozen=True)
class Upload:
    """A file, sent as the whole body or in a multipart form."""

    data: bytes
    fields: dict[str, list[Any]]
    """Options that came beside the file in a multipart form."""
    scenario_files: Sequence[NamedFile] = ()
    """The files of a form's parts called `scenarios`."""

    def json(self) -> dict[str, Any] | None:
        """The body, if it is one JSON object."""
        if not self.data[:100].lstrip().startswith(b"{"):
            return None
        body = load_json(self.data)[0]
        return body if isinstance(body, dict) else None

    def split_json(self, rows_field: str, *, needs_rows: bool = True) -> "Upload":
        """Split a body that is a JSON object: `rows_field` becomes the file, and its other fields are options."""
        body = self.json()
        if body is None or (needs_rows and rows_field not in body):
            return self
        reserve(len(self.data))  # The rows are written out again, beside the body.
        data = orjson.dumps(body.pop(rows_field)) if rows_field in body else b""
        fields = {
            key: value if key in ("where", "ignore", "columns", "units") and isinstance(value, list) else [value]
            for key, value in body.items()
        }
        return replace(self, data=data, fields=self.fields | fields)

    def options(self, query: BaseModel, schema: type[Schema]) -> Schema:
        """Merge the options in the query with those beside the file, and check them against `schema`."""
        options = query.model_dump(exclude_defaults=True, by_alias=True)
        for name, values in self.fields.items():
            is_list = isinstance(getattr(query, name, None), list)
            if name in options or (len(values) > 1 and not is_list):
                raise Invalid("invalid_request", f"{name}: given more than once")
            options[name] = values if is_list else values[0]
        return parse(schema, options, "option")


async def _upload(request: Request) -> Upload:
    upload = await _upload_with_scenarios(request)
    if upload.scenario_files:
        raise Invalid("invalid_request", "a multipart upload holds exactly one file")
    return upload


async def _upload_with_scenarios(request: Request) -> Upload:
    if request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        upload = await _from_form(request)
    else:
        body = io.BytesIO()  # Starlette's own body() holds a large one twice.
        async for chunk in request.stream():
            await _make_room(len(chunk))
            body.write(chunk)
        upload = Upload(body.getvalue(), {})
    # However small it is, a packed file may hold millions of rows.
    if is_packed(upload.data) or any(is_packed(file.data) for file in upload.scenario_files):
        await request.scope["turn"].take()
    return upload


async def _from_form(request: Request) -> Upload:
    fields: dict[str, list[str]] = {}
    files = []
    scenario_files = []
    async with request.form(max_files=MAX_SCENARIOS + 2, max_fields=50) as form:
        for name, value in form.multi_items():
            if isinstance(value, UploadFile):
                await _make_room(value.size or 0)  # Until now a large file lay on disk.
                if name == "scenarios":
                    scenario_files.append(NamedFile(PurePath(value.filename or "").stem[:200], await value.read()))
                else:
                    files.append(await value.read())
            else:
                fields.setdefault(name, []).append(value)
    if len(files) > 1 or not (files or scenario_files or "scenarios" in fields):
        detail = "a multipart upload holds exactly one file"
        raise Invalid("invalid_request", f"{detail}; where a route takes scenarios too, call their parts `scenarios`")
    return Upload(files[0] if files else b"", fields, scenario_files)


async def _uploads(request: Request) -> list[bytes]:
    if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        return [(await _upload(request)).data]
    files = []
    async with request.form(max_files=3, max_fields=50) as form:
        for name, value in form.multi_items():
            if not isinstance(value, UploadFile):
                raise Invalid("invalid_request", f'"{name[:100]}" is not a file; options go in the query')
            await _make_room(value.size or 0)
            files.append(await value.read())
    if not files:
        raise Invalid("invalid_request", "the multipart upload holds no file")
    if any(map(is_packed, files)):
        await request.scope["turn"].take()
    return files


async def _make_room(amount: int) -> None:
    """Reserve memory. If that means waiting, it happens in a thread, so that other requests go on."""
    memory = reservation.get()
    if memory and not memory.try_reserve(amount):
        await run_in_threadpool(memory.reserve, amount)


File = Annotated[Upload, Depends(_upload)]
Files = Annotated[list[bytes], Depends(_uploads)]
FileWithScenarios = Annotated[Upload, Depends(_upload_with_scenarios)]


def upload_body(name: str, *rows: Record) -> dict[str, Any]:
    """The `openapi_extra` of a route that takes rows like these."""
    schema = {
        "type": "object",
        "required": [name],
        "properties": {name: {"type": "array", "items": {"type": "object"}}},
    }
    return file_body(as_json={"schema": schema, "example": {name: rows}}, as_csv=to_csv(list(rows)))


def json_of(schema: type[BaseModel]) -> dict[str, Any]:
    """The JSON content of a `file_body` that has a named schema. `openapi.finish` moves that to the components."""
    references, definitions = models_json_schema([(schema, "validation")], ref_template=REFERENCE + "{model}")
    return {"schema": references[schema, "validation"], OWN_SCHEMAS: definitions["$defs"]}


def file_body(*, as_json: dict[str, Any], as_csv: str) -> dict[str, Any]:
    """The `openapi_extra` of a route that takes JSON, or a file of any format."""
    file = {"type": "string", "format": "binary"}
    content = {
        "application/json": as_json,
        "text/csv": {"schema": {"type": "string"}, "example": as_csv},
        "application/octet-stream": {"schema": file},
        "multipart/form-data": {"schema": {"type": "object", "required": ["file"], "properties": {"file": file}}},
    }
    return {"requestBody": {"required": True, "content": content}}
