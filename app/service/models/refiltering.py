"""Keep each active model's stored state up to date."""

from datetime import date

import sqlalchemy as sa

from app.modelling.family import Model
from app.modelling.filtering import resume_filter
from app.ratings.feed import FAR_FUTURE, Feed
from app.ratings.periods import to_day
from app.store import checkpoints, derived, models, series
from app.store.models import Version
from app.store.portfolios import Portfolio


def refilter_all(
    connection: sa.Connection, portfolio: Portfolio, changed_day: int, following: str | None = None
) -> None:
    """Replay active models, or those `following` a series, from the period of a change. The portfolio is locked."""
    for version in models.active_versions(connection, portfolio):
        model = version.build(portfolio.scale)
        if following is None or following in model.inputs.names:
            checkpoints.forget(connection, version, model.period.number(changed_day))
            catch_up(connection, portfolio, version, model)


def catch_up(connection: sa.Connection, portfolio: Portfolio, version: Version, model: Model) -> None:
    """Filter a version from its latest checkpoint to the end of the data, and store the new checkpoints."""
    feed = Feed(derived.history(connection, portfolio), series.reader(connection), model.period, model.inputs)
    if (day := feed.last_day()) is not None:
        last = model.period.number(day)
        start = checkpoints.latest(connection, version, model, last)
        checkpoints.extend(connection, version, model, resume_filter(model, feed, start, last))


def require_index(connection: sa.Connection, name: str) -> None:
    """Refuse a series as an index unless all its closes are positive."""
    read_closes = series.reader(connection)
    read_closes(name, to_day(date(1900, 1, 1)), FAR_FUTURE).require_positive(name)
