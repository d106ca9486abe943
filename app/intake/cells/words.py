"""What the words of a header or a cell mean, in the languages that banks' files come in.

A name such as `DefaultFlag`, `dt_ausfall` or `Date de fin` is split into words, and each meaning has a list of words.
"""

import re
import unicodedata
from functools import lru_cache

_BOUNDARY = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|(?<=\d)(?=[^\W\d])|(?<=[^\W\d])(?=\d)")
_ACCENTS = re.compile("[\u0300-\u036f]")
_LONGEST = 200
# Databases run these together, as in `validfrom` and `RATINGENDDATE`.
_PART = re.compile("valid|rating|start|begin|end|from|to|thru|until|prev|prior|old|new|date|dt|year|month|quarter")


@lru_cache(maxsize=4096)
def _plain(text: str) -> str:
    spaced = _BOUNDARY.sub(" ", unicodedata.normalize("NFKC", text))
    unaccented = unicodedata.normalize("NFC", _ACCENTS.sub("", unicodedata.normalize("NFD", spaced)))
    return " ".join(map(_unglued, re.findall(r"[^\W_]+", unaccented.casefold())))


def _unglued(word: str) -> str:
    parts = _PART.findall(word)
    return " ".join(parts) if "".join(parts) == word else word


def plain_words(text: str) -> str:
    """Return the words of a text with one space between them, in lower case and without accents."""
    return _plain(text[:_LONGEST])


class Meaning:
    """The words and phrases that say one thing. They stand between commas, and a star stands for any letters."""

    def __init__(self, *lists: str) -> None:
        phrases = [phrase.strip() for phrase in ",".join(lists).split(",")]
        patterns = (r"\S*".join(map(_plain, phrase.split("*"))) for phrase in phrases if phrase)
        self._pattern = re.compile(rf"(?<!\S)(?:{'|'.join(patterns)})(?!\S)")

    def is_in(self, text: str) -> bool:
        """Return whether any word or phrase of the text has this meaning."""
        return bool(self._pattern.search(plain_words(text)))

    def is_all_of(self, text: str) -> bool:
        """Return whether the text says this and nothing more."""
        return bool(self._pattern.fullmatch(plain_words(text)))

    def words_before(self, text: str) -> str:
        """Return the words up to the first with this meaning."""
        return self._pattern.split(plain_words(text), maxsplit=1)[0]

    def other_words(self, text: str) -> list[str]:
        """Return the words that do not have this meaning."""
        return self._pattern.sub("", plain_words(text)).split()


DATE = Meaning("date*, *date, dt, dat, *datum*, fecha, data, dato, day, as of, asof, stichtag, дата, *日, *日付")
RATING = Meaning(
    "*rating*, *grade, rtg, note, notation, *bonitat*, risikoklasse, risk class, calificacion, ocena",
    " рейтинг, *格付*",
)
EARLIER = Meaning(
    "prior*, prev*, old*, former*, before, from, lag*, last, initial, open*, start*, begin*, bop, boy, beg",
    "bo p, bo y, soy, so y, b f",
    "vor*, alt, alte*, bisher*, *anfang*, von, preced*, ancien*, avant, debut, ouverture, anterior*, inicial, iniziale",
    "vorig*, oud*, poprzedni*, *前*, *期初*, *期首*, 旧*",
)
LATER = Meaning(
    "new*, current*, curr, after, to, closing, close, end*, final*, eop, eoy, eo p, eo y, c f, revised",
    "neu*, aktuell*, nach, *ende, nouve*, actuel*, apres, fin, cloture, nuev*, nuov*, actual, attuale, nieuw*",
    "*後*, *期末*, 新*",
)
START = Meaning(
    "start*, begin*, from, since, effective, eff, von, ab, seit, *beginn*, *anfang*, debut, depuis, du, effet",
    "desde, inicio, inizio, dal, vanaf, van, od, *開始*, *発効*",
)
END = Meaning(
    "end*, to, until, till, thru, through, expir*, exp",
    "stop*, finish*, supersed*, *bis, *ende, ablauf*, fin, au, jusqu*",
    "hasta, fine, fino, al, fim, tot, eind*, slut*, do, *終了*, *失効*",
)
DEFAULT = Meaning(
    "*default*, def, dflt, dft, deflt, npl, npe, non performing, nonperforming, impaired, bankrupt*, insolven*",
    "charged off, charge off, chargeoff, written off, write off, writeoff, bad",
    "not performing, non accrual, nonaccrual, konkurs*",
    "*ausfall*, ausgefallen, defaut*, defaill*, faillite, douteux, incumpl*, impago, mora, sofferenz*, inadimpl*",
    "wanbetal*, дефолт*, *デフォルト*, *倒産*, *破綻*",
)
WITHDRAWAL = Meaning(
    "withdr*, wd, wr, nr, not rated, no longer rated",
    "unrated, discontinu*, prepaid, prepay*, repaid, paid off, fully paid",
    "paid in full, closed, closure, matured, redeemed, terminat*, exit*, censor*, inactive",
    "zuruckgez*, rucknahme, ruckzug, entzogen, getilgt, beendet, abgang*",
    "retire, retiree, retirad*, retiro, retrait, rembours*, ritir*, revoc*",
    "ingetrokken, wycofan*, aterkall*, отозван*, *撤回*, *取下*, *取り下げ*, *完済*",
)
NEGATION = Meaning("no, not, non, never, without, kein*, nicht, ohne, pas, sans, sin, niet, 非*, *なし")
TOTAL = Meaning(
    "total, totals, subtotal*, sum, gesamt*, *summe, insgesamt, totale, totaal, totaux, suma, razem, итого",
    "*ergebnis, *合計, *小計, *総計, 計",
)
YEAR = Meaning("year, years, yr, yyyy, jahr, *sjahr, annee, an, ano, anno, jaar, rok, ar, vuosi, ev, год, 年")
QUARTER = Meaning("quarter, qtr, qrt, q, *quartal, trimestre, trim, kwartaal, kwartal, kvartal, квартал, 四半期")
MONTH = Meaning(
    "month, mth, mnth, mon, mo, mm, m, *monat, mois, mes, mese, maand, miesiac, месяц, 月",
    "maned, manad, kuukausi, mesic, honap, luna",
)
DAY = Meaning("day, dd, d, dy, dom, tag, jour, dia, giorno, dag, dzien, paiva, den, nap, zi, день, 日")
ARREARS = Meaning(
    "dpd, past due, pastdue, overdue, arrear*, delinq*, late, *verzug*, *ruckstand*, uberfallig*, retard, impaye*",
    "atraso, mora, scadut*, ritardo, achterstand*, просроч*, *延滞*",
)
STAGE = Meaning("*stage, staging, *stufe, etapa, stadio, fase, *ステージ*")
