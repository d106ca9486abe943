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
    def _somebody(self) -> Self:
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
    columns = np.array([[each.obligors, each.defaults, each.obligors * each.pd] for each in request.grades.values()])
    grades, portfolio = pd_tests(*columns.T)
    return PdTestAnswer(grades=dict(zip(request.grades, grades, strict=True)), portfolio=portfolio)


def of_migrations(request: MigrationRequest) -> MigrationAnswer:
    counts = np.array(request.counts, float)
    live = counts[:, : len(counts)]
    upper, lower = bandwidths(live)
    tests = [
        [None if np.isnan(z) else CellTest(z=z, **Verdict.of(special.ndtr(z)).model_dump()) for z in row]
        for row in stability(live, counts.sum(axis=1))
    ]
    message = "nobody leaves the last grade, and it was taken as live; if it is default, remove its row"
    warnings = [] if live[-1, :-1].any() or counts.shape[1] > len(counts) else [Notice("default_row", message)]
    return MigrationAnswer(upper_bandwidth=upper, lower_bandwidth=lower, stability=tests, warnings=warnings)
