"""Make a model of a published matrix, of default rates by period, or of both."""

from dataclasses import dataclass
from datetime import date
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy import special

from app.core.arrays import Bools, Floats
from app.core.errors import Invalid, Notice
from app.core.schema import Json, Label, Strict
from app.families.factor.links import FURTHEST
from app.families.registry import family_named
from app.forecasting.fitting.exits import exit_factors, exit_notice, without_exits
from app.intake.cells.numbers import Mark
from app.intake.formats.files import open_table
from app.intake.readers.panels import PanelOptions
from app.intake.readers.published import Unit, read_published_matrix, read_rate_history
from app.intake.readers.squares import Square, SquareOptions
from app.modelling.family import Model
from app.ratings.periods import Period, to_date
from app.ratings.rate_history import RateHistory
from app.ratings.scales import Scale

_SHORT_YEARS = 10


class TableQuery(Strict):
    period: Period | None = None
    """The step of the matrix. Needed unless the default rates or the portfolio show it."""
    exits: Literal["removed", "kept"] = "removed"
    """What becomes of a matrix's NR or Prepaid column. If it is kept, whoever leaves never defaults."""
    unit: Unit | None = None
    """Of the default rates. Needed when none is above 1 and the file does not say."""
    asset_correlation: Annotated[float, Field(gt=0, le=0.9)] | None = None
    """Gives a cycle to a matrix that comes without default rates."""
    persistence: Annotated[float, Field(ge=0, le=0.999)] | None = None
    """Of that cycle, from one period to the next."""
    ignore: list[Label] = Field(default=[], max_length=100)
    """Columns of the default rates to leave out, such as that of all grades together."""
    decimal: Mark | None = None
    """Needed only when the mark in every number, as in `1,234`, could also set off thousands."""
    activate: bool = True


@dataclass(frozen=True)
class TableModel:
    model: Model
    fit: Json | None
    notices: list[Notice]


def model_of(
    files: list[bytes], scale: Scale, query: TableQuery, today: date, portfolio_period: Period | None = None
) -> TableModel:
    """Read one or two files, which their shapes tell apart, and make the model that they describe."""
    notices: list[Notice] = []
    period = query.period or portfolio_period
    rows, rates = _read(files, scale, query.model_copy(update={"period": period}), today, notices)
    period = rates.period if rates else period
    if period is None:
        raise Invalid("invalid_request", "period: say which step the matrix describes, such as year or month")
    if not rates and not query.period and period != Period.YEAR:
        finding = f"the matrix was taken to be of one {period}, like the portfolio's counts"
        advice = "a one-year matrix then gives far too high PDs, and needs a portfolio of events or of yearly counts"
        notices.append(Notice("period_assumed", f"{finding}; {advice}"))
    if query.exits == "kept" and (rows is None or not rows[:, -1].any()):
        raise Invalid("invalid_request", "exits: there are none to keep; that needs a matrix with NR or Prepaid")

    parameters = _given_cycle(query, has_rates=rates is not None)
    fit = None
    if rates:
        parameters, fit = _fitted_cycle(rates, scale, notices)
    if rows is None:
        assert rates
        parameters |= _of_rates_alone(rates, scale, parameters["asset_correlation"], notices)
        pds = rates.means
    else:
        family_fields = {"link": "z_shift"} if parameters else {}
        parameters |= family_fields | _of_matrix(rows, rates, scale, period, query.exits == "kept", notices)
        pds = np.array(parameters["matrix"])[:-1, -1]
    if never := _named(scale, pds == 0):
        message = f"the tables show no default of {never}, whose PD over one {period} is therefore zero"
        notices.append(Notice("zero_pd", f"{message}; a pd_policy can give it a floor"))
    family = family_named("factor" if "link" in parameters else "ttc")
    return TableModel(family(scale, period, parameters), fit, notices)


def _read(
    files: list[bytes], scale: Scale, query: TableQuery, today: date, notices: list[Notice]
) -> tuple[Floats | None, RateHistory | None]:
    of_matrix = SquareOptions(decimal=query.decimal)
    of_rates = PanelOptions(decimal=query.decimal, ignore=query.ignore)
    rows = rates = None
    for data in files:
        table = open_table(data, of_matrix, scale)
        is_matrix = Square.of(table) is not None
        if (rows if is_matrix else rates) is not None:
            raise Invalid("invalid_request", "send at most one matrix, and one table of default rates by period")
        if is_matrix:
            rows = read_published_matrix(table, scale, of_matrix, notices)
        else:
            table = open_table(data, of_rates, scale)
            rates = read_rate_history(
                table, scale, of_rates, notices, period=query.period, unit=query.unit, today=today
            )
    return rows, rates


