"""Read dates in the user's `date_format`, which is written either as %d/%m/%Y or as DD/MM/YYYY."""

import re

import polars as pl

from app.core.errors import Invalid
from app.intake.cells.serials import NAMED_FORMS
from app.intake.cells.wording import CLOCK, as_words, iso_days
from app.ratings.periods import Period

_TOKENS = {
    "YYYY": "%Y",
    "YY": "%y",
    "MMMM": "%B",
    "MMM": "%b",
    "MON": "%b",
    "MM": "%m",
    "M": "%m",
    "DD": "%d",
    "D": "%d",
}
_YEAR, _MONTH, _DAY = "%[Yy]", "%[mbB]", "%[de]"


def period_of_pattern(date_format: str | None) -> Period | None:
    """Return the length of the periods that a format without a day names, such as YYMM or YYYY."""
    if not date_format or date_format.lower() in NAMED_FORMS:
        return None
    pattern = _for_strptime(date_format)
    if not re.search(_YEAR, pattern) or re.search("%[^YymbB]", pattern):
        return None
    if re.search(_MONTH, pattern):
        return Period.MONTH
    return Period.YEAR if re.fullmatch(f"(FY ?)?{_YEAR}", pattern) else None


def as_given(texts: pl.Series, date_format: str) -> tuple[pl.Series, str]:
    """Return the dates, and the format. One without a day gives the last days of its months or years."""
    pattern = _for_strptime(date_format)
    if not any(code in pattern for code in ("%H", "%I", "%T", "%R")):
        texts = texts.str.replace(CLOCK, "")
    try:
        if period := period_of_pattern(date_format):
            return iso_days(texts).fill_null(_last_days(texts, pattern, period)), date_format
        if all(re.search(code, pattern) for code in (_YEAR, _MONTH, _DAY)):
            days = _in_any_language(texts, pattern)
            # A workbook's own dates come as ISO, whatever they look like in Excel.
            return (days if pattern.startswith("%Y") else iso_days(texts).fill_null(days)), date_format
    except pl.exceptions.PolarsError:
        pass
    detail = f'date_format: "{date_format}" is not a pattern such as %d/%m/%Y, DD/MM/YYYY or YYMM'
    raise Invalid("invalid_request", f"{detail}, nor one of {', '.join(NAMED_FORMS)}")


def _for_strptime(date_format: str) -> str:
    if "%" in date_format:
        return date_format
    pattern = re.sub(r"[T ]HH?:.*", "", date_format.upper())
    # The Spanish "de" holds no day.
    tokens = "|".join([r"\bDEL?\b", "(?<=YY)M(?=MM$)(?<!^YYM)(?<!^YYYYM)", *_TOKENS])
    return re.sub(tokens, lambda token: _TOKENS.get(token[0], token[0]), pattern)


def _last_days(texts: pl.Series, pattern: str, period: Period) -> pl.Series:
    if re.fullmatch("(%[Yym])+", pattern):  # As a number, 0912 loses its zero and may gain a decimal.
        width = len(pattern) + 2 * pattern.count("%Y")
        texts = texts.str.strip_suffix(".0").str.replace(f"^([0-9]{{{width - 1}}})$", "0$1")
    if period is Period.YEAR:
        return (texts + " 12 31").str.to_date(f"{pattern} %m %d", strict=False)
    return _in_any_language("1 " + texts, f"%d {pattern}").dt.month_end()


def _in_any_language(texts: pl.Series, pattern: str) -> pl.Series:
    """Parse by a pattern. Where it has a month's name, only the order of its parts binds other languages."""
    days = texts.str.to_date(pattern, strict=False)
    if days.null_count() and re.search("%[bB]", pattern):
        order = " ".join(re.findall("%[YybBde]", pattern))
        days = days.fill_null(as_words(texts).str.to_date(order, strict=False))
    return days
