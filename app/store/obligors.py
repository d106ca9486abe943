"""List obligors by the grade that each holds on a day, and by how it came to hold it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

import polars as pl
import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY, aggregate_order_by, distinct_on

from app.ratings.periods import to_date, to_day
from app.ratings.scales import WITHDRAWN
from app.store.ledger import holding_events
from app.store.portfolios import Portfolio
from app.store.postgres.bulk import among, as_day
from app.store.tables import events, histories


@dataclass(frozen=True)
class Selection:
    """Which obligors to list, and in what order. Ids settle ties, and are the order unless another is given."""

    obligor: str | None = None
    search: str | None = None
    grades: Collection[int] | None = None
    downgraded_since: date | None = None
    grade_order: Sequence[int] | None = None
    """Every grade and WITHDRAWN, in the order in which to list their obligors."""
    latest_first: bool = False
    """List by `grade_since`."""


@dataclass(frozen=True)
class Standing:
    """An obligor's rating in force, and its last change of grade."""

    obligor: str
    rating: str
    rated_on: date
    grade: int
    grade_since: date
    previous_grade: int | None
    rank: int
    """Its place in the order of a `Selection`, which others may share."""


def page(
    connection: sa.Connection,
    portfolio: Portfolio,
    day: date,
    known_at: datetime | None,
    selection: Selection,
    *,
    start: tuple[int, str] | None,
    limit: int,
) -> list[Standing]:
    """Return the obligors that were rated by a day, from the rank and the id `start`."""
    history = _histories(portfolio, known_at)
    days, grades = history.c.days, history.c.grades
    # Positions in the two arrays count from 1, and position 0 holds null.
    latest = sa.func.width_bucket(sa.cast(to_day(day), sa.Integer), days)
    position = sa.func.generate_series(1, latest).column_valued("position", joins_implicitly=True)
    of_other_grades = sa.select(sa.func.max(position)).where(grades[position] != grades[latest]).correlate(history)
    previous = sa.func.coalesce(of_other_grades.scalar_subquery(), 0)
    grade_since = days[previous + 1]

    conditions = [latest > 0, *_by_id(history.c.obligor, selection)]
    if selection.grades is not None:
        conditions.append(grades[latest].in_(selection.grades))
    if selection.downgraded_since:
        first_day = to_day(selection.downgraded_since)
        conditions.append(days[latest] >= first_day)  # The rest implies this, which spares most rows the search.
        conditions += [grades[previous].between(WITHDRAWN + 1, grades[latest] - 1), grade_since >= first_day]

    ranks: list[sa.ColumnElement[int]] = []
    if selection.grade_order:
        order = sa.cast(list(selection.grade_order), ARRAY(sa.SmallInteger))
        ranks.append(sa.func.array_position(order, grades[latest]))
    elif selection.latest_first:
        ranks.append(-grade_since)
    if start:
        conditions.append(sa.tuple_(*ranks, history.c.obligor) >= (start if ranks else start[1:]))

    rank = (ranks[0] if ranks else sa.literal(0)).label("rank")
    query = sa.select(history.c.obligor, days[latest], grades[latest], grade_since, grades[previous], rank)
    query = query.where(*conditions).order_by(*([rank] if ranks else []), history.c.obligor).limit(limit)
    rows = connection.execute(query).all()
    ratings = _ratings_as_sent(connection, portfolio, day, known_at, [row.obligor for row in rows])
    return [
        Standing(obligor, ratings[obligor], to_date(rated_on), grade, to_date(since), previous_grade, place)
        for obligor, rated_on, grade, since, previous_grade, place in rows
    ]


def _by_id(obligor: sa.ColumnElement[str], selection: Selection) -> list[sa.ColumnElement[bool]]:
    conditions = []
    if selection.obligor is not None:
        conditions.append(obligor == selection.obligor)
    if selection.search:
        # The column's own collation knows the case of ASCII letters only.
        conditions.append(obligor.collate("default").icontains(selection.search, autoescape=True))
    return conditions


def _histories(portfolio: Portfolio, known_at: datetime | None) -> sa.Subquery:
    """Select each obligor's arrays of days and of grades. Those of a past moment are gathered from the ledger."""
    if known_at is None:
        return sa.select(histories).where(histories.c.portfolio_id == portfolio.id).subquery()
    holding = holding_events(portfolio, known_at)

    def by_day(column: sa.ColumnElement[Any]) -> sa.ColumnElement[Any]:
        return sa.func.array_agg(aggregate_order_by(column, holding.c.day), type_=ARRAY(sa.Integer))

    days = by_day(as_day(holding.c.day)).label("days")
    grades = by_day(holding.c.grade).label("grades")
    query = sa.select(holding.c.obligor, days, grades).where(holding.c.grade.is_not(None))
    return query.group_by(holding.c.obligor).subquery()


def _ratings_as_sent(
    connection: sa.Connection, portfolio: Portfolio, day: date, known_at: datetime | None, obligors: list[str]
) -> dict[str, str]:
    is_listed = among(events.c.obligor, pl.Series(obligors, dtype=pl.String))
    holding = holding_events(portfolio, known_at, is_listed, events.c.day <= day)
    query = sa.select(holding.c.obligor, holding.c.rating).where(holding.c.grade.is_not(None))
    latest = query.ext(distinct_on(holding.c.obligor)).order_by(holding.c.obligor, holding.c.day.desc())
    return dict(connection.execute(latest).all())
