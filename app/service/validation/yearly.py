"""The validation of a stored version: its one-year PDs, as of each year's eve, against what the ledger says came."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from typing import Literal

import numpy as np

from app.core.arrays import Floats
from app.core.errors import Invalid, Notice
from app.core.schema import Json, Strict
from app.evaluation.discrimination import Discrimination, discrimination
from app.evaluation.population import Concentration, PopulationShift, concentration, population_shift
from app.evaluation.supervisory import PdTest, pd_tests
from app.forecasting.nowcast import Nowcaster
from app.forecasting.served import ServedForecast
from app.ratings.cohorts import cohort_period
from app.ratings.horizons import ONE_YEAR
from app.ratings.periods import Period, to_day
from app.ratings.series import held_in_memory
from app.ratings.years import CohortYear, are_chained, cohort_years
from app.service.models.as_of import AsOfQuery, ModelAsOf, Provenance
from app.service.validation import own_backtest
from app.service.validation.own_backtest import BacktestStatus, OtherBacktest, OwnBacktest
from app.service.validation.supervisory import MigrationAnswer, MigrationRequest, of_migrations
from app.store.postgres.database import Database

Sample = Literal["in", "partly", "out", "unknown"]
_CHAINED = Notice(
    "chained_cohorts",
    "counts do not say who is who, so each year's cohort was moved through the matrices of its periods; "
    "the defaults and migrations are estimates, and their tests approximate",
)


class CohortTest(PdTest):
    """Among its `obligors`, a withdrawn one counts for the share of the year that it stayed rated."""

    default_rate: float
    """Before the obligors and defaults were rounded."""


class CohortTests(Strict):
    grades: dict[str, CohortTest | None]
    """Null for a grade without obligors."""
    portfolio: CohortTest


class YearMigrations(MigrationAnswer):
    counts: list[list[int]]
    """A row and a column for each live grade, then a column of defaults and one of withdrawals."""


class ValidatedYear(CohortTests):
    start: date
    end: date
    sample: Sample
    """Whether the version was fitted on this year. Of parameters from elsewhere, that is `unknown`."""
    population: dict[str, int]
    """The obligors at the start."""
    withdrawn: int
    discrimination: Discrimination | None
    """Null without a defaulter and a survivor."""
    concentration: Concentration | None
    """Null on a scale of one live grade."""
    shift_from_initial: PopulationShift
    shift_from_previous: PopulationShift | None
    migrations: YearMigrations | None
    """Null where the data hold only defaults, or one live grade."""


class InitialYears(Strict):
    """What stands for the initial validation: the years that the version was fitted on, or else the first year."""

    start: date
    end: date
    auc: float | None
    """The mean of those years' AUCs, weighted by their defaults."""
    population: dict[str, float]
    """Each grade's share of those years' obligors."""


class ValidationAnswer(Provenance):
    cohorts: Literal["followed", "chained"]
    years: list[ValidatedYear]
    """Oldest first. The last ends with the ratings' last whole month, or the model's longer period."""
    all_years: CohortTests | None
    """The years added up. This and `initial` are null without any."""
    initial: InitialYears | None
    backtest: BacktestStatus


def get(database: Database, name: str, model_name: str, query: AsOfQuery) -> ValidationAnswer:
    with database.read() as connection:
        view = ModelAsOf.open(connection, name, model_name, query)
        own = own_backtest.latest(view)
        return validate(view, own, None if own else own_backtest.latest_namesake(view))


def validate(view: ModelAsOf, backtest: OwnBacktest | None, other: OtherBacktest | None = None) -> ValidationAnswer:
    history = replace(view.feed.history, through=view.feed.rated_day)
    cohorts = []
    if history.period in (Period.DAY, Period.WEEK):
        notices = [Notice("no_cohorts", f"counts by {history.period} do not add up to years, so nothing was tested")]
    elif cohorts := cohort_years(history, cohort_period(view.model.period)):
        notices = [_CHAINED] if are_chained(history) else []
    else:
        notices = [Notice("no_cohorts", "no cohort has been followed for a whole year, so nothing was tested")]

    if view.model.options.overlay:
        notices.append(Notice("overlay_left_out", "the tests judge the model, so their PDs are without the overlay"))
    provenance = view.provenance(*notices)
    if named := backtest or other:
        provenance = provenance.model_copy(update={"known_at": max(provenance.known_at, named.finished_at)})
    years, all_years, initial = _test(view, cohorts) if cohorts else ([], None, None)
    return ValidationAnswer(
        **dict(provenance),
        cohorts="chained" if are_chained(history) else "followed",
        years=years,
        all_years=all_years,
        initial=initial,
        backtest=own_backtest.status(view, backtest, other),
    )


