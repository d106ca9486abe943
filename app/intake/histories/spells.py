"""Ratings that hold from a start to an end."""

from dataclasses import replace

import polars as pl

from app.core.errors import Invalid, Notice, plural
from app.intake.cells.contents import Contents
from app.intake.histories.listing import DAY, EVENT_COLUMNS, IS_LAST, NEVER, Listing, after
from app.ratings.periods import to_date, to_day
from app.ratings.scales import WITHDRAWN

_END = pl.col("end")


def chains(listing: Listing, contents: Contents) -> bool:
    """Return whether a column's dates are mostly those on which the obligor's next row begins, or the day before."""
    try:
        rows = listing.rows.with_columns(end=listing.days_in(contents))
    except Invalid:
        return False
    meets = (after(DAY) - _END).is_between(0, 1) & (_END > DAY)
    followed = (~IS_LAST).sum()
    leaves_only_gaps = (_END.is_between(DAY + 1, after(DAY)).sum() == followed) & meets.any()
    return bool(rows.select((2 * meets.sum() > followed) | ((2 * meets.sum() == followed) & leaves_only_gaps)).item())


def with_ends(listing: Listing, contents: Contents) -> Listing:
    """Give each row its `end`, which is NEVER for a spell that is still open."""
    rows = listing.with_cells(contents).with_columns(end=listing.checked_days_in(contents))
    rows = rows.with_columns(end=pl.when(to_day(listing.today) >= _END).then(_END).otherwise(NEVER))
    why = "is before the day on which this rating begins"
    listing.faults.remove(rows, _END < DAY, contents.column.label, "cell", lambda text: f'the end "{text}" {why}')
    return replace(listing, rows=rows.filter(_END >= DAY).drop("cell"))


def ends_of_spells(listing: Listing, contents: Contents, exits: list[pl.DataFrame]) -> pl.DataFrame:
    """Return a withdrawal for each live rating that ends with none beginning by the next day.

    If no spell is open and several end on the last day of all, that is where the records stop. They are then affirmed
    on that day.
    """
    rows = listing.rows
    is_lone = listing.is_live() & (_END < NEVER) & ~(after(DAY) <= _END + 1).fill_null(False)
    lone = rows.filter(is_lone).with_columns(day=_END)
    for events in exits:  # Another column has said why these ended.
        lone = lone.join(events, on=["obligor", "day"], how="anti")
    last_day = rows.select(_END.max()).item()
    running = lone.filter(last_day == _END)
    if running.height < 2:
        running = running.clear()
    else:
        message = f"{running.height:,} ratings end on {to_date(last_day)} and none later, so they were taken to go on"
        listing.notices.append(Notice("records_end", message))
        lone = lone.filter(last_day != _END)
    if lone.height:
        message = f'"{contents.column.label}" ends {plural(lone.height, "rating")} with none after; read as withdrawn'
        listing.notices.append(Notice("implied_events", message))
    return pl.concat([running, lone.with_columns(**listing.as_grade(WITHDRAWN))]).select(EVENT_COLUMNS)
