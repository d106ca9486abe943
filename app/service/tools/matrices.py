"""Tools for published matrices. They need no portfolio and store nothing."""

from collections.abc import Callable
from typing import Annotated, Literal, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator
from scipy import linalg

from app.core.arrays import Floats
from app.core.errors import Invalid, Notice
from app.core.limits import MOST_GRADES, require_within
from app.core.schema import Label, Schema, Strict, absent, parse
from app.inference.ctmc import fit_generator
from app.intake.formats.files import open_table
from app.intake.options import Reading
from app.intake.readers.squares import SquareOptions, read_square
from app.ratings.generators import Method, exact_generator_exists, generator_of, merge
from app.ratings.horizons import Horizon
from app.ratings.matrices import mobility, read_generator, read_matrix, square

Table = Annotated[list[list[float]], Field(min_length=1, max_length=MOST_GRADES)]
Size = Annotated[float, Field(ge=0, le=1e15)]


class _OneTable(Strict):
    matrix: Table | None = None
    """It may be in percent, lack its default row, or end in a column for NR."""

    @model_validator(mode="after")
    def _exactly_one(self) -> Self:
        names = [name for name in ("matrix", "generator", "counts") if name in type(self).model_fields]
        if sum(getattr(self, name) is not None for name in names) != 1:
            raise ValueError(f"give either {' or '.join(names)}")
        require_within(
            "max_grades", max(len(getattr(self, name) or ()) for name in names), "the table has more than {} rows"
        )
        return self


class _GeneratorOptions(Strict):
    method: Method | Literal["em"] | None = None
    """`least_squares` for a matrix and `em` for counts, unless given."""
    horizon: str = "1y"
    """That the matrix or the counts span."""


class GeneratorRequest(_GeneratorOptions, _OneTable):
    counts: Annotated[list[list[Size]], Field(min_length=2, max_length=MOST_GRADES)] | None = None
    """Cohort counts, for the method `em`."""


class GeneratorQuery(_GeneratorOptions, SquareOptions):
    pass


class _OfFile(Strict):
    grades: list[str] | None = absent()
    reading: Reading | None = absent()
    """These two are there when the matrix came as a file."""
    warnings: list[Notice]


Answer = TypeVar("Answer", bound=_OfFile)


class GeneratorAnswer(_OfFile):
    generator: list[list[float]]
    """Rates per year."""
    error: float
    """The Frobenius norm of matrix − exp(generator · horizon)."""
    exact_exists: bool | None
    """Whether any generator gives the matrix exactly; null if that could not be decided."""
    note: str
    log_likelihood: float | None = absent()
    converged: bool | None = absent()


class _TransitionOptions(Strict):
    matrix_horizon: str = "1y"
    """That `matrix` spans."""
    method: Method = "least_squares"
    """For the generator of `matrix`, where `horizon` is not a multiple of its own."""
    horizon: str = "1y"


class TransitionRequest(_TransitionOptions, _OneTable):
    generator: Table | None = None


class TransitionQuery(_TransitionOptions, SquareOptions):
    pass


class TransitionAnswer(_OfFile):
    horizon: str
    matrix: list[list[float]]
    mobility_index: float


class _MergeOptions(Strict):
    into: list[Label] = Field(default=[])
    """For each grade, default included, the name of the grade that it joins."""
    weights: list[Size] = Field(default=[])
    """Each live grade's exposure, or number of obligors."""


class MergeRequest(_MergeOptions, _OneTable):
    generator: Table | None = None


class MergeQuery(_MergeOptions, SquareOptions):
    pass


class MergeAnswer(_OfFile):
    grades: list[str]
    matrix: list[list[float]] | None = absent()
    generator: list[list[float]] | None = absent()


def of_file(data: bytes, query: SquareOptions, kind: type[Schema], tool: Callable[[Schema], Answer]) -> Answer:
    """Run a tool on the square table in a file."""
    found = read_square(open_table(data, query), query)
    name, values, size = found.kind, found.values, len(found.grades)
    if name == "counts" and name in kind.model_fields:
        values = np.vstack([values[:, :size], np.zeros(size)])  # Withdrawals are censored.
    elif name == "counts":
        if not values.any(axis=1).all():
            raise Invalid("invalid_matrix", "counts: every live grade needs obligors")
        name, values = "matrix", values / values.sum(axis=1, keepdims=True)
    elif name not in kind.model_fields:
        raise Invalid("invalid_matrix", "the diagonal is negative, so the table is a generator already")
    if name == "matrix":
        values = np.vstack([values, np.eye(values.shape[1])[size - 1] * (100 if values.sum(axis=1).mean() > 50 else 1)])
    options = query.model_dump(exclude=set(SquareOptions.model_fields))
    answer = tool(parse(kind, options | {name: values.tolist()}, "file"))
    read = {"grades": answer.grades or found.grades, "reading": found.reading}
    return answer.model_copy(update=read | {"warnings": [*found.notices, *answer.warnings]})


