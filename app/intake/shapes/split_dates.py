"""Dates that are split over columns: a year, and beside it a quarter, or a month and perhaps a day."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import polars as pl

from app.intake.cells.columns import candidates
from app.intake.cells.contents import Contents, is_date, unexplained
from app.intake.cells.dates import read_label
from app.intake.cells.months import month_number
from app.intake.cells.words import DAY, MONTH, QUARTER, YEAR, Meaning
from app.intake.formats.headers import Expected
from app.intake.table import Table, by_distinct
from app.ratings.periods import Period

DATE_PARTS = ("month", "quarter")
"""The roles by which a user names such a column, if its name is unusual."""
_TIME_ROLES = ("date", "period", "time")
_FISCAL = Meaning("fiscal, fy, financial, *geschaftsjahr, wirtschaftsjahr, exercice, *年度")
_OTHER_PART = Meaning("week, wk, kw, *woche, semaine, semana, half, semest*, halbjahr, hy, mmdd, ddmm, 週, 半期")
# These belong to the obligor or the loan, and do not date the row.
_OTHER_EVENT = Meaning(
    "birth, found*, incorporat*, orig*, vintage, matur*, fye, issue, end, since, on book*, tenor, term, age, default*"
)
_PERIOD_END = Meaning("month end*, quarter end*, end of month, end of quarter")
_VAGUE_YEAR = Meaning("y, fy, cohort, kohorte, cohorte, exercice, ejercicio, esercizio, 年度")
# Beside these words "month" still dates the row. Beside others, as in "payment day" or "sales (m)", it need not.
_OF_THE_ROW = Meaning(
    "rating, snapshot, report*, observation, obs, as, of, the, calendar, cal, effective, action, event, ref*, data",
    "period, date, end*, no, nr, num, number, name, id, year, month, quarter, de, du, del",
)
_SPELLED_OUT = Meaning("month, quarter, *monat, *quartal, mois, trimestre")
_DATE = Meaning("date")
_PERIOD = Meaning("period, periode, periodo")
_NUMBER = re.compile(r"([0-9]{1,2})(?:\.0|[月日])?")
_QUARTER = re.compile(r"(?i)[QTK]? ?0?([1-4])(?:\.0|(?:\.|st|nd|rd|th)? ?(?:Q\w*)?)")
_NUMERALS = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII")
_ROMAN = {numeral: n + 1 for n, numeral in enumerate(_NUMERALS)}


def with_joined_dates(table: Table, expected: Expected) -> Table:
    """Write the whole date or period into the year's column, and take its other parts out of the table."""
    roles = [role for role in _TIME_ROLES if expected.has_role(role)]
    year = _year_column(table, roles, expected) if roles else None
    if year is None:
        return table
    others = [
        Contents.of(table, column)
        for column in table.columns
        if column != year.column and (_PERIOD_END.is_all_of(column.name) or not _OTHER_EVENT.is_in(column.name))
    ]
    has_month = _period_of(year) is Period.MONTH
    named = {
        part: Contents.of(table, table.named(name, part)) for part in DATE_PARTS if (name := expected.chosen.get(part))
    }
    month, quarter = named.get("month"), named.get("quarter")
    if not (named or has_month):
        month = _part(others, year, MONTH, _month, is_plain=month_number) or _numbered_months(others)
        quarter = None if month else _part(others, year, QUARTER, _quarter, is_plain=_is_named_quarter)
    day = None
    if has_month or month:
        day = _part(others, year, DAY, _day) or _part(others, year, _DATE, _day)
    for each in others:
        is_unread_end = _PERIOD_END.is_all_of(each.name) and not (
            has_month or month or quarter or each.holds_dates or each.is_flag
        )
        is_part = (_OTHER_PART.is_in(each.name) and not each.is_flag) or is_unread_end
        if is_part and each.mostly(lambda text: re.search("[0-9]", text)) and not day:
            raise unexplained(each.column, "divides the year in a way that cannot be read", "give each row a date")

    if not (has_month or month or quarter):
        _require_no_part(others, expected)

    parts = {"month": (month, _month, "-{:02}"), "quarter": (quarter, _quarter, "-Q{}"), "day": (day, _day, "-{:02}")}
    text = by_distinct(year.cells, _plain_label, pl.String)
    joined = {}
    for part, (contents, read, form) in parts.items():
        if contents is None:
            continue
        if not named and (_FISCAL.is_in(year.name) or year.mostly(_FISCAL.is_in)):
            finding = "divides a fiscal year, whose start is not known"
            raise unexplained(contents.column, finding, "give each row a date")
        text += by_distinct(contents.cells, _writer(read, form), pl.String)
        joined[part] = contents.column
    if not joined:
        roles = [role for role in roles if not candidates(table, role)]
    table = table.without(joined.values())
    return replace(
        table,
        frame=table.frame.with_columns(text.alias(year.column.place)) if joined else table.frame,
        roles=dict.fromkeys(roles, year.column.place) | dict(table.roles),
        date_parts={part: column.name for part, column in joined.items()},
    )


