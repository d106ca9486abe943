"""Upload rating events and counts."""

from typing import cast

import numpy as np
import polars as pl

from app.core.errors import Conflict, Notice, plural
from app.intake.formats.files import open_table
from app.intake.options import Rows
from app.intake.readers.counts import CountOptions, read_counts
from app.intake.readers.events import EventOptions, read_events
from app.intake.readers.snapshots import with_withdrawals
from app.ratings.counting import EVENT_COLUMNS, obligors_of
from app.ratings.history import NO_DEFAULTS, count_tables
from app.ratings.periods import Period, to_date, to_day
from app.ratings.snapshots import snapshot_notices
from app.service.common.clock import require_past, today
from app.service.common.fields import Date
from app.service.common.idempotency import IdempotentRequest
from app.service.ledger.batches import Batch, BatchAnswer, write_batch
from app.service.ledger.deriving import apply_events, restate_counts
from app.service.ledger.through import Through
from app.store import derived, ledger, models, portfolios
from app.store.portfolios import Portfolio
from app.store.postgres.database import Database

_SNAPSHOT_DAYS = 400  # Looking back this far keeps the cost of a daily upload constant.


class EventUpload(EventOptions):
    through: Date | None = None
    """The day up to which ratings are complete. State it every day, even with no rows."""
    dry_run: bool = False
    """Answer as if the batch were stored, and store nothing."""


class CountUpload(CountOptions):
    replace: bool = False
    """Let these counts replace different ones that are stored for the same periods."""
    dry_run: bool = False
    """Answer as if the batch were stored, and store nothing."""


def upload_events(
    database: Database, name: str, data: bytes, options: EventUpload, key: str | None = None
) -> BatchAnswer:
    with database.read() as connection:
        portfolio = portfolios.get(connection, name)
    require_events(portfolio)
    require_past(options.through)
    if options.through and (not data or data.isspace()):
        data = b"[]"
    rows = read_events(open_table(data, options, portfolio.scale), portfolio.scale, options, today())
    sent = IdempotentRequest.of(key, "events", data, options)
    return write_batch(database, portfolio.id, sent, lambda batch: _add_events(batch, rows, options), options.dry_run)


def upload_counts(
    database: Database, name: str, data: bytes, options: CountUpload, key: str | None = None
) -> BatchAnswer:
    with database.read() as connection:
        portfolio = portfolios.get(connection, name)
    period = portfolio.period
    if period is None:
        raise Conflict("holds_events", f'portfolio "{name}" holds events; for counts, create one with a `period`')
    table = open_table(data, options, portfolio.scale)
    rows, layout = read_counts(table, portfolio.scale, period, options, today())
    sent = IdempotentRequest.of(key, "counts", data, options)
    return write_batch(
        database,
        portfolio.id,
        sent,
        lambda batch: _add_counts(batch, rows, period, layout, options.replace),
        options.dry_run,
    )


def require_events(portfolio: Portfolio) -> None:
    if portfolio.period is not None:
        detail = f'portfolio "{portfolio.name}" holds counts by {portfolio.period}, so it has no events or obligors'
        raise Conflict("holds_counts", detail)


def _add_events(batch: Batch, rows: Rows, options: EventUpload) -> None:
    stated = options.through
    if options.missing == "withdrawn":
        stored = derived.events_of(batch.connection, batch.portfolio, None)
        rows = with_withdrawals(rows, stored, batch.portfolio.scale.default)
    sent = rows.frame.select(*EVENT_COLUMNS)
    old = derived.events_of(batch.connection, batch.portfolio, obligors_of(sent))
    met = (sent if old.height else sent.clear()).join(old, on=["obligor", "day"], suffix="_stored")
    same = int((met["grade"] == met["grade_stored"]).sum())
    batch.take(rows, added=sent.height - met.height, unchanged=same, corrected=met.height - same)
    last_event = to_date(cast(int, sent["day"].max())) if sent.height else None
    id = batch.record("events", through=stated)
    ledger.add_events(batch.connection, batch.portfolio, id, rows.frame)

    new = (
        pl.concat([old.join(sent, on=["obligor", "day"], how="anti"), sent]).sort("obligor", "day")
        if old.height
        else sent
    )
    batch.portfolio, batch.changed_day = apply_events(batch.connection, batch.portfolio, old, new)
    through = Through(batch.portfolio.through, batch.portfolio.through_stated).after_upload(stated, last_event)
    batch.update(through=through.day, through_stated=through.stated)

    if through.day and stated and stated < through.day:
        message = f"through stays at {through.day}: an upload never moves it back, but PUT .../through can"
        batch.notices.append(Notice("through_not_moved", message))
    if through.day and (waiting := int((sent["day"] > to_day(through.day)).sum())):
        message = (
            f"stored {plural(waiting, 'event')} after {through.day}, to be counted once a later `through` is stated"
        )
        batch.notices.append(Notice("after_through", message))
    if last_event and (active := models.active_versions(batch.connection, batch.portfolio)):
        shortest = min((Period(version.period) for version in active), key=lambda period: period.years)
        history = derived.history(batch.connection, batch.portfolio)
        found = snapshot_notices(history, shortest, since=to_day(last_event) - _SNAPSHOT_DAYS)
        batch.notices += [notice for notice in found if notice.code == "step_too_short"]
    if sent.height and batch.portfolio.scale.name:
        years = derived.tallies_from(batch.connection, batch.portfolio, Period.YEAR, Period.YEAR.number(-(10**6)))
        if not years.cells[:, :, batch.portfolio.scale.default].any():
            batch.notices.append(NO_DEFAULTS)


def _add_counts(batch: Batch, rows: Rows, period: Period, layout: str, replace: bool) -> None:
    portfolio, frame = batch.portfolio, rows.frame
    if frame.height and portfolio.layout not in (None, layout):
        detail = f'portfolio "{portfolio.name}" holds counts of {portfolio.layout}, and these are of {layout}'
        raise Conflict("other_layout", detail)
    sent = count_tables(frame, portfolio.scale.size)
    stored = derived.tallies_at(batch.connection, portfolio, period, pl.Series(sent.numbers))
    differing = np.intersect1d(sent.minus(stored).numbers, stored.numbers)
    if len(differing) and not replace:
        labels = ", ".join(period.label(int(number)) for number in differing[:5]) + (
            ", ..." if len(differing) > 5 else ""
        )
        raise Conflict("period_differs", f"different counts are stored for {labels}; pass replace=true to correct them")

    numbers = frame["number"].to_numpy()[: frame.height // (2 if layout == "defaults" else 1)]
    met, corrected = int(np.isin(numbers, stored.numbers).sum()), int(np.isin(numbers, differing).sum())
    batch.take(rows, added=len(numbers) - met, unchanged=met - corrected, corrected=corrected)
    ledger.add_counts(
        batch.connection, portfolio, batch.record("counts", layout=layout if frame.height else None), frame
    )
    if frame.height:
        batch.portfolio, batch.changed_day = restate_counts(batch.connection, portfolio, int(sent.numbers[0]))
