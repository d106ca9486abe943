"""The rows that a file lists, in the order of each obligor's history."""

from dataclasses import dataclass, field, replace
from datetime import date

import polars as pl

from app.core.errors import Invalid, Notice
from app.intake.cells.contents import Contents, is_blank
from app.intake.cells.dates import EARLIEST, read_days
from app.intake.cells.labels import last_day_of
from app.intake.cells.words import Meaning
from app.intake.table import ROW, Faults, by_distinct, coded
from app.ratings.periods import to_day
from app.ratings.scales import WITHDRAWN, Scale

POSITION = "position"
"""The column that holds each row's position in the table."""
OBLIGOR = pl.col("obligor")
DAY = pl.col("day")
GRADE = pl.col("grade")
CELL = pl.col("cell")
EVENT_COLUMNS = (ROW, "obligor", "day", "rating", "grade")
IS_FIRST = (OBLIGOR.shift(1) != OBLIGOR).fill_null(True)
IS_LAST = (OBLIGOR.shift(-1) != OBLIGOR).fill_null(True)
NEVER = 10**7
"""A day after every other."""
_SAMPLE_ROWS = 30_000
_STILL_OPEN = Meaning(
    "open, open ended, current, present, ongoing, active, now, today, to date, infinity",
    "offen, laufend, aktuell, heute, unbefristet, en cours, actuel, vigente, actual, in corso, heden, 現在",
)


def before(value: pl.Expr) -> pl.Expr:
    """Return a value on the obligor's previous row, or null."""
    return pl.when(~IS_FIRST).then(value.shift(1))


def after(value: pl.Expr) -> pl.Expr:
    """Return a value on the obligor's next row, or null."""
    return pl.when(~IS_LAST).then(value.shift(-1))


@dataclass(frozen=True)
class Listing:
    rows: pl.DataFrame
    """EVENT_COLUMNS and POSITION, with obligors as codes. The grade is null on a row that tells only of an exit."""
    scale: Scale
    date_format: str | None
    dates: Contents | None
    """The column that dates the rows, unless the table has a column for each date."""
    today: date
    faults: Faults
    notices: list[Notice] = field(default_factory=list)

    def in_order(self) -> "Listing":
        return replace(self, rows=self.rows.sort("obligor", "day", POSITION))

    def sample(self) -> "Listing":
        """Return the whole histories of enough obligors to judge a column by, in order."""
        step = self.rows.height // _SAMPLE_ROWS
        return replace(self, rows=self.rows.filter(OBLIGOR % step == 0) if step > 1 else self.rows).in_order()

    def with_cells(self, contents: Contents) -> pl.DataFrame:
        """Return the rows with their `cell` in another column."""
        return self.rows.with_columns(cell=contents.cells.gather(self.rows[POSITION]))

    def is_live(self, grade: pl.Expr = GRADE) -> pl.Expr:
        return grade.is_between(0, self.scale.default - 1).fill_null(False)

    def as_grade(self, grade: int) -> dict[str, pl.Expr]:
        """Return the columns of a row that is in default, or withdrawn."""
        rating = "NR" if grade == WITHDRAWN else self.scale.grades[grade]
        return {"rating": pl.lit(rating), "grade": pl.lit(grade, pl.Int16)}

    def days_in(self, contents: Contents) -> pl.Series:
        """Return each row's day in another column, or null. The likes of 9999-12-31 and "open" mean never."""
        distinct, codes = coded(contents.cells.gather(self.rows[POSITION]))
        days = self._read(distinct)
        is_placeholder = (days <= to_day(EARLIEST) + 1) | distinct.str.contains(r"9999|^0[-0./ :]*$")
        is_open = by_distinct(
            distinct.zip_with(days.is_null(), distinct.str.head(0)), _STILL_OPEN.is_all_of, pl.Boolean
        )
        return days.set(is_placeholder.fill_null(False) | is_open, NEVER).gather(codes)

    def checked_days_in(self, contents: Contents) -> pl.Series:
        """Return the same, and note as faults the cells that are neither dates nor empty."""
        rows = self.with_cells(contents).with_columns(other_day=self.days_in(contents))
        is_unread = pl.col("other_day").is_null() & ~pl.lit(by_distinct(rows["cell"], is_blank, pl.Boolean))
        why = "is not a date that can be read; write YYYY-MM-DD or give date_format"
        self.faults.remove(rows, is_unread, contents.column.label, "cell", lambda text: f'"{text}" {why}')
        return rows["other_day"]

    def _read(self, texts: pl.Series) -> pl.Series:
        """Read dates beside those of the rows, which may be all that tells the order of day and month."""
        try:
            days, _ = read_days(texts, self.date_format)
        except Invalid:
            if self.dates is None:
                raise
            days, _ = read_days(pl.concat([texts, self.dates.cells.unique().alias(texts.name)]), self.date_format)
        days = days.head(len(texts))
        unread = texts.zip_with(days.is_null(), pl.repeat("", len(texts), eager=True))
        return days.fill_null(by_distinct(unread, last_day_of, pl.Int32))
