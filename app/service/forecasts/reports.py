"""Reports on a model: contagion, and the evidence for its index."""

import math
from datetime import date
from itertools import islice
from typing import Literal

from app.core.errors import Conflict, Invalid
from app.core.schema import Strict, absent
from app.forecasting import reports
from app.modelling.capabilities import (
    HasIndexLink,
    HasIntensities,
    on_exact_engine,
)
from app.modelling.family import Model
from app.ratings.observations import Observations
from app.ratings.periods import to_date, to_day
from app.service.common.fields import Span
from app.service.common.paging import Page, PageQuery
from app.service.common.tables import Record, Tabular
from app.service.models.as_of import AsOfQuery, ModelAsOf, Provenance
from app.store.postgres.database import Database

Strength = Literal["bare mention", "positive", "strong", "very strong"]
# The Bayes factors from which Kass and Raftery (1995) use each word.
_STRENGTHS: dict[Strength, float] = {"very strong": 150, "strong": 20, "positive": 3, "bare mention": 1}


class ContagionQuery(AsOfQuery, Span, PageQuery):
    pass


class Jump(Strict):
    date: date
    """The last day of the period."""
    grade: str
    """That the obligors defaulted from."""
    defaults: int
    before: dict[str, float]
    """Each grade's default intensity, per year."""
    after: dict[str, float]


class ContagionAnswer(Page[Jump], Provenance):
    pass


class BayesFactorQuery(AsOfQuery):
    by_date: bool = False
    """Add the factors as they stood at the end of each period."""


class DatedBayesFactor(Strict):
    as_of: date
    log_bayes_factor: float
    against_random_walk: float


class BayesFactorAnswer(Provenance, Tabular):
    index: str
    returns: int
    log_bayes_factor: float
    """For an index that follows the factor, against one that follows a factor of its own, up to `ratings_through`."""
    bayes_factor: float | None
    """Null where it is too large for a number."""
    favours: Literal["index", "no index"]
    strength: Strength
    against_random_walk: float
    """The log Bayes factor against an index that follows no factor at all."""
    by_date: list[DatedBayesFactor] | None = absent()

    def records(self) -> list[Record]:
        latest = self.model_dump(include={"log_bayes_factor", "against_random_walk"})
        return [each.model_dump() for each in self.by_date or [DatedBayesFactor(as_of=self.ratings_through, **latest)]]


def contagion(database: Database, name: str, model_name: str, query: ContagionQuery) -> ContagionAnswer:
    model, observations, provenance = open_report(database, name, model_name, query, HasIntensities, "contagion")
    period = model.period
    live = model.scale.live
    first = query.first(tuple[int, int], (period.first_whole(to_day(query.start or date(1900, 1, 1))), 0))
    last = period.last_whole(to_day(query.end or provenance.ratings_through))
    wanted = (
        jump
        for jump in reports.contagion(model, observations.between(observations.first, last))
        if (jump.number, jump.grade) >= first
    )
    jumps, cursor = query.cut(list(islice(wanted, query.limit + 1)), lambda jump: (jump.number, jump.grade))
    items = [
        Jump(
            date=to_date(period.last_day(jump.number)),
            grade=live[jump.grade],
            defaults=jump.defaults,
            before=dict(zip(live, jump.before.tolist(), strict=True)),
            after=dict(zip(live, jump.after.tolist(), strict=True)),
        )
        for jump in jumps
    ]
    return ContagionAnswer(**dict(provenance), items=items, next_cursor=cursor)


def bayes_factor(database: Database, name: str, model_name: str, query: BayesFactorQuery) -> BayesFactorAnswer:
    model, observations, provenance = open_report(database, name, model_name, query, HasIndexLink, "Bayes factor")
    if model.inputs.index is None:
        raise Conflict("no_such_report", f'model "{model_name}" follows no index, so it has no Bayes factor for one')
    observations = observations.between(observations.first, model.period.number(to_day(provenance.ratings_through)))
    if not observations.index_gap.any():
        raise Invalid("no_index_data", f'series "{model.inputs.index}" has no return in the periods that have ratings')
    by_period = reports.index_evidence(model, observations).T.tolist()
    log, against_random_walk = by_period[-1]
    by_date = (
        DatedBayesFactor(as_of=to_date(model.period.last_day(number)), log_bayes_factor=one, against_random_walk=other)
        for number, (one, other) in enumerate(by_period, observations.first)
    )
    return BayesFactorAnswer(
        **dict(provenance),
        index=model.inputs.index,
        returns=int((observations.index_gap > 0).sum()),
        log_bayes_factor=log,
        bayes_factor=math.exp(log) if log < 700 else None,
        favours="index" if log > 0 else "no index",
        strength=next(word for word, least in _STRENGTHS.items() if abs(log) >= math.log(least)),
        against_random_walk=against_random_walk,
        by_date=list(by_date) if query.by_date else None,
    )


def open_report(
    database: Database, name: str, model_name: str, query: AsOfQuery, capability: type, report: str
) -> tuple[Model, Observations, Provenance]:
    """Reports compare states that differ by little, so they use the model without Monte Carlo error."""
    with database.read() as connection:
        view = ModelAsOf.open(connection, name, model_name, query)
        if not isinstance(view.model, capability):
            raise Conflict("no_such_report", f"the family {view.version.family} has no {report} report")
        return on_exact_engine(view.model), view.observed(), view.provenance()