def _test(view: ModelAsOf, cohorts: Sequence[CohortYear]) -> tuple[list[ValidatedYear], CohortTests, InitialYears]:
    grades = view.portfolio.scale.live
    pds = np.array([forecast.pds(ONE_YEAR) for forecast in _forecasts(view, cohorts)])
    at_risk = np.array([cohort.at_risk for cohort in cohorts])
    defaults = np.array([cohort.defaults for cohort in cohorts])
    fit = view.version.fit if own_backtest.is_fitted_here(view) else None
    samples = [_sample(cohort, fit) for cohort in cohorts]
    aucs = list(map(discrimination, pds, defaults, at_risk - defaults))

    fitted = [n for n, sample in enumerate(samples) if sample == "in"] or [0]
    initial_mix = np.sum([cohorts[n].obligors for n in fitted], axis=0)
    weighted_aucs = np.array([(measured.auc, defaults[n].sum()) for n in fitted if (measured := aucs[n])])
    initial = InitialYears(
        start=cohorts[fitted[0]].start,
        end=cohorts[fitted[-1]].end,
        auc=np.average(weighted_aucs[:, 0], weights=weighted_aucs[:, 1]) if len(weighted_aucs) else None,
        population=dict(zip(grades, (initial_mix / initial_mix.sum()).tolist(), strict=True)),
    )

    migrates = len(grades) > 1 and not view.feed.history.defaults_only
    years = [
        ValidatedYear(
            **dict(_pd_tests(grades, cohort.at_risk, cohort.defaults, cohort.at_risk * pds[n])),
            start=cohort.start,
            end=cohort.end,
            sample=samples[n],
            population=dict(zip(grades, map(round, cohort.obligors.tolist()), strict=True)),
            withdrawn=round(cohort.counts[:, -1].sum()),
            discrimination=auc and auc.compared_with(initial.auc),
            concentration=concentration(cohort.obligors, initial_mix),
            shift_from_initial=population_shift(cohort.obligors, initial_mix),
            shift_from_previous=population_shift(cohort.obligors, cohorts[n - 1].obligors) if n else None,
            migrations=_migrations(cohort) if migrates else None,
        )
        for n, (cohort, auc) in enumerate(zip(cohorts, aucs, strict=True))
    ]
    return years, _pd_tests(grades, at_risk.sum(axis=0), defaults.sum(axis=0), (at_risk * pds).sum(axis=0)), initial


def _forecasts(view: ModelAsOf, cohorts: Sequence[CohortYear]) -> Iterator[ServedForecast]:
    """Yield the forecast as of each cohort's eve. Before its first period, a model knows only its starting state."""
    model = view.model
    nowcaster = Nowcaster(model, replace(view.feed, read_series=held_in_memory(view.feed.read_series)))
    for cohort in cohorts:
        eve = to_day(cohort.start) - 1
        try:
            yield nowcaster.on(eve).forecast(eve)
        except Invalid as problem:
            if problem.code != "before_first_period":
                raise
            yield ServedForecast(model, model.start())


def _sample(cohort: CohortYear, fit: Json | None) -> Sample:
    if fit is None:
        return "unknown"
    first, last = date.fromisoformat(fit["from"]), date.fromisoformat(fit["to"])
    if cohort.end < first or cohort.start > last:
        return "out"
    return "in" if first <= cohort.start and cohort.end <= last else "partly"


def _pd_tests(grades: Sequence[str], at_risk: Floats, defaults: Floats, expected: Floats) -> CohortTests:
    def with_rate(test: PdTest, defaulted: float, obligors: float) -> CohortTest:
        return CohortTest(**dict(test), default_rate=defaulted / obligors)

    by_grade, portfolio = pd_tests(at_risk, defaults, expected)
    tests = [
        with_rate(test, *figures) if test and test.obligors else None
        for test, *figures in zip(by_grade, defaults, at_risk, strict=True)
    ]
    return CohortTests(
        grades=dict(zip(grades, tests, strict=True)), portfolio=with_rate(portfolio, defaults.sum(), at_risk.sum())
    )


def _migrations(cohort: CohortYear) -> YearMigrations:
    counts = cohort.counts.round().astype(int).tolist()
    return YearMigrations(**dict(of_migrations(MigrationRequest(counts=counts))), counts=counts)
