"""Rating events: rows of obligor, date and rating."""

from datetime import date as Date
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from app.core.errors import Invalid
from app.core.schema import Label
from app.intake.cells.columns import has, pick
from app.intake.cells.contents import Contents
from app.intake.cells.dates import with_days, within_range
from app.intake.cells.grades import grades_read, read_grades
from app.intake.cells.ids import read_ids, without_bad_ids
from app.intake.cells.kinds import require_one, require_one_term
from app.intake.costs import OBLIGOR_BYTES
from app.intake.histories.accounting import Account, account_for, rows_that_speak
from app.intake.histories.listing import POSITION, Listing
from app.intake.histories.survey import ROLES, Survey, survey, with_found_roles
from app.intake.options import ColumnOptions, Handling, Reading, Rows
from app.intake.readers.misdirected import naming_other_kinds
from app.intake.readers.snapshots import dated_columns, require_one_layout, unpivoted
from app.intake.shapes.split_dates import DATE_PARTS
from app.intake.table import ROW, Faults, Table, by_distinct, coded, require_some, skipped
from app.ratings.scales import NO_RATING, WITHDRAWN, Scale, normalise_symbol

_MAIN_ROLES = ("obligor", "date", "rating")


class EventOptions(ColumnOptions):
    lists = ("events",)
    layouts = (_MAIN_ROLES,)
    optional_roles = (*ROLES, *DATE_PARTS)

    obligor: Label | None = None
    """The column of obligors, if its name is unusual."""
    date: Label | None = None
    """The column of dates, likewise."""
    rating: Label | None = None
    """The column of ratings, likewise."""
    same_day: Literal["worst", "last", "reject"] = "worst"
    """Which of an obligor's different ratings on one date to keep."""
    invalid: Handling = "reject"
    missing: Literal["unchanged", "withdrawn"] = "unchanged"
    """`withdrawn` takes each date of the file as a whole snapshot, and withdraws the obligors that it lacks."""

    @property
    def chosen(self) -> dict[str, str | None]:
        named = super().chosen
        return named | {role: getattr(self, role) or named.get(role) for role in _MAIN_ROLES}


class _Picked(NamedTuple):
    """The cells that a table's events are read from."""

    rows: pl.DataFrame
    """The texts of each `obligor`, `date` and `rating`. Those of a wide table have their `day` already."""
    names: dict[str, str]
    date_format: str | None
    dates: Contents | None
    """The column of dates, unless the table is wide or has no other column that needs a look."""
    others: Survey


def read_events(table: Table, scale: Scale, options: EventOptions, today: Date) -> Rows:
    """Read events into a frame of obligor, day, rating and grade, one row an obligor and day, sorted by both."""
    if options.missing == "withdrawn" and options.invalid == "skip":
        raise Invalid(
            "invalid_request", "a skipped row would withdraw its obligor, so missing=withdrawn needs invalid=reject"
        )
    with naming_other_kinds(table, "events", scale):
        rows, names, date_format, dates, others = _picked(table, scale, options, today)
    wide = "day" in rows.columns
    faults = Faults()
    notices = list(table.notices)
    rows_read = rows.height
    has_rows = table.frame.height > 0
    form = table.form
    cost = table.cost
    del table  # Each column of text is let go once it is read, since a large file would not fit twice.

    ratings, codes = coded(rows["rating"])
    means_no_rating = by_distinct(ratings, lambda text: normalise_symbol(text) in NO_RATING, pl.Boolean)
    rows = rows.with_columns(grade=read_grades(ratings, scale).gather(codes))
    rows = rows.with_columns(unrated=pl.col("grade").is_null() & means_no_rating.gather(codes))
    silent = rows["unrated"]
    for speaking in rows_that_speak(others):
        silent &= ~speaking.gather(rows[POSITION])
    if silent.any():
        notices.append(skipped("no_rating", "with an empty or N/A rating", rows.filter(silent)))
        rows = rows.filter(~silent)
    if wide:
        rows = within_range(rows, "date", names["date"], today, faults)
    else:
        rows, date_format = with_days(rows, "date", names["date"], options.date_format, today, faults)
    is_unknown = pl.col("grade").is_null() & ~pl.col("unrated")
    rows = faults.remove(rows, is_unknown, names["rating"], "rating", scale.complaint)
    rows = rows.drop("date", "unrated")

    obligors, codes, id_notices = read_ids(rows["obligor"])
    notices += id_notices
    cost.charge(len(obligors) * OBLIGOR_BYTES)
    rows = rows.with_columns(code=codes)
    # Each id is tried once, and the rows only if one fails.
    if without_bad_ids(obligors.to_frame("id").with_row_index(ROW), "id", "", Faults()).height < len(obligors):
        rows = without_bad_ids(rows, "obligor", names["obligor"], faults)

    if options.same_day == "reject":
        clash = pl.col("grade").n_unique().over("code", "day") > 1
        rows = faults.remove(
            rows, clash, names["obligor"], "obligor", lambda id: f'"{id}" has two ratings on this date'
        )
    rows = rows.drop("obligor").rename({"code": "obligor"})
    account = Account(rows, implied=rows.clear(), undated_priors=None, columns={})
    if others and rows.height:
        if options.invalid == "reject":
            faults.refuse()  # The other columns are not judged by a part of the rows.
        account = account_for(Listing(rows, scale, options.date_format, dates, today, faults, notices), others)
    rows = account.listed
    notices += faults.settle(options.invalid)

    kept, overruled = _one_a_day(rows, scale, options.same_day)
    if overruled.height:
        reason = f"whose obligor has another rating on that date, keeping the {options.same_day}"
        notices.append(skipped("same_day", reason, overruled))
    events = kept
    if account.implied.height:
        events = pl.concat([kept, account.implied.select(kept.columns)]).sort("obligor", "day")
    if has_rows:
        require_some(events, notices, faults)

    def with_ids(frame: pl.DataFrame) -> pl.DataFrame:
        return frame.with_columns(obligor=obligors.gather(frame["obligor"]))

    return Rows(
        with_ids(events).select("obligor", "day", "rating", "grade"),
        Reading(
            **form,
            layout="wide" if wide else "long",
            columns=names | account.columns,
            date_format=date_format,
            grades=grades_read(scale, ratings),
            rows=rows_read,
        ),
        repeated=rows.height - kept.height - overruled.height,
        skipped=rows_read - rows.height + overruled.height,
        notices=notices,
        faults=faults.first,
        listed_days=kept["day"].unique() if account.implied.height else None,
        undated_priors=None if account.undated_priors is None else with_ids(account.undated_priors),
    )


