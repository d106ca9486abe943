"""Every error as application/problem+json (RFC 9457)."""

from http import HTTPStatus

import psycopg
import sqlalchemy as sa
import structlog
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from app.core.errors import Fault, Invalid, Problem, Unavailable
from app.core.schema import Strict, absent, refusal
from app.store.postgres.outages import is_outage

MEDIA_TYPE = "application/problem+json"
_OUTAGES = (sa.exc.OperationalError, sa.exc.TimeoutError, psycopg.OperationalError)
_HTTP_CODES = {404: "unknown_route", 405: "method_not_allowed", 408: "body_stalled", 413: "too_large"}
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}, 503: {"Retry-After": "2"}}
_log = structlog.get_logger()


class ProblemAnswer(Strict):
    title: str
    status: int
    detail: str
    code: str
    """Stable, for programs."""
    errors: list[Fault] | None = absent()
    """The first hundred."""
    errors_total: int | None = absent()


def respond(problem: Problem, *, status: int | None = None, headers: dict[str, str] | None = None) -> Response:
    """Answer with a problem document. `status` overrides the problem's own."""
    status = status or problem.status
    answer = ProblemAnswer(
        title=HTTPStatus(status).phrase,
        status=status,
        detail=problem.detail.encode(errors="replace").decode(),
        code=problem.code,
        errors=problem.faults or None,
        errors_total=problem.total or None,
    )
    return Response(answer.model_dump_json(), status, headers=_HEADERS.get(status, headers), media_type=MEDIA_TYPE)


def install(app: FastAPI) -> None:
    """Have FastAPI answer the errors of routes with problem documents."""
    for error_type in (Problem, RequestValidationError, HTTPException, *_OUTAGES):
        app.add_exception_handler(error_type, _handle)


async def _handle(request: Request, error: Exception) -> Response:
    response = answer_to(error)
    # The router names only the methods of the first route at the path.
    if response.status_code == HTTPStatus.METHOD_NOT_ALLOWED and (methods := request.scope["allowed_methods"]()):
        response.headers["Allow"] = ", ".join(methods)
    return response


def answer_to(error: Exception) -> Response:
    """The response to any error. That to an unexpected one tells nothing of its cause."""
    if isinstance(error, Problem):
        return respond(error)
    if isinstance(error, RequestValidationError):
        return respond(_invalid(error))
    if isinstance(error, HTTPException):
        return _answer_to_http_error(error)
    if isinstance(error, _OUTAGES) or is_outage(error):
        _log.warning("the database is away or busy", cause=str(getattr(error, "orig", error)))
        return respond(Unavailable("database_unavailable", "the database is away or busy; try again"))
    return respond(Problem("internal_error", "the service failed; its log has the cause"))


def _answer_to_http_error(error: HTTPException) -> Response:
    if error.status_code == HTTPStatus.BAD_REQUEST:
        return respond(Invalid("invalid_request", f"the body cannot be read: {error.detail}"))
    detail = error.detail
    if error.status_code == HTTPStatus.NOT_FOUND:
        detail = "Not Found: there is no such route; /docs lists them"
    problem = Problem(_HTTP_CODES.get(error.status_code, "refused"), detail)
    return respond(problem, status=error.status_code, headers=dict(error.headers or {}))


def _invalid(error: RequestValidationError) -> Invalid:
    errors = error.errors()
    if errors[0]["type"] == "json_invalid":
        return Invalid("invalid_request", f"the body is not JSON: {errors[0]['ctx']['error']}")
    if isinstance(errors[0].get("input"), bytes):
        return Invalid("invalid_request", "send the body as JSON, with the header Content-Type: application/json")
    # A location starts with "body" or "query", which the caller did not write.
    return refusal({**entry, "loc": entry["loc"][1:] or entry["loc"]} for entry in errors)