def generator(request: GeneratorRequest) -> GeneratorAnswer:
    years, notices = float(Horizon.parse(request.horizon).years), list[Notice]()
    fit: dict[str, float | bool] = {}
    if request.counts is not None:
        counts = square(request.counts, len(request.counts), "counts")
        if not counts[:-1].any(axis=1).all() or counts[-1, :-1].any():
            raise Invalid("invalid_matrix", "counts: every live grade needs obligors, and none may leave default")
        counts[-1] = 0
        matrix = np.vstack([counts[:-1] / counts[:-1].sum(axis=1, keepdims=True), np.eye(len(counts))[-1]])
    elif request.method == "em":
        raise Invalid("invalid_request", "the method em takes `counts`, not a matrix")
    else:
        matrix = _matrix(request.matrix or [], notices)
    if request.method == "em" or (request.method is None and request.counts is not None):
        rates, fit["log_likelihood"], fit["converged"] = fit_generator(counts, years)
    else:
        rates = generator_of(matrix, request.method or "least_squares") / years
    exists, note = exact_generator_exists(matrix)
    error = np.linalg.norm(matrix - linalg.expm(rates * years))
    found = {"generator": rates.tolist(), "error": error, "exact_exists": exists, "note": note, "warnings": notices}
    return GeneratorAnswer.model_validate(found | fit)


def transition(request: TransitionRequest) -> TransitionAnswer:
    horizon, notices = Horizon.parse(request.horizon), list[Notice]()
    if request.generator is not None:
        matrix = linalg.expm(_generator(request.generator, notices) * float(horizon.years))
    else:
        given, times = (
            _matrix(request.matrix or [], notices),
            horizon.years / Horizon.parse(request.matrix_horizon).years,
        )
        if times.denominator == 1:
            matrix = np.linalg.matrix_power(given, times.numerator)
        else:
            rates = generator_of(given, request.method)
            matrix, error = linalg.expm(rates * float(times)), np.linalg.norm(given - linalg.expm(rates))
            if error > 1e-9:
                notices.append(
                    Notice("approximate", f"this comes from a generator that misses the matrix by {error:.2g}")
                )
    return TransitionAnswer(
        horizon=str(horizon), matrix=matrix.clip(0, 1).tolist(), mobility_index=mobility(matrix), warnings=notices
    )


def merged(request: MergeRequest) -> MergeAnswer:
    notices: list[Notice] = []
    table = _matrix(request.matrix, notices) if request.matrix else _generator(request.generator or [], notices)
    if len(request.into) != len(table) or len(request.weights) not in (len(table) - 1, len(table)):
        raise Invalid("invalid_request", f"`into` needs {len(table)} names, and `weights` {len(table) - 1} numbers")
    grades = list(dict.fromkeys(request.into))
    groups, weights = [grades.index(name) for name in request.into], np.array([*request.weights[: len(table) - 1], 1])
    if groups != sorted(groups) or groups[-1] == groups[-2]:
        raise Invalid("invalid_request", "into: only neighbouring live grades can merge, and default stays alone")
    if not np.bincount(groups, weights).all():
        raise Invalid("invalid_request", "weights: every merged grade needs a positive weight")
    kind = "matrix" if request.matrix else "generator"
    return MergeAnswer.model_validate(
        {"grades": grades, kind: merge(table, groups, weights).tolist(), "warnings": notices}
    )


def _matrix(rows: list[list[float]], notices: list[Notice]) -> Floats:
    """The shape shows whether the last row is default's: with one column to spare, only if it is absorbing."""
    spare, last = len(rows[0]) - len(rows), rows[-1]
    has_default = spare <= 0 or (spare == 1 and len(rows) > 1 and not any(last[:-2]) and not last[-1])
    size = len(rows) + (not has_default)
    if size < 2:
        raise Invalid("invalid_matrix", "matrix needs at least one live grade and default")
    matrix = read_matrix(rows, size, "matrix", notices)
    if size > 2 and matrix[-2, -2] == 1:
        message = "the last two states are both absorbing, and only the last was read as default; remove any row for NR"
        notices.append(Notice("two_absorbing_states", message))
    return matrix


def _generator(rows: list[list[float]], notices: list[Notice]) -> Floats:
    return read_generator(rows, max(len(rows), 2), "generator", notices)
