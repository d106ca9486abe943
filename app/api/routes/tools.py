"""Routes that work on a matrix in the request: as JSON, or as a file with the options in the query."""

from collections.abc import Callable
from typing import Annotated, Any

from fastapi import APIRouter, Query

from app.api.requests import File, Upload, file_body
from app.api.traits import traits
from app.core.schema import Schema, Strict, parse
from app.intake.readers.squares import SquareOptions
from app.service.tools import matrices
from app.service.tools.matrices import Answer

router = APIRouter(prefix="/v1/matrices", tags=["matrices"])


def _matrix_body(schema: type[Strict]) -> dict[str, Any]:
    """The `openapi_extra` of a tool."""
    return file_body(as_json={"schema": schema.model_json_schema()}, as_csv="from,A,B,D\nA,90,9,1\nB,10,80,10\n")


def _run(tool: Callable[[Schema], Answer], schema: type[Schema], file: Upload, query: SquareOptions) -> Answer:
    """Run a tool on a body that is either a file with a matrix, or the tool's whole request as JSON."""
    options = file.options(query, type(query))
    body = file.json()
    if body is None or list(body) == list(options.lists):
        return matrices.of_file(file.data, options, schema, tool)
    return tool(parse(schema, options.model_dump(exclude_defaults=True) | body, ""))


@router.post("/generator", openapi_extra=_matrix_body(matrices.GeneratorRequest))
@traits(scope="read", heavy=True)
def find_generator(file: File, query: Annotated[matrices.GeneratorQuery, Query()]) -> matrices.GeneratorAnswer:
    """A generator for a published matrix or for cohort counts, and whether an exact one exists."""
    return _run(matrices.generator, matrices.GeneratorRequest, file, query)


@router.post("/transition", openapi_extra=_matrix_body(matrices.TransitionRequest))
@traits(scope="read", heavy=True)
def find_transition(file: File, query: Annotated[matrices.TransitionQuery, Query()]) -> matrices.TransitionAnswer:
    """The matrix over any horizon."""
    return _run(matrices.transition, matrices.TransitionRequest, file, query)


@router.post("/merge", openapi_extra=_matrix_body(matrices.MergeRequest))
@traits(scope="read", heavy=True)
def merge_grades(file: File, query: Annotated[matrices.MergeQuery, Query()]) -> matrices.MergeAnswer:
    """Columns add up, and rows are averaged by their weights."""
    return _run(matrices.merged, matrices.MergeRequest, file, query)
