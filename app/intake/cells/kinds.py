"""Columns that say whose rating or which series a row is. Rows of several kinds are not one history."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import polars as pl

from app.core.errors import Fault, Invalid
from app.intake.cells.columns import candidates
from app.intake.cells.contents import Contents
from app.intake.cells.words import Meaning
from app.intake.table import Table

_SHORT_TERM = Meaning(
    "short term*, shortterm, kurzfrist*, court terme, corto plazo, breve termine, korte termijn, *短期*"
)
_LONG_TERM = Meaning("long term*, longterm, langfrist*, largo plazo, lungo termine, lange termijn, *長期*")
# "St Louis" and "Long Beach" are no terms.
_SHORT_MARK = re.compile(r"(?<![A-Za-z])(?:ST|CT)(?![A-Za-z])|^(?i:st|short|kurz|court)$")
_LONG_MARK = re.compile(r"(?<![A-Za-z])LT(?![A-Za-z])|^(?i:lt|long|lang)$")
_FIGURE = re.compile(r"\W*[0-9]")
_TYPE = Meaning("type, *typ, kind, term, scale, art, *種類")
_UNIT = Meaning(
    "currency, ccy, curr, unit, units, *wahrung, einheit, devise, unite, moneda, divisa, valuta, 通貨, 単位"
)
_WHICH_SERIES = Meaning(
    "series, series name, series code, variable, variable name, indicator, indicator name, indicator code, measure",
    "geo, ref area, country, country name, country code, region, sector, serie, indicateur",
    "reihe, zeitreihe, indikator",
)
KIND_NAME = Meaning("rating type, rating sub type, rating term, source, 格付種類")
_OF_LOANS = Meaning("loan*, product*, facilit*, debt, maturity, tenor, funding, kredit*, laufzeit*")


@dataclass(frozen=True)
class Kinds:
    """Kinds of rating that exclude each other, each with the words for it."""

    words: dict[str, Meaning]

    @classmethod
    def of(cls, *lists: str) -> "Kinds":
        return cls({words.partition(",")[0]: Meaning(words) for words in lists})

    def kind_of(self, text: str) -> str | None:
        return next((kind for kind, meaning in self.words.items() if meaning.is_in(text)), None)


AGENCIES = Kinds.of(
    "s p, sp, spr, standard poor*, standard and poor*",
    "moody*, mdy",
    "fitch*",
    "dbrs*",
    "kbra, kroll*",
    "scope",
    "egan jones*",
    "jcr, 日本格付研究所",
    "r i, 格付投資情報センター",
    "internal, intern, interne",
    "external, extern, externe",
)
KINDS = (
    AGENCIES,
    Kinds.of("foreign, fc, fremdwahrung*, devise*, *外貨*", "local, lc, domestic, landeswahrung*, locale, *自国通貨*"),
    Kinds.of(
        "issuer, icr, idr, emittent*, emetteur", "senior", "subord*, junior, nachrang*", "issue, instrument, bond"
    ),
    Kinds.of("global, international", "national"),
    Kinds.of("pit, point in time", "ttc, through the cycle"),
    Kinds.of("actual, ist", "forecast*, project*, prognose"),
    Kinds.of("base, baseline", "stress*, adverse"),
)


def require_one(table: Table, role: str, code: str) -> None:
    """Refuse a table that mixes several agencies or series, which would look like jumps in one history."""
    for column in candidates(table, role):
        if len(commonest(contents := Contents.of(table, column))) > 1:
            raise mixture_refusal(code, contents)


def require_one_unit(columns: Iterable[Contents]) -> None:
    for contents in columns:
        if _UNIT.is_in(contents.name) and not contents.mostly(_FIGURE.match) and len(commonest(contents)) > 1:
            raise mixture_refusal("several_series", contents)


def series_mixed_by(columns: Iterable[Contents]) -> Contents | None:
    """Return a column that names several series or places, as that of a statistics office's long table does."""
    named = (each for each in columns if _WHICH_SERIES.is_all_of(each.name) and not each.holds_numbers)
    return next((each for each in named if len(commonest(each)) > 1), None)


def require_one_term(columns: Iterable[Contents]) -> None:
    """Refuse short-term ratings beside others. Their B, C and D are spelled like long-term grades."""
    for contents in columns:
        is_named = KIND_NAME.is_in(contents.name) or _TYPE.is_in(contents.name)
        if is_named and set(contents.values) == {"L", "S"} and not _OF_LOANS.is_in(contents.name):
            raise mixture_refusal("several_rating_types", contents, best=["L"])
        others = [text for text in contents.values if not is_short_term(text)]
        if _OF_LOANS.is_in(contents.name) or not 0 < len(others) < len(contents.values):
            continue
        if is_named or any(_LONG_TERM.is_in(text) or _LONG_MARK.search(text) for text in others):
            long_term = [text for text in commonest(contents) if not is_short_term(text)]
            raise mixture_refusal("several_rating_types", contents, best=long_term)


def is_short_term(text: str) -> bool:
    return _SHORT_TERM.is_in(text) or bool(_SHORT_MARK.search(text))


def commonest(contents: Contents) -> list[str]:
    """Return a column's values, the most common first, ignoring case and empty cells."""
    counts = contents.cells.alias("value").value_counts(name="rows").filter(pl.col("value") != "")
    folded = counts.sort("rows", "value", descending=[True, False]).group_by(folded=pl.col("value").str.to_lowercase())
    totals = folded.agg(pl.col("value").first(), pl.col("rows").sum())
    return totals.sort("rows", "value", descending=[True, False])["value"].head(20).str.head(60).to_list()


def mixture(contents: Contents, best: Iterable[str] = ()) -> str:
    """Describe a column of several kinds. The first of the `best` is the one to advise."""
    values = list(dict.fromkeys([*best, *commonest(contents)]))
    name = contents.column.label
    return f'column "{name}" mixes {", ".join(values[:8])}; pick one with where={name}:{values[0]}'


def mixture_refusal(code: str, contents: Contents, best: Iterable[str] = ()) -> Invalid:
    name = contents.column.label
    detail = f"{mixture(contents, best)}, or read them as one with ignore={name}"
    return Invalid(code, detail, [Fault(detail, column=name)])
