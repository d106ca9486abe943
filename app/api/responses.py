"""How routes answer: as JSON, as CSV where the answer is a table and the caller prefers it, or as a document."""

import csv
import io
import re
from collections.abc import Iterator
from typing import Any

from fastapi import Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel

from app.api.negotiation import prefers, prefers_csv
from app.documents import workbook
from app.documents.page import write_page
from app.documents.structure import Document
from app.service.common.long_answers import LongAnswer
from app.service.common.paging import Page
from app.service.common.tables import Record, Tabular
from app.service.models.as_of import Provenance

CSV: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {"schema": {"type": "string"}}}}}
"""The `responses` of a route that serves a table."""
DOCUMENT: dict[int | str, dict[str, Any]] = {
    200: {
        "content": {
            "text/html": {"schema": {"type": "string"}},
            workbook.MEDIA_TYPE: {"schema": {"type": "string", "format": "binary"}},
        }
    }
}
"""The `responses` of a route that serves a document."""
_FORMULA = re.compile(r"'*\s*([=+@]|-(?![0-9]+$))")
_BYTE_ORDER_MARK = "\ufeff"


def reply(request: Request, answer: BaseModel, *, status: int = 200, location: str | None = None) -> Response:
    """Serialise a service's answer in the format that the request's Accept header prefers."""
    headers = {"Location": location} if location else {}
    if isinstance(answer, Tabular) and _wants_csv(request):
        headers |= _csv_headers(request, answer)
        return Response(to_csv(answer.records()), status, headers=headers, media_type="text/csv")
    return Response(answer.model_dump_json(by_alias=True), status, headers=headers, media_type="application/json")


def reply_in_parts(request: Request, answer: LongAnswer) -> Response:
    """Send the bytes that `reply` would, a part at a time, so that other requests get their turn in between."""
    if answer.is_short:
        return reply(request, answer.whole())
    if _wants_csv(request):
        headers = _csv_headers(request, answer.summary)
        return StreamingResponse(_csv_parts(answer), headers=headers, media_type="text/csv")
    return StreamingResponse(_json_parts(answer), media_type="application/json")


def reply_with_document(request: Request, document: Document, provenance: Provenance, format: str | None) -> Response:
    """Send a document as a page or as a workbook. Without a `format`, the Accept header chooses."""
    headers = _provenance_headers(provenance)
    if format == "xlsx" or (format is None and prefers(_accept(request), workbook.MEDIA_TYPE, usual="text/html")):
        headers["Content-Disposition"] = f'attachment; filename="{document.file_stem}.xlsx"'
        return Response(workbook.write_workbook(document), headers=headers, media_type=workbook.MEDIA_TYPE)
    page = write_page(document)
    headers["Content-Disposition"] = f'inline; filename="{document.file_stem}.html"'
    headers["Content-Security-Policy"] = f"{page.policy}; frame-ancestors 'none'"
    return Response(page.html, headers=headers, media_type="text/html")


def to_csv(records: list[Record]) -> str:
    """Write records as CSV that a spreadsheet opens safely, with a column for each field that any of them has."""
    text = _csv_lines(records, _columns(records), with_header=True)
    # Without the mark Excel reads UTF-8 as the local code page. Plain ASCII needs none.
    return text if text.isascii() else _BYTE_ORDER_MARK + text


def _wants_csv(request: Request) -> bool:
    return prefers_csv(_accept(request))


def _accept(request: Request) -> str:
    return ",".join(request.headers.getlist("accept"))


def _json_parts(answer: LongAnswer) -> Iterator[str]:
    # Quotes within JSON's strings are escaped, so no text of a user's can look like this.
    opening = f'"{answer.field}":['
    before, _, after = answer.holding([]).model_dump_json(by_alias=True).partition(opening + "]")
    separator = before + opening
    for part in answer.parts():
        listed = part.model_dump_json(by_alias=True, include={answer.field})
        yield separator + listed.removeprefix("{" + opening).removesuffix("]}")
        separator = ","
    yield "]" + after


def _csv_parts(answer: LongAnswer) -> Iterator[str]:
    parts = answer.parts()
    first = next(parts).records()
    columns = _columns(first)
    text = _csv_lines(first, columns, with_header=True)
    yield text if text.isascii() and answer.is_ascii() else _BYTE_ORDER_MARK + text
    for part in parts:
        yield _csv_lines(part.records(), columns, with_header=False)


def _csv_lines(records: list[Record], columns: list[str], *, with_header: bool) -> str:
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    if with_header:
        writer.writerow(_escape_formula(column) for column in columns)
    for record in records:
        writer.writerow(_escape_formula(record.get(column)) for column in columns)
    return buffer.getvalue()


def _csv_headers(request: Request, answer: BaseModel) -> dict[str, str]:
    """The headers that carry what a table has no cell for: the next page, the provenance and the warnings."""
    headers = {}
    if isinstance(answer, Page) and answer.next_cursor:
        next_page = request.url.include_query_params(cursor=answer.next_cursor)
        headers["Link"] = f'<?{next_page.query}>; rel="next"'
    if isinstance(answer, Provenance):
        headers |= _provenance_headers(answer)
    if warnings := getattr(answer, "warnings", None):
        headers["Creditcycle-Warnings"] = ", ".join(warning.code for warning in warnings)
    return headers


def _provenance_headers(answer: Provenance) -> dict[str, str]:
    provenance = answer.model_dump(mode="json", include={"as_of", "version", "known_at"})
    return {f"Creditcycle-{name.replace('_', '-')}": str(value) for name, value in provenance.items()}


def _columns(records: list[Record]) -> list[str]:
    """The records' fields in order. A null object gets no column where other records spell its fields out."""
    fields = list(dict.fromkeys(field for record in records for field in record))
    columns = []
    for field in fields:
        is_spelt_out = any(other.startswith(f"{field}.") for other in fields)
        if not is_spelt_out or any(record.get(field) is not None for record in records):
            columns.append(field)
    return columns


def _escape_formula(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell
