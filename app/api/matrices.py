"""Routes that work on a matrix in the request."""

from fastapi import APIRouter

from app.service import matrices

router = APIRouter(prefix="/v1/matrices", tags=["matrices"])


@router.post("/generator")
def find_generator(asked: matrices.GeneratorRequest) -> matrices.GeneratorAnswer:
    """A generator for a published matrix or for cohort counts, and whether an exact one exists."""
    return matrices.generator(asked)


@router.post("/transition")
def find_transition(asked: matrices.TransitionRequest) -> matrices.TransitionAnswer:
    """The matrix over any horizon."""
    return matrices.transition(asked)


@router.post("/merge")
def merge_grades(asked: matrices.MergeRequest) -> matrices.MergeAnswer:
    """Columns add up, and rows are averaged by their weights."""
    return matrices.merged(asked)
