"""Labels of periods, such as 2008, 2008-Q3 and Sep 2008."""

import re
import unicodedata
from datetime import date

from app.ratings.periods import Period, to_day

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_YEAR, _QUARTER, _MONTH = r"(?P<year>[12][0-9]{3})", r"q(?P<part>[1-4])", r"(?P<part>0?[1-9]|1[0-2])"
_WORD = r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?|oct(?:ober)?"
_WORD += r"|nov(?:ember)?|dec(?:ember)?)\.?"
_NAME = rf"(?P<name>{_WORD})"
_FORMS = [
    (period, re.compile(form))
    for period, forms in {
        Period.YEAR: [rf"{_YEAR}(?:\.0|年)?"],
        Period.QUARTER: [rf"{_YEAR}[-/ ]?{_QUARTER}", rf"{_QUARTER}[-/ ]?{_YEAR}"],
        Period.MONTH: [
            rf"{_YEAR}[-/m年]{_MONTH}(?:月[期末]?)?",
            r"(?P<year>(?:19|20)[0-9]{2})(?P<part>0[1-9]|1[0-2])",
            rf"{_MONTH}[-/]{_YEAR}",
            rf"{_NAME}[-/ ]?{_YEAR}",
            rf"{_YEAR}[-/ ]{_NAME}",
            rf"{_NAME}-(?P<year>[0-9]{{2}})",
        ],
    }.items()
    for form in forms
]
_DATED = re.compile(rf"[0-9]{{4}}|[0-9]{{1,2}}[-/. ]?(?:[0-9]{{1,2}}[-/.]|{_WORD})|{_WORD}[-/ ][0-9]")


def read_label(text: str) -> tuple[Period, int] | None:
    """The length of the period that a label names, and its number."""
    plain = unicodedata.normalize("NFKC", text[:30]).lower()
    for period, form in _FORMS:
        if match := form.fullmatch(plain):
            parts = match.groupdict()
            part = _MONTHS.index(parts["name"][:3]) + 1 if "name" in parts else int(parts.get("part", 1))
            year = int(parts["year"])
            if year < 100:
                year += 1900 if year >= 69 else 2000
            return period, period.number(to_day(date(year, part * (period.months or 1), 1)))
    return None


def looks_dated(text: str) -> bool:
    """It begins like a date or a label, whether or not it is a valid one."""
    return bool(_DATED.match(unicodedata.normalize("NFKC", text[:30]).lower()) or read_label(text))
