"""The unit that a header states: `LGD (%)`, `Spread in bp`, `Restlaufzeit Monate`, `EAD (EUR m)`."""

import re

from app.intake.cells.currencies import CODES
from app.intake.cells.words import Meaning, plain_words

PARTS_OF_ONE = {"fraction": 1, "percent": 100, "bp": 10_000}
PARTS_OF_YEAR = {"years": 1, "months": 12, "days": 365.25}
MULTIPLES = {"ones": 1, "thousands": 1e3, "millions": 1e6, "billions": 1e9}

_CODES = sorted(code.lower() for code in CODES)
_SHARES = {
    "bp": Meaning("bp, bps, basis point*, basispoint*, basispunkt*, points de base, puntos basicos, punti base"),
    "percent": Meaning("percent*, per cent, pct, perc, prozent, proz, pourcent*, porcent*, por ciento, procent*"),
    "fraction": Meaning("fraction, decimal"),
}
_TIMES = {
    "months": Meaning(
        "month, months, mth, mths, mo, mos, m, *monate, monaten, monat, mois, meses, mesi, maanden, mnd, miesiac*",
        "miesiecy, mon, mnths, manader, maneder, mesic*, мес, месяц*, *月数, *ヶ月, 月",
    ),
    "days": Meaning(
        "day, days, d, dpd, tage, tagen, *zugstage, *ungstage, *standstage, *keitstage, jours, dias, giorni, gg",
        "*dagen, dni, dny, dnu, *dagar, dage, *cedage, dager, paivaa, napok, gun, zile, дни, дней, *日数, *天数",
    ),
    "years": Meaning(
        "year, years, yr, yrs, y, jahr, jahres, *jahre, jahren, an, ans, annees, ano, anos, anno, anni, jaar, jaren",
        "lat, *年数, 年",
    ),
}
_MULTIPLES = {
    "billions": Meaning("billion*, bn, mrd, mld, milliard*"),
    "millions": Meaning("million*, mn, mm, m, mio, mln, mill, millones, milioni, *百万円", *(f"m{c}" for c in _CODES)),
    "thousands": Meaning(
        "thousand*, 000, 000 s, 1000, 1000 s, k, tsd, tausend, milliers, miles, migliaia, tys, тыс, *千円",
        *(f"{prefix}{code}" for prefix in "tk" for code in _CODES),
    ),
}
_CURRENCY = Meaning("euro, euros, dollar, dollars, lcy, 円", *_CODES)
_UNITS = (*_SHARES.values(), *_TIMES.values(), *_MULTIPLES.values(), _CURRENCY)
_PHRASES = re.compile(r"\b(?:basis points?|points de base|puntos basicos|punti base|per cent|por ciento|1?000 s)\b")


def share_unit(name: str) -> str | None:
    """Return which of PARTS_OF_ONE a header states, if any."""
    return "percent" if re.search("[%％]", name) else _first_in(name, _SHARES)


def time_unit(name: str) -> str | None:
    """Return which of PARTS_OF_YEAR a header states, if any."""
    return _first_in(name, _TIMES)


def amount_unit(name: str) -> str | None:
    """Return which of MULTIPLES a header states, if any."""
    return _first_in(re.sub(r"\bT ?(?=[€$])", "k ", name), _MULTIPLES)


def words_beside_units(name: str) -> list[str]:
    """Return the words of a header, without those that only state a unit or a currency."""
    words = _PHRASES.sub("", plain_words(re.sub(r"\bT ?(?=[€$])", "", name))).split()
    return [word for word in words if not any(unit.is_all_of(word) for unit in _UNITS)]


def _first_in(name: str, units: dict[str, Meaning]) -> str | None:
    return next((unit for unit, meaning in units.items() if meaning.is_in(name)), None)
