"""The rating that an obligor held before a row: a prior rating, or a period's opening one.

A move counts only if the rating that it leaves has a date. That comes from a column or from the row's period. Failing
both, the obligor must be known to have held the rating, from the file or from earlier uploads.
"""

import numpy as np
import polars as pl

from app.core.errors import Invalid, Notice, plural
from app.intake.cells.contents import Contents, is_blank, unexplained
from app.intake.cells.dates import read_label
from app.intake.cells.grades import read_grades
from app.intake.cells.words import Meaning
from app.intake.histories.listing import DAY, EVENT_COLUMNS, GRADE, NEVER, Listing, before
from app.intake.options import Rows
from app.intake.table import ROW, Column, by_distinct
from app.ratings.periods import Period
from app.ratings.scales import WITHDRAWN

_FIRST_RATING = Meaning("new, new rating, initial, first, unrated, no rating, neu, erstrating, nouveau, nuevo, 新規")
_PRIOR = pl.col("prior")
_PRIOR_DAY = pl.col("prior_day")


def _means_none(text: str) -> bool:
    return is_blank(text) or _FIRST_RATING.is_all_of(text)


def repeats_ratings(listing: Listing, contents: Contents) -> bool:
    """Return whether a column always holds the rating of the obligor's previous row, over several moves."""
    priors = pl.lit(read_grades(listing.with_cells(contents)["cell"], listing.scale))
    repeats = priors == before(GRADE)
    return bool(listing.rows.select(repeats.all() & ((repeats & (priors != GRADE)).sum() > 1)).item())


def repeats_days(listing: Listing, contents: Contents) -> bool:
    """Return whether a column always holds the date of the obligor's previous row."""
    try:
        repeats = pl.lit(listing.days_in(contents)) == before(DAY)
    except Invalid:
        return False
    return bool(listing.rows.select(repeats.all() & repeats.any()).item())


def prior_events(
    listing: Listing, priors: Contents, dates: Contents | None, are_opening: bool
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the events that the prior ratings add, and the rows whose prior rating has no date.

    Those rows have the prior rating for their own.
    """
    label = priors.column.label
    rows = listing.with_cells(priors)
    rows = rows.with_columns(prior=read_grades(rows["cell"], listing.scale))
    is_unknown = _PRIOR.is_null() & ~pl.lit(by_distinct(rows["cell"], _means_none, pl.Boolean))
    listing.faults.remove(rows, is_unknown, label, "cell", listing.scale.complaint)

    if dates:
        days = listing.checked_days_in(dates)
        rows = rows.with_columns(prior_day=pl.when(pl.lit(days) < NEVER).then(days))
        why = "the prior rating is dated after the rating that follows it"
        listing.faults.remove(rows, _PRIOR_DAY > DAY, dates.column.label, "cell", why)
    else:
        rows = rows.with_columns(prior_day=_period_starts(listing, rows, are_opening))
    rows = rows.filter(_PRIOR != WITHDRAWN)
    is_dated = (_PRIOR_DAY < DAY).fill_null(False)

    as_events = {"rating": pl.col("cell"), "grade": _PRIOR}
    events = rows.filter(is_dated).with_columns(day=_PRIOR_DAY, **as_events).select(EVENT_COLUMNS)
    _require_agreement(listing, events, label)
    events = events.join(listing.rows, on=["obligor", "day"], how="anti", maintain_order="left")
    if events.height:
        listing.notices.append(Notice("implied_events", f'added {plural(events.height, "rating")} from "{label}"'))
    undated = rows.filter(~is_dated, _PRIOR.ne_missing(GRADE))
    return events, undated.with_columns(**as_events).select(EVENT_COLUMNS)


def _period_starts(listing: Listing, rows: pl.DataFrame, are_opening: bool) -> pl.Series:
    """Return the last day before each row's period, if the prior ratings are of that day. Otherwise all are null.

    An opening rating is. A "previous" one may be from before the last change, so the rows must bear it out.
    """
    unknown = pl.repeat(None, rows.height, dtype=pl.Int32, eager=True)
    period = _period_of(listing)
    if period is None:
        return unknown
    starts = pl.Series(period.first_day(period.number(rows["day"].to_numpy().astype(np.int64))) - 1, dtype=pl.Int32)
    if are_opening:
        return starts
    agrees = rows.select((before(GRADE) == _PRIOR).filter(before(DAY) == starts).drop_nulls()).to_series()
    return starts if len(agrees) and agrees.all() else unknown


def _period_of(listing: Listing) -> Period | None:
    """Return the length of the periods that the rows are of: as their labels say, or as a run of their ends shows."""
    if listing.dates is None or not listing.rows.height:
        return None
    if label := read_label(listing.dates.sample[0]):
        return label.period
    days = listing.rows["day"].unique().sort().to_numpy().astype(np.int64)
    for period in (Period.YEAR, Period.QUARTER, Period.MONTH):
        numbers = period.number(days)
        if (period.first_day(numbers + 1) - 1 == days).all() and (np.diff(numbers) == 1).any():
            return period
    return None


def _require_agreement(listing: Listing, events: pl.DataFrame, label: str) -> None:
    """Note as faults the prior ratings that differ from every rating which the file gives for their day."""
    listed = listing.rows.drop_nulls("grade")
    same_day = events.join(listed, on=["obligor", "day"], how="semi")
    differing = same_day.join(listed, on=["obligor", "day", "grade"], how="anti")
    why = f"is not the rating that another row gives for that day; correct one, or give ignore={label}"
    listing.faults.remove(differing, GRADE.is_not_null(), label, "rating", lambda text: f'"{text}" {why}')


def require_closing(listing: Listing, openings: Contents, exits: list[pl.DataFrame]) -> None:
    """Note as faults the rows that open in a live grade and close with nothing, unless one of the `exits` is theirs."""
    rows = listing.with_cells(openings).filter(GRADE.is_null())
    for events in exits:
        rows = rows.join(events, on=ROW, how="anti")
    is_live = listing.is_live(pl.lit(read_grades(rows["cell"], listing.scale)))
    why = "this opening rating has no closing one; write NR if it was withdrawn"
    listing.faults.remove(rows, is_live, openings.column.label, "cell", why)


def without_known(undated: pl.DataFrame, events: pl.DataFrame) -> pl.DataFrame:
    """Return the undated prior ratings that their obligors hold in none of the `events` up to that row's day."""
    first_held = events.group_by("obligor", "grade").agg(first_day=DAY.min())
    known = pl.col("first_day") <= DAY
    return (
        undated.join(first_held, on=["obligor", "grade"], how="left").filter(~known.fill_null(False)).drop("first_day")
    )


def require_known_priors(rows: Rows, stored: pl.DataFrame | None) -> None:
    """Refuse a file with a move from a rating that has no date, neither in it nor among the `stored` events."""
    undated = rows.undated_priors
    if undated is not None and stored is not None:
        undated = without_known(undated, stored)
    if undated is None or not undated.height:
        return
    line, obligor, rating = undated.sort(ROW).select(ROW, "obligor", "rating").row(0)
    finding = f'says on line {line} that "{obligor}" moved from {rating}, but not since when it had that rating'
    remedies = "name the column of those dates with columns=prior_date:Column", "send the earlier ratings first"
    raise unexplained(
        Column(rows.reading.columns["prior_rating"], "0"), f"{finding}, so the move cannot count", *remedies
    )