def _require_no_part(columns: list[Contents], expected: Expected) -> None:
    """Refuse the likes of "review month", which may or may not be the month of the row's year."""
    for each in columns:
        if _SPELLED_OUT.is_in(each.name) and not each.is_flag and each.sample and all(map(_month, each.sample)):
            part = "month" if MONTH.is_in(each.name) else "quarter"
            remedy = f'call it "{part}"' if expected.has_role("time") else f"say so with columns={part}:{each.name}"
            raise unexplained(each.column, "could be a part of the year", remedy)


def _year_column(table: Table, roles: list[str], expected: Expected) -> Contents | None:
    """Return the column of years, or of years with months, unless another column dates the rows."""
    chosen = [table.named(name, role) for role in roles if (name := expected.chosen.get(role))]
    named = [column for role in roles for column in candidates(table, role)]
    years = [column for column in table.columns if YEAR.is_in(column.name) and not _OTHER_EVENT.is_in(column.name)]
    years = years or [column for column in table.columns if _VAGUE_YEAR.is_all_of(column.name)]
    columns = [Contents.of(table, column) for column in dict.fromkeys(chosen or [*named, *years])]
    if any(is_date(text) for each in columns for text in each.cells.head(3)):
        return None
    labelled = [each for each in columns if _period_of(each) is not None]
    labelled = [each for each in labelled if each.column in named] or labelled
    if len(labelled) != 1 or _period_of(labelled[0]) is Period.QUARTER:
        return None
    return labelled[0]


def _period_of(contents: Contents) -> Period | None:
    """Return the length of the periods that most of a column's cells name, if they name any."""
    periods = Counter(label.period for label in map(read_label, contents.sample) if label)
    return next((period for period, times in periods.items() if 2 * times > len(contents.sample)), None)


def _part(
    columns: list[Contents],
    year: Contents,
    name: Meaning,
    read: Callable[[str], int | None],
    is_plain: Callable[[str], object] = lambda text: False,
) -> Contents | None:
    """Return the column with one part of the date. Bare numbers need its `name`, and the likes of "Mar" do not."""
    found = [each for each in columns if each.mostly(is_plain) or (_is_called(each, name, year) and each.mostly(read))]
    if len(found) > 1 and len({tuple(by_distinct(each.cells, read, pl.Int8).head(1000)) for each in found}) > 1:
        raise unexplained(found[1].column, f'could be the same part of the date as "{found[0].name}"')
    return found[0] if found else None


def _is_called(contents: Contents, part: Meaning, year: Contents) -> bool:
    """Return whether a column is named for a part of the date, as "review month" is beside "review year"."""
    words = set(part.other_words(contents.name)) - set(YEAR.other_words(year.name))
    return part.is_in(contents.name) and all(map(_OF_THE_ROW.is_all_of, words))


def _numbered_months(columns: list[Contents]) -> Contents | None:
    """Return a column of "periods" that are months: M01 and so on, or numbers beyond those of quarters."""
    for each in columns:
        if not (_PERIOD.is_all_of(each.name) and each.mostly(_month)):
            continue
        if any(text.startswith("M") or (_month(text) or 0) > 4 for text in each.sample):
            return each
    return None


def _writer(read: Callable[[str], int | None], form: str) -> Callable[[str], str]:
    """Write a part as it follows the year. One that cannot be read is marked, so that its row is refused."""
    return lambda text: form.format(number) if (number := read(text)) else f" ({text})"


def _plain_label(text: str) -> str:
    return label.period.label(label.number) if (label := read_label(text)) else text


def _number(text: str, largest: int) -> int | None:
    match = _NUMBER.fullmatch(text)
    return int(match[1]) if match and 1 <= int(match[1]) <= largest else None


def _month(text: str) -> int | None:
    return _number(text.removeprefix("M").removeprefix("P"), 12) or month_number(text) or _ROMAN.get(text)


def _day(text: str) -> int | None:
    return _number(text, 31)


def _quarter(text: str) -> int | None:
    match = _QUARTER.fullmatch(str(_ROMAN.get(text, text)))
    return int(match[1]) if match else None


def _is_named_quarter(text: str) -> bool:
    return "Q" in text.upper() and _quarter(text) is not None
