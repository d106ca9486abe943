"""Ratings as periodic snapshots: tables with a column per date, and obligors that go missing."""

import re
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from app.core.errors import Invalid, Notice, plural
from app.core.limits import require_within
from app.intake.cells.columns import has, pick
from app.intake.cells.contents import Contents, unexplained
from app.intake.cells.dates import looks_dated, read_headers
from app.intake.cells.grades import read_grades
from app.intake.histories.survey import Survey
from app.intake.options import Rows
from app.intake.table import COLUMN, Column, Table, refusal
from app.ratings.periods import to_date, to_day
from app.ratings.scales import WITHDRAWN, Scale

_ROLE_WORD = re.compile(r"(?i)^(rating|grade|格付け?)[\W_]*(as of|at|on)?\W*|[\W_]*(rating|grade)$")
_FEWEST_TO_JUDGE = 10
_LEAST_KEPT = 0.2


def dated_columns(table: Table) -> list[Column]:
    return [column for column in table.columns if looks_dated(_ROLE_WORD.sub("", column.name))]


def unpivoted(
    table: Table, scale: Scale, obligor: str | None, date_format: str | None, today: date
) -> tuple[pl.DataFrame, dict[str, str], str | None]:
    """Return a row for each filled cell under a date, the names of the columns, and the format of the dates.

    A column that is labelled with a month, a quarter or a year holds the ratings at its end.
    """
    dated = dated_columns(table)
    for column in dated:
        if column.place in table.unusable:
            raise table.unusable[column.place]
    filled = table.frame.select(pl.sum_horizontal((column.cell != "").sum() for column in dated)).item()
    require_within("max_rows", filled, "the table has more than {} ratings")
    table.cost.charge(table.cost.of_table(filled, columns=3, text_bytes=0))
    texts = [_ROLE_WORD.sub("", column.name) for column in dated]
    header_days, format_read = read_headers(pl.Series(texts), date_format)
    column_of_day: dict[int, Column] = {}
    for column, day in zip(dated, header_days, strict=True):
        if day is None:
            raise _bad_header(table, column, "is not a date that can be read; write YYYY-MM-DD or give date_format")
        if day > to_day(today) + 1 and (table.frame[column.place] != "").any():
            raise _bad_header(table, column, "lies in the future")
        if column_of_day.setdefault(day, column) is not column:
            raise _bad_header(table, column, f'has the same date as "{column_of_day[day].name}"')
    if not (obligor or table.names[0] or has(table, "obligor")):  # A pivot table leaves its corner empty.
        table = replace(table, names=["obligor", *table.names[1:]])
    obligors, names = pick(table, {"obligor": obligor})
    parts = (
        obligors.with_columns(
            pl.lit(column.name).alias(COLUMN),
            rating=table.frame[column.place],
            date=pl.lit(column.name),
            day=pl.lit(day, pl.Int32),
        ).filter(pl.col("rating") != "")
        for day, column in column_of_day.items()
    )
    span = f"{dated[0].name} to {dated[-1].name}"
    return pl.concat(parts), names | {"date": span, "rating": span}, format_read


def require_one_layout(table: Table, others: Survey, scale: Scale, is_wide: bool) -> Survey:
    """Refuse ratings that a table's layout has no date for. Return the survey of what is left to judge."""
    if not is_wide:
        for column in dated_columns(table):
            if column in (each.column for each in (*others.ratings, *others.categories)) and _holds_ratings(
                table, column, scale
            ):
                remedy = "remove the column of dates or of ratings to read such columns instead"
                raise unexplained(column, "holds ratings of its own date, in a table with a row for each date", remedy)
        return others

    dated = dated_columns(table)
    snapshots = [read_grades(table.frame[column.place].fill_null(""), scale) for column in dated]
    surveyed = [*others.ratings, *others.categories, *filter(None, [others.roles.get("prior_rating")])]
    for each in surveyed:
        if not _holds_ratings(table, each.column, scale):
            continue
        if re.search(r"\d", each.name):
            raise _bad_header(table, each.column, "holds ratings, but is not a date; rename or remove it")
        grades = read_grades(each.cells, scale)
        is_repeated = pl.any_horizontal(pl.lit(grades.eq_missing(snapshot)) for snapshot in snapshots)
        if each not in others.categories and not pl.select((is_repeated | grades.is_null()).all()).item():
            raise unexplained(each.column, "holds ratings without a date", "name it by their date")
    roles = {role: each for role, each in others.roles.items() if not role.startswith("prior")}
    if end := roles.pop("end", None):  # The row is a whole history, so its end is the obligor's.
        roles["withdrawal by end"] = end
    return replace(others, roles=roles, ratings=[])


def _holds_ratings(table: Table, column: Column, scale: Scale) -> bool:
    return Contents.of(table, column).holds_ratings(scale)


def with_withdrawals(rows: Rows, stored: pl.DataFrame | None, default: int) -> Rows:
    """Take each date of the file as a whole snapshot, and withdraw whoever holds a live grade then and is not in it.

    `stored` are the portfolio's earlier events, so that snapshots can come one at a time.
    """
    listings = rows.frame
    if not listings.height:
        return rows
    days = (listings["day"] if rows.listed_days is None else rows.listed_days).unique().sort().to_numpy()
    # An obligor must be listed again in the first snapshot on or after the day `due`, unless another event comes first.
    events = listings.select("obligor", "day", "grade", due=pl.col("day") + 1)
    if stored is not None:
        kept = stored.join(listings, on=["obligor", "day"], how="anti")
        kept = kept.filter((pl.col("grade") != WITHDRAWN) | ~pl.col("day").is_in(days.tolist()))
        events = pl.concat([events, kept.select("obligor", "day", "grade", due="day")]).sort("obligor", "day")
    never = np.iinfo(np.int32).max
    next_event = pl.when(pl.col("obligor") == pl.col("obligor").shift(-1)).then(pl.col("day").shift(-1))
    next_snapshot = np.append(days, never).astype(np.int32)[np.searchsorted(days, events["due"].to_numpy())]
    withdrawals = (
        events.with_columns(snapshot=next_snapshot)
        .filter(pl.col("grade").is_between(0, default - 1), pl.col("snapshot") < next_event.fill_null(never))
        .select("obligor", day="snapshot", rating=pl.lit("NR"), grade=pl.lit(WITHDRAWN, pl.Int16))
        .unique()
    )
    _require_whole_snapshots(listings, withdrawals)
    notices = list(rows.notices)
    if withdrawals.height:
        message = f"added {plural(withdrawals.height, 'withdrawal')} of obligors missing from a snapshot"
        notices.append(Notice("missing_withdrawn", message))
    return replace(rows, frame=pl.concat([listings, withdrawals]).sort("obligor", "day"), notices=notices)


def _require_whole_snapshots(listings: pl.DataFrame, withdrawals: pl.DataFrame) -> None:
    sizes = listings["day"].value_counts(name="listed").join(withdrawals["day"].value_counts(name="missing"), on="day")
    for day, listed, missing in sizes.sort("day").iter_rows():
        if missing >= _FEWEST_TO_JUDGE and listed < _LEAST_KEPT * missing:
            detail = (
                f"{to_date(day)} lists {plural(listed, 'obligor')} and lacks {missing:,}, "
                "so it is hardly a whole snapshot; send such rows apart, without missing=withdrawn"
            )
            raise Invalid("partial_snapshot", detail)


def _bad_header(table: Table, column: Column, why: str) -> Invalid:
    return refusal(f'the column "{column.name[:60]}" {why}', table.form.get("header_row"), column.name)
