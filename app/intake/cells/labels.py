"""Labels of periods, such as 2008, FY08, 3Q2008 and Sep 2008."""

import re
import unicodedata
from datetime import date
from typing import NamedTuple

import polars as pl

from app.core.errors import Invalid
from app.intake.cells.months import month_number
from app.intake.table import key
from app.ratings.periods import Period, to_day

_YEAR = r"(?P<year>[12][0-9]{3})"
_ANY_YEAR = r"(?P<year>[12][0-9]{3}|[0-9]{2})"
_GAP = r"[-/._ ]?['’]?"
_QUARTER = r"(?:q|t|k|qtr|quarter|quartal|trim|trimestre|kw|kwartaal|kwartał|kv|kvartal|кв|квартал)\.?"
_PART = r"(?P<part>[1-4])"
_ORDINAL = r"(?:\.|st|nd|rd|th|er|e|ème|\.?o|°)?"
_MONTH = r"(?P<part>0?[1-9]|1[0-2])"
_NAME = r"(?P<name>[^\W\d_]{3,})\.?"
_FORMS = [
    (period, re.compile(form))
    for period, forms in {
        Period.YEAR: [rf"{_YEAR}(?:\.0|年)?", rf"[fc]y{_GAP}{_ANY_YEAR}", rf"{_YEAR} ?fy"],
        Period.QUARTER: [
            rf"{_YEAR}{_GAP}{_QUARTER} ?{_PART}",
            rf"(?P<year>[0-9]{{2}}){_GAP}q{_PART}",
            rf"{_YEAR}[-/._ ]{_PART}{_QUARTER}",
            rf"{_QUARTER} ?{_PART}{_GAP}{_YEAR}",
            # Without a gap, T101 is more likely a code than a quarter.
            rf"(?:q|{_QUARTER}(?= ?.\D)) ?{_PART}{_GAP}{_ANY_YEAR}",
            rf"{_PART}{_ORDINAL} ?{_QUARTER}(?: de)?{_GAP}{_ANY_YEAR}",
        ],
        Period.MONTH: [
            rf"{_YEAR}[-/m年]{_MONTH}(?:月[期末]?)?",
            r"(?P<year>(?:19|20)[0-9]{2})(?P<part>0[1-9]|1[0-2])",
            rf"{_MONTH}[-/]{_YEAR}",
            r"(?P<part>0[1-9]|1[0-2])\.(?P<year>(?:19|20)[0-9]{2})",
            rf"{_NAME}(?: del?)?[-/ ]?{_YEAR}(?: ?[rг]\.?)?",
            rf"{_YEAR}\.?[-/ ]{_NAME}",
            rf"{_NAME}(?:[-/ ]| ?['’])(?P<year>[0-9]{{2}})",
        ],
    }.items()
    for form in forms
]
_ENGLISH = r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?"
_ENGLISH += r"|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)\.?"
_DATED = re.compile(rf"[0-9]{{4}}|[0-9]{{1,2}}[-/. ]?(?:[0-9]{{1,2}}[-/.]|{_ENGLISH})|{_ENGLISH}[-/ ][0-9]")
_NAMED_DAY = re.compile(rf"[0-9]{{1,2}}(?:(?:er|o)\b)?[-/. ]*(?:de )?{_NAME}[-/ ]*(?:del? )?[0-9]{{2}}")

_YYMM = r"^[0-9]{1,2}(0[1-9]|1[0-2])(\.0)?$"
_MONTH_WORD = re.compile("month|mth|yymm|^yr?mo?$|monat|mois|^mes|mes$|^mês|maand|m[åa]ned|månad|miesi|месяц|月")
_YEAR_WORD = re.compile("year|yyyy|jahr|ann[éeo]|a[ñn]o|jaar|^år|rok|год|年")


class PeriodLabel(NamedTuple):
    period: Period
    number: int


def read_label(text: str) -> PeriodLabel | None:
    """Return the period that a label such as 2008-Q3 names, or None if the text is no label."""
    plain = unicodedata.normalize("NFKC", text[:30]).lower()
    for period, form in _FORMS:
        if match := form.fullmatch(plain):
            parts = match.groupdict()
            part = month_number(parts["name"]) if "name" in parts else int(parts.get("part", 1))
            if part is None:
                continue
            year = int(parts["year"])
            if year < 100:
                year += 1900 if year >= 69 else 2000
            month = part * (period.months or 1)
            return PeriodLabel(period, period.number(to_day(date(year, month, 1))))
    return None


def last_day_of(text: str) -> int | None:
    """Return the last day of the period that a label names, or None if the text is no label."""
    label = read_label(text)
    return label.period.last_day(label.number) if label else None


def looks_dated(text: str) -> bool:
    """Return whether a text begins like a date or a label, be it a valid one or not."""
    plain = unicodedata.normalize("NFKC", text[:30]).lower()
    named = _NAMED_DAY.match(plain)
    return bool(_DATED.match(plain) or (named and month_number(named["name"])) or read_label(text))


def is_fiscal(texts: pl.Series) -> pl.Series:
    return texts.str.contains(r"(?i)^(FY|[0-9]{4} ?FY$)")


def require_clear_years(texts: pl.Series, column: str, today: date, monthly: bool = False) -> None:
    """Refuse a column such as 1911, 1912, 2001, which more likely holds months as YYMM than years.

    2001 to 2012 are years, unless the `column` is named for months or the periods are known to be `monthly`.
    """
    if not texts.head(100).str.contains(f"{_YYMM}|^$").all():  # The usual case, quickly.
        return
    distinct = texts.filter(texts != "").unique().sort()
    if not len(distinct) or not distinct.str.contains(_YYMM).all():
        return
    numbers = distinct.cast(pl.Float64)
    name = key(column)
    if monthly or _MONTH_WORD.search(name):
        are_years = False
    else:
        are_years = numbers.is_between(1900 if _YEAR_WORD.search(name) else 2000, today.year).all()
    if not are_years:
        detail = f'"{distinct[0]}" could be a year, or a year and a month'
        raise Invalid("ambiguous_dates", f"{detail}; give date_format=YYMM for months, or date_format=YYYY for years")