def _picked(table: Table, scale: Scale, options: EventOptions, today: Date) -> _Picked:
    require_one(table, "agency", "several_agencies")
    chosen = options.chosen
    dated = [column for column in dated_columns(table) if Contents.of(table, column).sample]
    if not dated:
        table = with_found_roles(table, scale, chosen)
    is_long = chosen["date"] or chosen["rating"] or (has(table, "date") and has(table, "rating"))
    date_format = None
    if is_long or not (dated or (dated_columns(table) and not has(table, "rating"))):
        rows, names = pick(table, {role: chosen[role] for role in _MAIN_ROLES})
        used = [column for column in table.columns if column.name in names.values()]
        dates = next((Contents.of(table, column) for column in used if column.name == names["date"]), None)
        positions = pl.int_range(rows.height, dtype=pl.UInt32, eager=True)
    else:
        rows, names, date_format = unpivoted(table, scale, chosen["obligor"], options.date_format, today)
        used = [*dated, *(table.matching([names["obligor"]]) or table.columns[:1])]
        dates = None
        positions = table.frame[ROW].search_sorted(rows[ROW])

    others = survey(table, used, names, scale, chosen)
    others = require_one_layout(table, others, scale, is_wide=dates is None)
    require_one_term(others.categories)
    if others:
        rows = rows.with_columns(positions.alias(POSITION))
    return _Picked(rows, names | dict(table.date_parts), date_format, dates if others else None, others)


def _one_a_day(rows: pl.DataFrame, scale: Scale, keep: str) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the rows that hold, in order, and one for each other grade that they overrule. Obligors are codes here."""
    # One integer sorts much faster than several columns. Its low byte ranks a day's rows: default is worse than
    # withdrawn, which is worse than any live grade. To keep the last, the stable sort alone ranks them.
    obligor_day = pl.col("obligor").cast(pl.Int64) * 2**20 + (pl.col("day") - pl.col("day").min())
    sort_key = obligor_day * 2**8
    if keep != "last":
        sort_key += pl.col("grade").replace({scale.default: scale.size, WITHDRAWN: scale.default})
    keys = rows.select(sort_key).to_series().to_numpy()
    order = np.argsort(keys, kind="stable")
    last_of_day = np.diff(keys[order] >> 8, append=-1) != 0
    kept = rows.drop(ROW)[order[last_of_day]]
    others = rows[order[~last_of_day]]
    if not others.height:
        return kept, others
    event = ["obligor", "day", "grade"]
    return kept, others.join(kept, on=event, how="anti").unique(event, keep="first")
