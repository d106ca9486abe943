"""Rating events: rows of obligor, date and rating."""

from datetime import date as Date
from typing import Literal

import numpy as np
import polars as pl

from app.core.errors import Invalid
from app.core.schema import Label
from app.intake.cells.columns import has, mixed_kinds, pick, require_one
from app.intake.cells.dates import with_days, within_range
from app.intake.cells.grades import grades_read, read_grades
from app.intake.cells.ids import ids, without_bad_ids
from app.intake.costs import OBLIGOR_BYTES
from app.intake.options import FileOptions, Handling, Reading, Rows
from app.intake.readers.snapshots import dated_columns, undated_ratings, unpivoted, unread_snapshots
from app.intake.table import ROW, Faults, Table, by_distinct, coded, skipped
from app.ratings.scales import NO_RATING, WITHDRAWN, Scale, normalise_symbol


class EventOptions(FileOptions):
    lists = ("events",)
    layouts = (("obligor", "date", "rating"),)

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
        return {"obligor": self.obligor, "date": self.date, "rating": self.rating}


def read_events(table: Table, scale: Scale, options: EventOptions, today: Date) -> Rows:
    """Read events into a frame of obligor, day, rating and grade, one row an obligor and day, sorted by both."""
    require_one(table, "agency", "several_agencies")
    notices = [*table.notices, *mixed_kinds(table)]
    if options.missing == "withdrawn" and options.invalid == "skip":
        raise Invalid(
            "invalid_request", "a skipped row would withdraw its obligor, so missing=withdrawn needs invalid=reject"
        )
    long = options.date or options.rating or (has(table, "date") and has(table, "rating"))
    wide = not long and bool(dated_columns(table))
    if wide:
        rows, names, date_format = unpivoted(table, scale, options.obligor, options.date_format, today)
        notices += undated_ratings(table, scale, names["obligor"])
    else:
        rows, names = pick(table, options.chosen)
        notices += unread_snapshots(table, scale, names["rating"])
    faults = Faults()
    rows_read = rows.height
    form = table.form
    cost = table.cost
    del table  # Each column of text is let go once it is read, since a large file would not fit twice.

    ratings, codes = coded(rows["rating"])
    rows = rows.with_columns(grade=read_grades(ratings, scale).gather(codes))
    means_no_rating = by_distinct(ratings, lambda text: normalise_symbol(text) in NO_RATING, pl.Boolean)
    unrated = rows["grade"].is_null() & means_no_rating.gather(codes)
    if unrated.any():
        notices.append(skipped("no_rating", "with an empty or N/A rating", rows.filter(unrated)))
        rows = rows.filter(~unrated)
    if wide:
        rows = within_range(rows, "date", names["date"], today, faults)
    else:
        rows, date_format = with_days(rows, "date", names["date"], options.date_format, today, faults)
    rows = faults.remove(rows, pl.col("grade").is_null(), names["rating"], "rating", scale.complaint)
    rows = rows.drop("date")

    obligors, codes = coded(rows["obligor"])
    cost.charge(len(obligors) * OBLIGOR_BYTES)
    if obligors.str.contains(".", literal=True).any():
        obligors, merged = coded(pl.select(ids(pl.lit(obligors))).to_series())
        codes = merged.gather(codes)
    rows = rows.with_columns(code=codes)
    # Each id is tried once, and the rows only if one fails.
    if without_bad_ids(obligors.to_frame("id").with_row_index(ROW), "id", "", Faults()).height < len(obligors):
        rows = without_bad_ids(rows, "obligor", names["obligor"], faults)

    if options.same_day == "reject":
        clash = pl.col("grade").n_unique().over("code", "day") > 1
        rows = faults.remove(
            rows, clash, names["obligor"], "obligor", lambda id: f'"{id}" has two ratings on this date'
        )
    notices += faults.settle(options.invalid)

    rows = rows.drop("obligor").rename({"code": "obligor"})
    kept, overruled = _one_a_day(rows, scale, options.same_day)
    if overruled.height:
        reason = f"whose obligor has another rating on that date, keeping the {options.same_day}"
        notices.append(skipped("same_day", reason, overruled))
    return Rows(
        kept.select(obligors.gather(kept["obligor"]).alias("obligor"), "day", "rating", "grade"),
        Reading(
            **form,
            layout="wide" if wide else "long",
            columns=names,
            date_format=date_format,
            grades=grades_read(scale, ratings),
            rows=rows_read,
        ),
        repeated=rows.height - kept.height - overruled.height,
        skipped=rows_read - rows.height + overruled.height,
        notices=notices,
        faults=faults.first,
    )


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
