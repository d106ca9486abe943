"""Upload rating events and counts."""

from datetime import date
from functools import partial
from typing import cast

import numpy as np
import polars as pl

from app.core.errors import Conflict, Notice, plural
from app.core.schema import Date
from app.intake.formats.files import open_table
from app.intake.histories.priors import require_known_priors
from app.intake.options import Rows
from app.intake.readers.counts import CountOptions, read_counts
from app.intake.readers.events import EventOptions, read_events
from app.intake.readers.snapshots import with_withdrawals
from app.ratings.counting import EVENT_COLUMNS, obligors_of
from app.ratings.history import NO_DEFAULTS, count_tables
from app.ratings.periods import Period, to_date, to_day
from app.ratings.snapshots import snapshot_notices
from app.service.common.clock import require_past, today
from app.service.common.idempotency import IdempotentRequest
from app.service.ledger.batches import Batch, BatchAnswer, write_batch
from app.service.ledger.deriving import apply_events, restate_counts
from app.service.ledger.spellings import with_stored_spellings
from app.service.ledger.through import Through
from app.store import derived, ledger, models, portfolios
from app.store.portfolios import Portfolio
from app.store.postgres.database import Database

_SNAPSHOT_DAYS = 400  # Looking back this far keeps the cost of a daily upload constant.
_LONG_AGO = -(10**6)  # A day before any rating.
_PERIODS_NAMED = 5  # An error names at most this many periods.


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
    """Read a file of rating events, and add it to a portfolio's ledger as one batch."""
    with database.read() as connection:
        portfolio = portfolios.get(connection, name)
    require_events(portfolio)
    require_past(options.through)
    if options.through and (not data or data.isspace()):
        data = b"[]"
    # The table gets no name, so that a large file's cells are freed before its events are stored.
    rows = read_events(open_table(data, options, portfolio.scale), portfolio.scale, options, today())
    request = IdempotentRequest.of(key, "events", data, options)
    work = partial(_add_events, rows=rows, options=options)
    return write_batch(database, portfolio.id, request, work, dry_run=options.dry_run)


def upload_counts(
    database: Database, name: str, data: bytes, options: CountUpload, key: str | None = None
) -> BatchAnswer:
    """Read a file of counts by period, and add it to a portfolio's ledger as one batch."""
    with database.read() as connection:
        portfolio = portfolios.get(connection, name)
    period = portfolio.period
    if period is None:
        raise Conflict("holds_events", f'portfolio "{name}" holds events; for counts, create one with a `period`')
    table = open_table(data, options, portfolio.scale)
    rows, layout = read_counts(table, portfolio.scale, period, options, today())
    request = IdempotentRequest.of(key, "counts", data, options)
    work = partial(_add_counts, rows=rows, period=period, layout=layout, replace=options.replace)
    return write_batch(database, portfolio.id, request, work, dry_run=options.dry_run)


def require_events(portfolio: Portfolio) -> None:
    """Refuse a portfolio that holds counts."""
    if portfolio.period is not None:
        detail = f'portfolio "{portfolio.name}" holds counts by {portfolio.period}, so it has no events or obligors'
        raise Conflict("holds_counts", detail)


def _add_events(batch: Batch, rows: Rows, options: EventUpload) -> None:
    """Store events, merge them into their obligors' histories, and move `through`."""
    connection = batch.connection
    rows = with_stored_spellings(connection, batch.portfolio, rows)
    if options.missing == "withdrawn":
        all_stored = derived.events_of(connection, batch.portfolio, obligors=None)
        rows = with_withdrawals(rows, all_stored, batch.portfolio.scale.default)
    uploaded = rows.frame.select(*EVENT_COLUMNS)
    stored = derived.events_of(connection, batch.portfolio, obligors_of(uploaded))
    require_known_priors(rows, stored)
    # Neither join is needed when all the obligors are new, as in a large first upload.
    matched = unchanged = 0
    if stored.height:
        pairs = uploaded.join(stored, on=["obligor", "day"], suffix="_stored")
        matched = pairs.height
        unchanged = int((pairs["grade"] == pairs["grade_stored"]).sum())
    batch.report_rows(rows, added=uploaded.height - matched, unchanged=unchanged, corrected=matched - unchanged)
    batch_id = batch.record("events", through=options.through)
    ledger.add_events(connection, batch.portfolio, batch_id, rows.frame)

    merged = uploaded
    if stored.height:
        kept = stored.join(uploaded, on=["obligor", "day"], how="anti")
        merged = pl.concat([kept, uploaded]).sort("obligor", "day")
    batch.portfolio, batch.changed_day = apply_events(connection, batch.portfolio, old=stored, new=merged)

    last_event = to_date(cast(int, uploaded["day"].max())) if uploaded.height else None
    through = Through(batch.portfolio.through, batch.portfolio.through_stated)
    through = through.after_upload(options.through, last_event)
    batch.update(through=through.day, through_stated=through.stated)

    if through.day:
        batch.notices += _through_notices(uploaded, through.day, stated=options.through)
    if last_event:
        batch.notices += _short_step_notices(batch, last_event)
        # Only a built-in scale has a name.
        if batch.portfolio.scale.name and not _has_defaults(batch):
            batch.notices.append(NO_DEFAULTS)


