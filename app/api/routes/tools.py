"""Routes that work on a matrix in the request: as JSON, or as a file with the options in the query."""

from collections.abc import Callable
from typing import Annotated, Any

from fastapi import APIRouter, Query

from app.api.exchange import File, Upload, file_body
from app.api.traits import traits
from app.core.schema import Schema, Strict, parse
from app.intake.readers.squares import SquareOptions
from app.service.tools import matrices
from app.service.tools.matrices import Answer

router = APIRouter(prefix="/v1/matrices", tags=["matrices"])


def _body(kind: type[Strict]) -> dict[str, Any]:
    return file_body({"schema": kind.model_json_schema()}, "from,A,B,D\nA,90,9,1\nB,10,80,10\n")


def _run(file: Upload, query: SquareOptions, kind: type[Schema], tool: Callable[[Schema], Answer]) -> Answer:
    query = file.options(query, type(query))
    if (body := file.json()) is None or list(body) == list(query.lists):
        return matrices.of_file(file.data, query, kind, tool)
    return tool(parse(kind, query.model_dump(exclude_defaults=True) | body, ""))


@router.post("/generator", openapi_extra=_body(matrices.GeneratorRequest))
@traits(scope="read", heavy=True)
def find_generator(file: File, query: Annotated[matrices.GeneratorQuery, Query()]) -> matrices.GeneratorAnswer:
    """A generator for a published matrix or for cohort counts, and whether an exact one exists."""
    return _run(file, query, matrices.GeneratorRequest, matrices.generator)


@router.post("/transition", openapi_extra=_body(matrices.TransitionRequest))
@traits(scope="read", heavy=True)
def find_transition(file: File, query: Annotated[matrices.TransitionQuery, Query()]) -> matrices.TransitionAnswer:
    """The matrix over any horizon."""
    return _run(file, query, matrices.TransitionRequest, matrices.transition)


@router.post("/merge", openapi_extra=_body(matrices.MergeRequest))
@traits(scope="read", heavy=True)
def merge_grades(file: File, query: Annotated[matrices.MergeQuery, Query()]) -> matrices.MergeAnswer:
    """Columns add up, and rows are averaged by their weights."""
    return _run(file, query, matrices.MergeRequest, matrices.merged)
