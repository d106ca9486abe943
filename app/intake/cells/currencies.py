"""Currency signs and codes, in cells and in headers."""

import re
from collections.abc import Iterable

import polars as pl

CODES = frozenset(
    re.findall(
        r"\w+",
        "AED ARS AUD BDT BGN BHD BRL CAD CHF CLP CNH CNY COP CZK DKK EGP EUR GBP GHS HKD HRK HUF IDR ILS INR ISK JOD"
        " JPY KES KRW KWD KZT LKR MAD MXN MYR NGN NOK NZD OMR PEN PHP PKR PLN QAR RMB RON RSD RUB SAR SEK SGD THB TND"
        " TRY TWD UAH USD UYU VND XAF XOF ZAR",
    )
)
# Each sign has the currencies that it may stand for.
_SIGNS = {
    "US$": "USD",
    "HK$": "HKD",
    "NZ$": "NZD",
    "CA$": "CAD",
    "AU$": "AUD",
    "C$": "CAD",
    "A$": "AUD",
    "S$": "SGD",
    "R$": "BRL",
    "$": "USD CAD AUD NZD HKD SGD TWD MXN ARS CLP COP",
    "€": "EUR",
    "£": "GBP",
    "¥": "JPY CNY RMB",
    "円": "JPY",
    "元": "CNY RMB",
    "₹": "INR",
    "₩": "KRW",
    "₽": "RUB",
    "₺": "TRY",
    "₪": "ILS",
    "ZŁ": "PLN",
    "KČ": "CZK",
    "FT": "HUF",
    "KR": "SEK NOK DKK ISK",
    "KR.": "SEK NOK DKK ISK",
    "FR.": "CHF",
    "₴": "UAH",
    "฿": "THB",
    "РУБ": "RUB",
    "РУБ.": "RUB",
    "TL": "TRY",
    "LEI": "RON",
    "RS": "INR PKR LKR",
    "RS.": "INR PKR LKR",
    "EURO": "EUR",
    "DOLLAR": "USD CAD AUD NZD HKD SGD TWD",
    "US DOLLAR": "USD",
    "STERLING": "GBP",
    "YEN": "JPY",
}
_ANY = "|".join(map(re.escape, sorted([*CODES, *_SIGNS], key=lambda mark: (-len(mark), mark))))
_BEFORE = rf"(?i)^([+-]?)\s*({_ANY})\s*([+-]?[0-9.,])"
_AFTER = rf"(?i)([0-9.,])\s*({_ANY})$"
_IN_NAME = re.compile(rf"[$€£¥円₹₩₽]|(?<![A-Z])[TKM]?(?:{'|'.join(sorted(CODES))}|EUROS?|DOLLARS?)(?![A-Z])")


def without_currency(cell: pl.Expr) -> pl.Expr:
    """Take a currency from before or after a number."""
    before = cell.str.replace(_BEFORE, "${1}${3}")
    return pl.when(before != cell).then(before).otherwise(cell.str.replace(_AFTER, "${1}"))


def currencies_in(cells: pl.Series) -> list[str]:
    """Return the signs and codes that stand beside the numbers of a column."""
    marked = cells.filter(cells.str.contains(r"[\p{L}\p{Sc}]")).str.normalize("NFKC")
    marks = marked.str.extract(_BEFORE, 2).fill_null(marked.str.extract(_AFTER, 2))
    return marks.drop_nulls().str.to_uppercase().unique().sort().to_list()


def is_currency(text: str) -> bool:
    return text.upper() in CODES or text.upper() in _SIGNS


def are_one_currency(marks: Iterable[str]) -> bool:
    """Return whether signs and codes could all mean the same currency, as $ and USD do."""
    meanings = [set(_SIGNS.get(mark.upper(), mark.upper()).split()) for mark in marks]
    return not meanings or bool(set.intersection(*meanings))


def names_currency(name: str) -> bool:
    """Return whether a header states a currency, as `EAD (EUR)` and `Saldo in T€` do."""
    return bool(_IN_NAME.search(name[:200].upper()))
