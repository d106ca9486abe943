"""Rating events: rows of obligor, date and rating."""

from datetime import date as Date
from typing import Literal

import polars as pl

from app.intake.columns import ids, pick
from app.intake.dates import with_days
from app.intake.files import FileOptions, Handling, Reading, Rows, require_one_agency, settle, skipped
from app.intake.table import ROW, Faults, Table, by_distinct
from app.ratings.scales import NO_RATING, WITHDRAWN, Scale, fold
from app.schema import Label

MAX_ID_LENGTH = 200


class EventOptions(FileOptions):
    obligor: Label | None = None
    """The column of obligors, if its name is unusual."""
    date: Label | None = None
    """The column of dates, likewise."""
    rating: Label | None = None
    """The column of ratings, likewise."""
    same_day: Literal["worst", "last", "reject"] = "worst"
    """Which of an obligor's different ratings on one date to keep."""
    invalid: Handling = "reject"

    @property
    def chosen(self) -> dict[str, str | None]:
        return {"obligor": self.obligor, "date": self.date, "rating": self.rating}


def read_events(table: Table, scale: Scale, options: EventOptions, today: Date) -> Rows:
    """The frame has obligor, day, rating and grade, one row an obligor and day, sorted by both."""
    require_one_agency(table)
    rows, names = pick(table, options.chosen)
    faults, notices = Faults(), list(table.notices)
    rows = rows.with_columns(ids(pl.col("obligor")))

    rows = rows.with_columns(grade=by_distinct(rows["rating"], scale.read, pl.Int16))
    unrated = rows["grade"].is_null() & by_distinct(rows["rating"], lambda text: fold(text) in NO_RATING, pl.Boolean)
    if unrated.any():
        notices.append(skipped("no_rating", "with an empty or N/A rating", rows.filter(unrated)))
        rows = rows.filter(~unrated)
    rows, date_format = with_days(rows, "date", names["date"], options.date_format, today, faults)
    rows = faults.remove(rows, pl.col("grade").is_null(), names["rating"], "rating", scale.complaint)
    unusable = ~pl.col("obligor").str.len_chars().is_between(1, MAX_ID_LENGTH) | pl.col("obligor").str.contains(
        r"\p{Cc}"
    )
    why = f"an obligor's id has 1 to {MAX_ID_LENGTH} characters, on one line"
    rows = faults.remove(rows, unusable, names["obligor"], "obligor", why)

    if options.same_day == "reject":
        clash = pl.col("grade").n_unique().over("obligor", "day") > 1
        rows = faults.remove(
            rows, clash, names["obligor"], "obligor", lambda id: f'"{id}" has two ratings on this date'
        )
    notices += settle(faults, options.invalid)

    # Default is worse than withdrawn, which is worse than any live grade.
    severity = pl.col("grade").replace({scale.default: scale.size, WITHDRAWN: scale.default})
    ordered = rows.sort("obligor", "day", *([] if options.same_day == "last" else [severity]), ROW)
    last = (pl.col("obligor").ne_missing(pl.col("obligor").shift(-1))) | pl.col("day").ne_missing(
        pl.col("day").shift(-1)
    )
    kept = ordered.filter(last)
    cell = ["obligor", "day", "grade"]
    overruled = ordered.filter(~last).join(kept, on=cell, how="anti").unique(cell, keep="first")
    if overruled.height:
        reason = f"whose obligor has another rating on that date, keeping the {options.same_day}"
        notices.append(skipped("same_day", reason, overruled))
    return Rows(
        kept.select("obligor", "day", "rating", "grade"),
        Reading(**table.form, columns=names, date_format=date_format, rows=table.frame.height),
        repeated=rows.height - kept.height - overruled.height,
        skipped=table.frame.height - rows.height + overruled.height,
        notices=notices,
        faults=faults.first,
    )