def _through_notices(uploaded: pl.DataFrame, through: date, stated: date | None) -> list[Notice]:
    """Warn of a `stated` day that did not become `through`, and of events that lie after `through`."""
    notices = []
    if stated and stated < through:
        message = f"through stays at {through}: an upload never moves it back, but PUT .../through can"
        notices.append(Notice("through_not_moved", message))
    if waiting := int((uploaded["day"] > to_day(through)).sum()):
        message = f"stored {plural(waiting, 'event')} after {through}, to be counted once a later `through` is stated"
        notices.append(Notice("after_through", message))
    return notices


def _short_step_notices(batch: Batch, last_event: date) -> list[Notice]:
    """Warn if the recent ratings are snapshots that lie further apart than an active model's period."""
    active = models.active_versions(batch.connection, batch.portfolio)
    if not active:
        return []
    shortest = min((Period(version.period) for version in active), key=lambda period: period.years)
    history = derived.history(batch.connection, batch.portfolio)
    notices = snapshot_notices(history, shortest, since=to_day(last_event) - _SNAPSHOT_DAYS)
    return [notice for notice in notices if notice.code == "step_too_short"]


def _has_defaults(batch: Batch) -> bool:
    years = derived.tallies_from(batch.connection, batch.portfolio, Period.YEAR, Period.YEAR.number(_LONG_AGO))
    return bool(years.cells[:, :, batch.portfolio.scale.default].any())


def _add_counts(batch: Batch, rows: Rows, period: Period, layout: str, replace: bool) -> None:
    """Store counts. Refuse those that differ from the stored ones of their period, unless they may `replace` them."""
    portfolio = batch.portfolio
    frame = rows.frame
    if frame.height and portfolio.layout not in (None, layout):
        detail = f'portfolio "{portfolio.name}" holds counts of {portfolio.layout}, and these are of {layout}'
        raise Conflict("other_layout", detail)
    uploaded = count_tables(frame, portfolio.scale.size)
    stored = derived.tallies_at(batch.connection, portfolio, period, pl.Series(uploaded.numbers))
    differing = np.intersect1d(uploaded.minus(stored).numbers, stored.numbers)
    if len(differing) and not replace:
        labels = ", ".join(period.label(int(number)) for number in differing[:_PERIODS_NAMED])
        if len(differing) > _PERIODS_NAMED:
            labels += ", ..."
        raise Conflict("period_differs", f"different counts are stored for {labels}; pass replace=true to correct them")

    row_periods = frame["number"].to_numpy()
    if layout == "defaults":
        # Each row of the file became two cells, one in each half of the frame.
        row_periods = row_periods[: frame.height // 2]
    matched = int(np.isin(row_periods, stored.numbers).sum())
    corrected = int(np.isin(row_periods, differing).sum())
    batch.report_rows(rows, added=len(row_periods) - matched, unchanged=matched - corrected, corrected=corrected)
    cures = {str(number): list(each) for number, each in rows.cures.items()} if rows.cures else None
    batch_id = batch.record("counts", layout=layout if frame.height else None, cures=cures)
    ledger.add_counts(batch.connection, portfolio, batch_id, frame)
    if frame.height:
        batch.portfolio, batch.changed_day = restate_counts(batch.connection, portfolio, int(uploaded.numbers[0]))
