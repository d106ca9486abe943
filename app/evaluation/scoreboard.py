"""A backtest's result: each model's scores and tests, and each pair's differences."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from app.core.arrays import Floats
from app.core.schema import Strict
from app.evaluation.scores import Difference, ForecastErrors, difference, r_squared
from app.evaluation.supervisory import PdTest, pd_tests
from app.evaluation.walk_forward import RefitWindow
from app.ratings.observations import Observations
from app.ratings.periods import Period
from app.ratings.ttc_prior import ttc_matrix


class YearTests(Strict):
    """Of the one-period PDs in a calendar year. An obligor counts once for each period."""

    year: int
    grades: dict[str, PdTest | None]
    portfolio: PdTest


class Scores(Strict):
    """A score is null where it is not defined; the manual says when."""

    log_score_gain: float | None
    downgrade_r2: float | None
    pd_r2: float | None
    transition_r2: list[list[float | None]] | None
    brier: float | None
    default_brier: float
    pd_tests: list[YearTests]


class Comparison(Strict):
    first: str
    second: str
    log_score_gain: Difference | None
    downgrade_r2: Difference | None
    pd_r2: Difference | None


def reference_forecasts(observations: Observations, refit_windows: Sequence[RefitWindow]) -> Floats:
    """[T, 2, R, R] from the pooled counts of each fitting range, with no prior."""
    parts = []
    for window in refit_windows:
        matrix = ttc_matrix(observations.between(observations.first, window.first - 1), 0)
        parts += [[matrix, np.linalg.matrix_power(matrix, round(1 / observations.period.years))]] * len(window)
    return np.array(parts)


@dataclass(frozen=True)
class Scoreboard:
    grades: Sequence[str]
    """The live ones."""
    reference: ForecastErrors
    models: Mapping[str, ForecastErrors]
    blind: frozenset[str]
    """The models that forecast only defaults, on a portfolio that also migrates."""

    def scores(self, name: str) -> Scores:
        model = self.models[name]
        reference = self.reference
        migrates = name not in self.blind
        cells = zip(model.by_transition(), reference.by_transition(), strict=True)
        return Scores(
            log_score_gain=float((reference.log() - model.log()).sum()) if migrates else None,
            downgrade_r2=r_squared(model.downgrade(), reference.downgrade()) if migrates else None,
            pd_r2=r_squared(model.pd(), reference.pd()),
            transition_r2=[list(map(r_squared, *rows)) for rows in cells] if migrates else None,
            brier=model.brier() if migrates else None,
            default_brier=model.default_brier(),
            pd_tests=self._pd_tests(model),
        )

    def comparisons(self) -> list[Comparison]:
        return [self._compare(*pair) for pair in combinations(self.models, 2)]

    def _compare(self, first: str, second: str) -> Comparison:
        one = self.models[first]
        other = self.models[second]
        reference = self.reference
        migrate = not self.blind & {first, second}

        def in_r2(gains: Floats, unit: Floats, overlap: int) -> Difference | None:
            return difference(gains / unit.sum(), overlap) if unit.sum() > 0 else None

        return Comparison(
            first=first,
            second=second,
            log_score_gain=difference(other.log() - one.log()) if migrate else None,
            downgrade_r2=in_r2(other.downgrade() - one.downgrade(), reference.downgrade(), 1) if migrate else None,
            pd_r2=in_r2(other.pd() - one.pd(), reference.pd(), min(reference.year, 12)),
        )

    def _pd_tests(self, model: ForecastErrors) -> list[YearTests]:
        observations = model.observations
        by_year = []
        years = Period.YEAR.number(observations.period.first_day(np.arange(observations.first, observations.last + 1)))
        for year in np.unique(years[model.sizes.any(axis=1)]).tolist():
            tables = model.sizes, observations.counts[:, :, -1], model.expected[:, :, -1]
            grades, portfolio = pd_tests(*(table[years == year, :-1].sum(axis=0) for table in tables))
            by_grade = dict(zip(self.grades, grades, strict=True))
            by_year.append(YearTests(year=int(Period.YEAR.label(year)), grades=by_grade, portfolio=portfolio))
        return by_year
