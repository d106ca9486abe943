"""Tell what kind of file a user has sent, from the names and the contents of its columns.

Each kind has its own reader, which finds a header and undoes a layout in its own way. So the file is opened as each
reader would open it. This only chooses the reader, which may still refuse the file.
"""

from collections.abc import Mapping
from datetime import date
from typing import Any, Literal

import polars as pl

from app.core.errors import Invalid
from app.core.schema import parse
from app.intake.cells.columns import candidates, has
from app.intake.cells.contents import Contents, is_date_or_period, unused
from app.intake.cells.dates import read_days, read_headers
from app.intake.cells.labels import read_label
from app.intake.cells.numbers import read_numbers
from app.intake.cells.words import Meaning
from app.intake.formats.files import open_table
from app.intake.options import FileOptions
from app.intake.readers.counts import layout_of
from app.intake.readers.default_rates import is_horizon
from app.intake.readers.exposures import ExposureOptions
from app.intake.readers.panels import with_time_column
from app.intake.readers.scenarios import SCENARIO
from app.intake.readers.snapshots import dated_columns
from app.intake.readers.sniffing import RatingOptions
from app.intake.readers.squares import Square
from app.intake.readers.tapes.names import is_name_of, may_be_name_of
from app.intake.readers.ticks import TickOptions
from app.intake.table import Table
from app.ratings.periods import to_day
from app.ratings.scales import BUILT_IN, Scale

FileKind = Literal["ratings", "counts", "series", "scenarios", "tape", "matrix", "default_rates"]

_HISTORY = Meaning("actual*, histor*, observed, realised, realized, outturn, ist, reel, 実績")
_SUPPOSED = Meaning(
    "base, baseline, base case, adverse, severe, severely adverse, stress, stressed, upside, downside",
    "optimistic, pessimistic, forecast, projection, prognose",
)
_MOST_ROW_SUM = 101
"""A published row in percent sums to 100, but for rounding."""