def _given_cycle(query: TableQuery, *, has_rates: bool) -> Json:
    if query.asset_correlation is None and query.persistence is None:
        return {}
    if has_rates or query.asset_correlation is None or query.persistence is None:
        detail = "asset_correlation and persistence come together, and only without default rates, which decide both"
        raise Invalid("invalid_request", detail)
    return {"asset_correlation": query.asset_correlation, "persistence": [query.persistence]}


def _fitted_cycle(rates: RateHistory, scale: Scale, notices: list[Notice]) -> tuple[Json, Json]:
    """Return the parameters of the cycle that the rates show, and the figures of their fit."""
    period = rates.period
    cycle = rates.cycle()
    last_date = to_date(period.last_day(rates.last)).isoformat()
    parameters = {
        "asset_correlation": cycle.loading**2 / (1 + cycle.loading**2),
        "persistence": [cycle.persistence],
        "known_states": {"through": last_date, "means": cycle.means.tolist(), "sds": cycle.sds.tolist()},
    }
    means = zip(scale.live, rates.means.tolist(), rates.is_given, strict=True)
    fit = {
        "log_likelihood": cycle.log_likelihood,
        "converged": cycle.converged,
        "from": to_date(period.first_day(rates.first)).isoformat(),
        "to": last_date,
        "periods": rates.periods,
        "mean_rates": {grade: mean for grade, mean, is_given in means if is_given},
        "cycle_grades": np.array(scale.live)[rates.shows_cycle].tolist(),
    }
    if not cycle.converged:
        notices.append(Notice("not_converged", "the fit stopped before it met its stopping test"))
    if cycle.at_bound:
        notices.append(Notice("not_identified", "the asset correlation or the persistence lies at a bound"))
    if rates.shows_cycle.sum() == 1:
        message = "one grade alone shows the cycle, so its sampling noise counts as cycle, which overstates the "
        notices.append(Notice("one_grade", message + "asset correlation of a small book"))
    if rates.periods * period.years < _SHORT_YEARS:
        message = f"the default rates span less than {_SHORT_YEARS} years, so their mean may not be the long run's"
        notices.append(Notice("short_history", message))
    return parameters, fit


def _of_rates_alone(rates: RateHistory, scale: Scale, asset_correlation: float, notices: list[Notice]) -> Json:
    if lacking := _named(scale, ~rates.is_given):
        advice = "send a matrix too, or use a scale of the grades that have"
        raise Invalid("missing_column", f"there are no default rates of {lacking}; {advice}")
    message = "without a matrix survivors keep their grade, so the long PDs of good grades are far too low"
    notices.append(Notice("no_migration", message))
    thresholds = special.ndtri(rates.means).clip(-FURTHEST, FURTHEST)
    return {"link": "default_probit", "intercepts": (thresholds / np.sqrt(1 - asset_correlation)).tolist()}


def _of_matrix(
    rows: Floats, rates: RateHistory | None, scale: Scale, period: Period, keeps_exits: bool, notices: list[Notice]
) -> Json:
    matrix = without_exits(rows)
    if rates:
        matrix[:-1] = _with_mean_rates(matrix[:-1], rates)
        rows = _with_mean_rates(rows, rates)
        finding = f"the matrix was taken to be of one {period}, and gives the migration"
        grades = _named(scale, rates.means > 0)
        notices.append(Notice("mean_rates", f"{finding}; the mean default rates replace its PDs of {grades}"))
    parameters: Json = {"matrix": matrix.tolist()}
    if rows[:, -1].any():
        notices.append(exit_notice(matrix, rows, scale, period, kept=keeps_exits))
    if keeps_exits:
        parameters["hazard_factors"] = exit_factors(matrix, rows, period).model_dump()
    return parameters


def _with_mean_rates(rows: Floats, rates: RateHistory) -> Floats:
    """Put each mean rate above zero in the default column of the live grades' `rows`, and scale the rest to fit."""
    default = len(rows)
    pds = np.where(rates.means > 0, rates.means, rows[:, default])
    others = np.delete(rows, default, axis=1)
    if not others.any(axis=1).all():
        raise Invalid("invalid_matrix", "a row of the matrix has no survivors, so it cannot take a mean default rate")
    scaled: Floats = others * ((1 - pds) / others.sum(axis=1))[:, None]
    return np.insert(scaled, default, pds, axis=1)


def _named(scale: Scale, is_chosen: Bools) -> str:
    return ", ".join(np.array(scale.live)[is_chosen])
