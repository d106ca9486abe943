"""Reduce a date, however it is worded, to its day, month and year."""

import polars as pl

from app.intake.cells.months import MONTH_NUMBERS
from app.intake.table import coded

CLOCK = (
    r"(?i)[T ]\s*(?<hour>[0-9]{1,2}):(?<minute>[0-9]{2})(?::(?<second>[0-9]{2})(?:[.,](?<fraction>[0-9]+))?)?"
    r"\s*(?<half>[AP]M)?\s*(?:Z|UTC|[A-Z]{1,3}T|(?<sign>[+-])(?<zone_hours>[0-9]{2})(?::?(?<zone_minutes>[0-9]{2}))?)?$"
)
"""The time of day that may follow a date."""
_ERAS = {"昭和": 1925, "平成": 1988, "令和": 2018, "S": 1925, "H": 1988, "R": 2018}
_ENGLISH = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_IN_ENGLISH = {name: _ENGLISH[number - 1] for name, number in MONTH_NUMBERS.items()}
_WEEKDAY = (
    r"\w+(?:tag|dag|dagen)|mittwoch|(?:lun|mar|mercre|jeu|vendre|same)di|dimanche|lunes|martes|miercoles|jueves|viernes"
    r"|sabado|domingo|\w+edi|sabato|domenica|\w+ feira|poniedzialek|poniedziałek|wtorek|sroda|czwartek|piatek|sobota"
    r"|niedziela|mo|di|mi|do|fr|sa|so|lun|mar|mer|mie|jeu|jue|gio|ven|vie|sam|sab|dim|dom"
)
_FILLERS = r"\b(?:de|del|den|le|of|the|r|roku|г|года)\b"


def as_words(texts: pl.Series) -> pl.Series:
    """Reduce each date to its day, month and year, in the order written and with spaces between them."""
    words = (
        _without_eras(texts.str.normalize("NFKC"))
        .str.replace(CLOCK, "")
        .str.replace(r"(?i)^([0-9]{2}-?[A-Z]{3}-?[0-9]{2,4})[: ][0-9]{2}[:.][0-9:.]+( [AP]M)?$", "$1")  # SAS, Oracle
        .str.replace(r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|\([月火水木金土日]\)$|^([0-9]{8})\.0$", "$2")
        .str.replace(r"(?i)([0-9])(st|nd|rd|th)\b", "$1")
        .str.replace(r"^([0-9]{1,2})([A-Za-z]{3})([0-9]{4}|[0-9]{2})$", "$1 $2 $3")
        .str.replace_all(r"[-‐‑–−/.,\s年月日]+", " ")
        .str.strip_chars()
    )
    return _with_english_months(words) if words.str.contains(r"\p{L}").any() else words


def _with_english_months(words: pl.Series) -> pl.Series:
    """Give each month its short English name, and drop the words round it, as in "martes 3 de marzo de 2020"."""
    distinct, codes = coded(words.fill_null(""))
    bare = (
        distinct.str.to_lowercase()
        .str.normalize("NFKD")
        .str.replace_all(r"\p{M}", "")
        .str.replace(r"^([0-9]{1,2})(?:er|o)\b", "$1")
        .str.replace_all(r"([0-9])(\p{L})", "$1 $2")
        .str.replace_all(r"(\p{L})([0-9])", "$1 $2")
        .str.replace_all(_FILLERS, "")
        .str.replace_all(r"[ '’]+", " ")
        .str.strip_chars()
        .str.replace(rf"^(?:{_WEEKDAY}) ([0-9]+ \p{{L}}+ [0-9]+)$", "$1")
    )
    before, name, after = bare.str.extract_groups(r"^([0-9 ]*)(\p{L}+)([0-9 ]*)$").struct.unnest()
    english = before + name.replace_strict(_IN_ENGLISH, default=None, return_dtype=pl.String) + after
    numeric = bare.str.extract(r"^([0-9 ]+)$")
    return english.fill_null(numeric).fill_null(distinct).gather(codes)


def _without_eras(texts: pl.Series) -> pl.Series:
    """Replace the years of Japanese eras by Western ones: 令和2年3月31日 and R2.3.31 are in 2020."""
    shape = rf"^(?<era>{'|'.join(_ERAS)}) ?(?<year>[0-9]{{1,2}}|元)(?<rest>[年./].*)$"
    era, year, rest = texts.str.extract_groups(shape).struct.unnest()
    years = era.replace_strict(_ERAS, return_dtype=pl.Int32) + year.replace("元", "1").cast(pl.Int32)
    return (years.cast(pl.String) + rest).fill_null(texts)


def parsed(plain: pl.Series, shape: str, pattern: str) -> pl.Series:
    """Parse the texts that have a `shape` by a strptime `pattern`. The others are null."""
    return pl.select(pl.when(plain.str.contains(shape)).then(plain)).to_series().str.to_date(pattern, strict=False)


def iso_days(texts: pl.Series) -> pl.Series:
    return parsed(texts, r"^[0-9]{4}-[0-9]{2}-[0-9]{2}$", "%Y-%m-%d")