def options_for(reader: type[FileOptions], options: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of the options that a reader knows."""
    return {name: value for name, value in options.items() if name in reader.model_fields}


def recognise(data: bytes, options: Mapping[str, Any], scale: Scale, today: date) -> FileKind:
    """Return the kind of a file, or refuse one that is of none. Its ratings may be on the `scale` or an agency's."""
    problems: list[Invalid] = []

    def opened(reader: type[FileOptions], on_scale: Scale | None) -> Table | None:
        try:
            return open_table(data, parse(reader, options_for(reader, options), "option"), on_scale).with_blanks()
        except Invalid as problem:
            problems.append(problem)
            return None

    rating_options = parse(RatingOptions, options_for(RatingOptions, options), "option")
    of_ratings = opened(RatingOptions, scale)
    if of_ratings and (kind := _kind_by_grade(of_ratings, rating_options, scale)):
        return kind
    has_ratings = of_ratings is not None and _has_dated_ratings(of_ratings, scale)
    if of_ratings and has_ratings and not _may_be_loans(of_ratings):
        return "ratings"
    if (of_loans := opened(ExposureOptions, scale)) and _is_tape(of_loans, scale):
        return "tape"
    if has_ratings or any(rating_options.chosen.values()):
        return "ratings"
    of_series = opened(TickOptions, None)
    if of_series and (kind := _kind_by_date(of_series, options, today)):
        return kind
    if of_ratings and has(of_ratings, "obligor") and _has_dates(of_ratings):
        return "ratings"  # Their reader says which column it lacks.
    if (table := of_ratings or of_series or of_loans) is None:
        raise problems[0]
    raise _unknown(table)


def _unknown(table: Table) -> Invalid:
    finding = f"its columns are {table.listed()}" if table.frame.height else "it has no rows below a header"
    detail = (
        f"the file does not look like ratings, counts, a series or a loan tape: {finding}. Ratings need an obligor, a "
        "date and a rating; a series needs a number for each date; and a tape needs an exposure and a grade or a PD. "
        "If it is one of these, say which `kind`, and name its columns"
    )
    return Invalid("unknown_kind", detail)


def _kind_by_grade(table: Table, options: RatingOptions, scale: Scale) -> FileKind | None:
    """Recognise the tables that have a row or a column for each grade."""
    if not table.names:
        return None
    square = None if has(table, "to") else Square.of(table)
    if square and not has(table, "obligors") and _holds_shares(table, square, options):
        return "matrix"
    if layout_of(table, options) and not _has_amounts_by_loan(table, scale):
        return "counts"
    columns = unused(table, [])
    if len(columns) < 3 or not all(each.holds_numbers for each in columns[1:]):
        return None
    first, *figures = columns
    are_times = all(is_horizon(each.name) or is_date_or_period(each.name) for each in figures)
    if are_times and (has(table, "rating") or _holds_grades(first, scale)):
        return "default_rates"
    grades = [each for each in figures if _is_grade(each.name, scale)]
    return "default_rates" if first.mostly(is_date_or_period) and 2 * len(grades) > len(figures) else None


def _holds_shares(table: Table, square: Square, options: FileOptions) -> bool:
    cells = [table.frame[column.place] for column in square.targets]
    if not cells:
        return False
    try:
        numbers = pl.DataFrame(read_numbers(cells, options.decimal, table.separator).values)
    except Invalid:  # The reader of counts says what is wrong with them.
        return False
    has_fractions = numbers.select(pl.any_horizontal(pl.all() % 1 > 0).any()).item()
    return bool(has_fractions and (numbers.sum_horizontal() <= _MOST_ROW_SUM).all())


def _has_amounts_by_loan(table: Table, scale: Scale) -> bool:
    """A tape's flag `defaulted` has the name of a count, but flags no more than one loan."""
    defaults = [Contents.of(table, column) for column in candidates(table, "defaults")]
    return any(each.is_flag for each in defaults) and not has(table, "obligors") and _is_tape(table, scale)


def _is_grade(text: str, scale: Scale) -> bool:
    return any(each.read(text) is not None for each in (scale, BUILT_IN["letter"]))


def _holds_grades(contents: Contents, scale: Scale) -> bool:
    return not contents.holds_numbers and contents.mostly(lambda text: _is_grade(text, scale))


def _has_grades(table: Table, scale: Scale) -> bool:
    is_named = has(table, "rating") or any(is_name_of("grade", name) for name in table.names)
    return is_named or any(_holds_grades(each, scale) for each in unused(table, []))


def _has_dates(table: Table) -> bool:
    return has(table, "date") or bool(dated_columns(table)) or any(each.holds_dates for each in unused(table, []))


def _has_dated_ratings(table: Table, scale: Scale) -> bool:
    return _has_dates(table) and _has_grades(table, scale)


def _has_figures(table: Table, role: str) -> bool:
    def is_named(name: str) -> bool:
        return is_name_of(role, name) or (role == "exposure" and may_be_name_of(role, name))

    named = (each for each in unused(table, []) if is_named(each.name))
    return any(each.mostly(lambda text: any(map(str.isdigit, text))) for each in named)


def _may_be_loans(table: Table) -> bool:
    """Amounts beside dated ratings are those of loans, unless obligors are followed from date to date.

    An obligor's loans may each have their own date too, so an LGD or a maturity settles it.
    """
    if not _has_figures(table, "exposure") or len(dated_columns(table)) > 1:
        return False
    obligors, dates = candidates(table, "obligor"), candidates(table, "date")
    if not obligors or not dates or _has_figures(table, "lgd") or _has_figures(table, "maturity"):
        return True
    is_followed = dates[0].cell.n_unique().over(obligors[0].place) > 1
    return not table.frame.select(is_followed.any()).item()


def _is_tape(table: Table, scale: Scale) -> bool:
    if not _has_figures(table, "exposure"):
        return False
    has_risk = _has_grades(table, scale) or _has_figures(table, "pd") or _has_figures(table, "lgd")
    has_names = has(table, "obligor") or has(table, "loan")
    return has_risk or (has_names and has(table, "exposure") and not _has_dates(table))


def _kind_by_date(table: Table, options: Mapping[str, Any], today: date) -> FileKind | None:
    """Recognise numbers by date, and tell history from scenarios."""
    try:
        table, time = with_time_column(table, options.get("time") or _date_beside_clock(table))
    except Invalid:
        return None
    table = table.filter(time.cell != "")  # So that a remark below the rows names no scenario.
    others = unused(table, [time])
    if not any(each.holds_numbers for each in others) or candidates(table, "obligor", vague=False):
        return None
    if any(map(_names_scenarios, others)):
        return "scenarios"
    dates = Contents.of(table, time)
    if _days_ahead(dates, options.get("date_format"), today) > 1:  # A single one is more likely a slip.
        return "scenarios"
    may_repeat = has(table, "series") or has(table, "clock") or has(table, "value")
    return "series" if may_repeat or 2 * dates.cells.n_unique() > len(dates.cells) else None


def _names_scenarios(contents: Contents) -> bool:
    """A column that is headed as one of scenarios may hold any names. Under another header, they must be usual ones."""
    if SCENARIO.is_in(contents.name):
        return not all(map(_HISTORY.is_in, contents.sample))
    return any(map(_SUPPOSED.is_all_of, contents.values))


def _date_beside_clock(table: Table) -> str | None:
    """Return the name of the column of dates, where another holds the times of day."""
    clocks = candidates(table, "clock")
    dates = [column for column in candidates(table, "time") if column not in clocks]
    return dates[0].label if clocks and len(dates) == 1 else None


def _days_ahead(dates: Contents, date_format: str | None, today: date) -> int:
    """Count the different days that are too late for a series."""
    read = read_headers if dates.mostly(read_label) else read_days
    try:
        days, _ = read(dates.cells, date_format)
    except Invalid:  # The reader of series says what is wrong with them.
        return 0
    return days.filter(days > to_day(today) + 1).n_unique()
