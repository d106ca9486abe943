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
        rows = max(len(getattr(self, name) or ()) for name in names)
        require_within("max_grades", rows, "the table has more than {} rows")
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
    """Run a tool on the square table in a file. `kind` is the type of the tool's request."""
    table = read_square(open_table(data, query), query)
    field = table.kind
    values = table.values
    size = len(table.grades)
    if field == "counts" and "counts" in kind.model_fields:
        values = np.vstack([values[:, :size], np.zeros(size)])  # Withdrawals are censored.
    elif field == "counts":
        if not values.any(axis=1).all():
            raise Invalid("invalid_matrix", "counts: every live grade needs obligors")
        field = "matrix"
        values = values / values.sum(axis=1, keepdims=True)
    elif field not in kind.model_fields:
        raise Invalid("invalid_matrix", "the diagonal is negative, so the table is a generator already")
    if field == "matrix":
        in_percent = values.sum(axis=1).mean() > 50
        default_row = np.zeros(values.shape[1])
        default_row[size - 1] = 100 if in_percent else 1
        values = np.vstack([values, default_row])

    options = query.model_dump(exclude=set(SquareOptions.model_fields))
    answer = tool(parse(kind, options | {field: values.tolist()}, "file"))
    from_file = {
        "grades": answer.grades or table.grades,
        "reading": table.reading,
        "warnings": [*table.notices, *answer.warnings],
    }
    return answer.model_copy(update=from_file)


def generator(request: GeneratorRequest) -> GeneratorAnswer:
    """Estimate the generator behind a transition matrix or behind cohort counts."""
    years = float(Horizon.parse(request.horizon).years)
    notices: list[Notice] = []
    if request.counts is not None:
        counts = square(request.counts, len(request.counts), "counts")
        if not counts[:-1].any(axis=1).all() or counts[-1, :-1].any():
            raise Invalid("invalid_matrix", "counts: every live grade needs obligors, and none may leave default")
        counts[-1] = 0
        frequencies = counts[:-1] / counts[:-1].sum(axis=1, keepdims=True)
        matrix = np.vstack([frequencies, np.eye(len(counts))[-1]])
    elif request.method == "em":
        raise Invalid("invalid_request", "the method em takes `counts`, not a matrix")
    else:
        matrix = _matrix(request.matrix or [], notices)

    method = request.method or ("least_squares" if request.counts is None else "em")
    em_fields = {}
    if method == "em":
        rates, log_likelihood, converged = fit_generator(counts, years)
        em_fields = {"log_likelihood": log_likelihood, "converged": converged}
    else:
        rates = generator_of(matrix, method) / years
    exact_exists, note = exact_generator_exists(matrix)
    return GeneratorAnswer.model_validate(
        {
            "generator": rates.tolist(),
            "error": np.linalg.norm(matrix - linalg.expm(rates * years)),
            "exact_exists": exact_exists,
            "note": note,
            "warnings": notices,
            **em_fields,
        }
    )


def transition(request: TransitionRequest) -> TransitionAnswer:
    """Return the transition matrix over a horizon, from a generator or from the matrix over another horizon."""
    horizon = Horizon.parse(request.horizon)
    notices: list[Notice] = []
    if request.generator is not None:
        matrix = linalg.expm(_generator(request.generator, notices) * float(horizon.years))
    else:
        given = _matrix(request.matrix or [], notices)
        power = horizon.years / Horizon.parse(request.matrix_horizon).years
        if power.denominator == 1:
            matrix = np.linalg.matrix_power(given, power.numerator)
        else:
            rates = generator_of(given, request.method)
            matrix = linalg.expm(rates * float(power))
            error = np.linalg.norm(given - linalg.expm(rates))
            if error > 1e-9:
                message = f"this comes from a generator that misses the matrix by {error:.2g}"
                notices.append(Notice("approximate", message))
    return TransitionAnswer(
        horizon=str(horizon), matrix=matrix.clip(0, 1).tolist(), mobility_index=mobility(matrix), warnings=notices
    )


def merged(request: MergeRequest) -> MergeAnswer:
    """Merge neighbouring grades of a matrix or a generator, weighing their rows by `weights`."""
    notices: list[Notice] = []
    table = _matrix(request.matrix, notices) if request.matrix else _generator(request.generator or [], notices)
    if len(request.into) != len(table) or len(request.weights) not in (len(table) - 1, len(table)):
        raise Invalid("invalid_request", f"`into` needs {len(table)} names, and `weights` {len(table) - 1} numbers")
    grades = list(dict.fromkeys(request.into))
    groups = [grades.index(name) for name in request.into]
    weights = np.array([*request.weights[: len(table) - 1], 1])
    if groups != sorted(groups) or groups[-1] == groups[-2]:
        raise Invalid("invalid_request", "into: only neighbouring live grades can merge, and default stays alone")
    if not np.bincount(groups, weights).all():
        raise Invalid("invalid_request", "weights: every merged grade needs a positive weight")
    kind = "matrix" if request.matrix else "generator"
    return MergeAnswer.model_validate(
        {"grades": grades, kind: merge(table, groups, weights).tolist(), "warnings": notices}
    )


def _matrix(rows: list[list[float]], notices: list[Notice]) -> Floats:
    """Read a published matrix, which may lack its default row or end in a column for NR."""
    size = len(rows) if _has_default_row(rows) else len(rows) + 1
    if size < 2:
        raise Invalid("invalid_matrix", "matrix needs at least one live grade and default")
    matrix = read_matrix(rows, size, "matrix", notices)
    if size > 2 and matrix[-2, -2] == 1:
        message = "the last two states are both absorbing, and only the last was read as default; remove any row for NR"
        notices.append(Notice("two_absorbing_states", message))
    return matrix


def _has_default_row(rows: list[list[float]]) -> bool:
    """Say whether the last row is default's. The shape shows it, unless there is exactly one column to spare."""
    spare_columns = len(rows[0]) - len(rows)
    if spare_columns != 1:
        return spare_columns <= 0
    # The spare column is either default's or NR's. It is NR's if the last row is absorbing.
    last_row = rows[-1]
    return len(rows) > 1 and not any(last_row[:-2]) and not last_row[-1]


def _generator(rows: list[list[float]], notices: list[Notice]) -> Floats:
    return read_generator(rows, max(len(rows), 2), "generator", notices)
