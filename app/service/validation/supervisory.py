"""Supervisors' tests of figures in the request. They need no portfolio and store nothing."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from app.core.errors import Notice
from app.core.limits import MOST_GRADES
from app.core.schema import Label, Strict
from app.evaluation.supervisory import PdTest, Verdict, bandwidths, pd_tests, stability

Count = Annotated[int, Field(ge=0, le=10**12, strict=True)]


class GradeOutcome(Strict):
    obligors: Count
    """At the start of the time that the PD spans."""
    defaults: Count
    pd: float = Field(ge=0, le=1)

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.defaults > self.obligors:
            raise ValueError(f"{self.defaults} defaults are more than the {self.obligors} obligors")
        return self


class PdRequest(Strict):
    grades: dict[Label, GradeOutcome] = Field(max_length=MOST_GRADES)

    @model_validator(mode="after")
    def _has_obligors(self) -> Self:
        if not any(outcome.obligors for outcome in self.grades.values()):
            raise ValueError("no grade has any obligors")
        return self


class PdTestAnswer(Strict):
    grades: dict[str, PdTest | None]
    """Null for a grade without obligors."""
    portfolio: PdTest


class MigrationRequest(Strict):
    counts: list[list[Count]] = Field(min_length=2, max_length=MOST_GRADES)
    """A row and a column for each live grade, best first. Further columns hold those who defaulted or left."""

    @model_validator(mode="after")
    def _rectangular(self) -> Self:
        if len({len(row) for row in self.counts}) > 1 or len(self.counts[0]) < len(self.counts):
            raise ValueError("counts: the rows must be equally long, with at least one column for each row")
        return self


class CellTest(Verdict):
    """A small p-value says that this move is more frequent than its neighbour nearer the diagonal."""

    z: float


class MigrationAnswer(Strict):
    upper_bandwidth: float | None
    """Of downgrades; null if there are none."""
    lower_bandwidth: float | None
    """Of upgrades."""
    stability: list[list[CellTest | None]]
    """Null on the diagonal, and where the two frequencies have no variance."""
    warnings: list[Notice]


def of_pds(request: PdRequest) -> PdTestAnswer:
    """Test each grade's PD, and the portfolio's, against the defaults that followed."""
    rows = [[grade.obligors, grade.defaults, grade.obligors * grade.pd] for grade in request.grades.values()]
    obligors, defaults, expected_defaults = np.array(rows).T
    grades, portfolio = pd_tests(obligors, defaults, expected_defaults)
    return PdTestAnswer(grades=dict(zip(request.grades, grades, strict=True)), portfolio=portfolio)


def of_migrations(request: MigrationRequest) -> MigrationAnswer:
    """Return the bandwidths of a table of migrations, and a test of the stability of each cell."""
    counts = np.array(request.counts, float)
    live = counts[:, : len(counts)]
    upper, lower = bandwidths(live)
    z_scores = stability(live, obligors=counts.sum(axis=1))
    tests = [[_cell_test(z) for z in row] for row in z_scores]
    warnings = []
    is_square = counts.shape[1] == len(counts)
    if is_square and not live[-1, :-1].any():
        message = "nobody leaves the last grade, and it was taken as live; if it is default, remove its row"
        warnings.append(Notice("default_row", message))
    return MigrationAnswer(upper_bandwidth=upper, lower_bandwidth=lower, stability=tests, warnings=warnings)


def _cell_test(z: float) -> CellTest | None:
    if np.isnan(z):
        return None
    verdict = Verdict.of(special.ndtr(z))
    return CellTest(z=z, p_value=verdict.p_value, light=verdict.light)
