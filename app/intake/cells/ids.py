"""Read a column of ids, and tell which of them only look different.

An id keeps the spelling that it came in, unless it meets another that differs only by what cannot be seen. Stored ids
therefore stay as they are, and `as_stored` gives a later file's ids their stored spelling.
"""

from collections.abc import Callable
from typing import NamedTuple

import polars as pl

from app.core.errors import Notice, plural
from app.intake.table import Faults, coded

MAX_ID_LENGTH = 200
_INVISIBLE = r"\p{Default_Ignorable_Code_Point}"
# Normalising is slow, so it is kept for ids with an odd space, something invisible, or a letter that has a twin.
_MAY_HIDE = rf"  |[{_INVISIBLE}\p{{Zs}}\p{{M}}\u1100-\u11ff\u2126-\u212b\uf900-\ufaff&&[^ ]]"
_OTHER_WIDTH = r"[\uff00-\uffef]"
_PLACEHOLDERS = ["NULL", "null", "N/A", "nan", "NaN", "<NA>"]
# Excel translates its errors, and LibreOffice and Bloomberg have their own.
_SPREADSHEET_ERROR = (
    r"^(#[\p{Lu}¡¿][\p{Lu}/0_. ]*[!?]|Err:[0-9]{3}|#{3,}|#N/A( .*)?"
    r"|#(NV|N/D|N/B|N\.D\.|I/T|Н/Д|YOK|SAKNAS|PUUTTUU|HIÁNYZIK|GETTING_DATA))$"
)
_MAY_BE_BAD = rf"\p{{Cc}}|^([#{_INVISIBLE}\p{{Zs}}]|Err:|[0-9][.,])"
_SPACES_TRIED = 4


class Ids(NamedTuple):
    distinct: pl.Series
    """In order, with one spelling of each id."""
    codes: pl.Series
    """Each row's position among them."""
    notices: list[Notice]


def read_ids(texts: pl.Series) -> Ids:
    """Read a column of ids. Those that differ only by invisible characters are one."""
    written, codes = coded(texts)
    whole = _without_decimals(written)
    spelled = _with_one_spelling(whole)
    distinct = written
    if not spelled.equals(written):
        distinct, merged = coded(spelled)
        codes = merged.gather(codes)
    return Ids(distinct, codes, _notices(whole, spelled, distinct))


def ids(cell: pl.Expr) -> pl.Expr:
    """Return a column of ids as `read_ids` spells them."""
    return cell.map_batches(lambda texts: _with_one_spelling(_without_decimals(texts)), pl.String)


def id_notices(texts: pl.Series) -> list[Notice]:
    """Return the warnings of `read_ids` alone, without the cost of sorting the ids."""
    whole = _without_decimals(texts.unique(maintain_order=True))
    spelled = _with_one_spelling(whole)
    return _notices(whole, spelled, spelled.unique(maintain_order=True))


def _notices(whole: pl.Series, spelled: pl.Series, distinct: pl.Series) -> list[Notice]:
    merged = spelled.filter(spelled != whole).unique().sort()
    return _merged_notices(merged, "have several spellings") + _similar_notices(distinct)


def plain(texts: pl.Series) -> pl.Series:
    """Return ids as they look: with single ordinary spaces, composed accents and nothing invisible."""
    return _changed_where(_without_decimals(texts), _MAY_HIDE, _visible)


def _changed_where(texts: pl.Series, shape: str, change: Callable[[pl.Series], pl.Series]) -> pl.Series:
    places = texts.str.contains(shape).arg_true()
    return texts.clone().scatter(places, change(texts.gather(places))) if len(places) else texts


def _visible(texts: pl.Series) -> pl.Series:
    visible = texts.str.replace_all(_INVISIBLE, "").str.replace_all(r"\p{Zs}{2,}|[\p{Zs}&&[^ ]]", " ")
    return _without_decimals(visible.str.strip_chars(" ").str.normalize("NFC"))


def _without_decimals(texts: pl.Series) -> pl.Series:
    """Spreadsheets and pandas write the id 123 as 123.0."""
    if not texts.str.contains(".", literal=True).any():
        return texts
    return texts.str.replace(r"^([1-9][0-9]*|0)\.00?$", "$1")


def _with_one_spelling(texts: pl.Series) -> pl.Series:
    """Give ids that look the same their plain form. One that has no such twin stays as it is."""
    looks = _changed_where(texts, _MAY_HIDE, _visible)
    if looks.equals(texts):
        return texts
    pairs = pl.DataFrame({"id": texts, "look": looks})
    has_twin = pl.col("id").n_unique().over("look") > 1
    return pairs.select(pl.when(has_twin).then("look").otherwise("id").alias(texts.name)).to_series()


def _folded(texts: pl.Series) -> pl.Series:
    """Return the form in which neither case nor width counts."""
    narrow = _changed_where(texts, f"{_MAY_HIDE}|{_OTHER_WIDTH}", lambda odd: _visible(odd).str.normalize("NFKC"))
    return narrow.str.to_uppercase()


def _merged_notices(merged: pl.Series, how: str) -> list[Notice]:
    if not len(merged):
        return []
    message = (
        f"joined the rows of ids that {how}, which differ only by spaces or invisible characters:"
        f' {plural(len(merged), "id")}, such as "{plain(merged.head(1))[0][:MAX_ID_LENGTH]}"'
    )
    return [Notice("ids_joined", message)]


def _similar_notices(distinct: pl.Series) -> list[Notice]:
    """Warn of ids that differ only by case or width. They stay apart, since some systems do tell them apart."""
    folded = _folded(distinct)
    if folded.equals(distinct) or folded.hash().n_unique() == len(distinct):
        return []
    groups = pl.DataFrame({"id": distinct, "folded": folded}).filter(pl.col("folded").is_duplicated())
    if not groups.height:
        return []
    first, second = groups.filter(pl.col("folded") == groups["folded"][0])["id"].head(2)
    return [_similar(first, second, groups["folded"].n_unique())]


def _similar(first: str, second: str, count: int) -> Notice:
    more = f" (and {count - 1:,} more like them)" if count > 1 else ""
    pair = f'"{first[:MAX_ID_LENGTH]}" and "{second[:MAX_ID_LENGTH]}"'
    return Notice("similar_ids", f"the ids {pair} differ only by case or width, and were kept apart{more}")


def likely_spellings(new: pl.Series) -> pl.Series:
    """Return the commonest other spellings of some ids, to look up where there are too many stored ids to compare."""
    looks = plain(new)
    spellings = [looks, looks.str.normalize("NFD"), looks.str.normalize("NFKC")]
    spellings += [looks.str.to_uppercase(), looks.str.to_lowercase(), looks.str.to_titlecase()]
    for space in ("\xa0", "\u3000", "  "):
        spellings.append(looks.str.replace_all(" ", space, literal=True))
        spellings += [looks.str.replace(f"^((?:[^ ]+ ){{{n}}}[^ ]+) ", "${1}" + space) for n in range(_SPACES_TRIED)]
    return pl.concat(spellings).unique()


def as_stored(new: pl.Series, stored: pl.Series, sent: pl.Series) -> tuple[dict[str, str], list[Notice]]:
    """Return the `stored` spelling of each `new` id that looks the same as a stored one, and warnings of look-alikes.

    `sent` are all the ids of the file, among which look-alikes have been warned of already.
    """
    pairs = pl.DataFrame({"new": new, "folded": _folded(new)}).join(
        pl.DataFrame({"stored": stored, "folded": _folded(stored)}).unique(), on="folded"
    )
    pairs = pairs.sort("new", "stored")
    same = pairs.filter(plain(pairs["new"]) == plain(pairs["stored"])).unique("new", keep="first", maintain_order=True)
    notices = _merged_notices(same["new"], "are stored in another spelling")
    similar = pairs.join(same, on="new", how="anti").filter(~pl.col("stored").is_in(sent.implode()))
    if similar.height:
        notices.append(_similar(similar["new"][0], similar["stored"][0], similar["new"].n_unique()))
    return dict(same.select("new", "stored").iter_rows()), notices


def without_bad_ids(rows: pl.DataFrame, cell: str, column: str, faults: Faults, shortest: int = 1) -> pl.DataFrame:
    """Remove the rows whose id in `cell` cannot be used, and note them in `faults` against the user's `column`."""
    id = pl.col(cell)
    has_length = id.str.len_chars().is_between(shortest, MAX_ID_LENGTH)
    if rows.select((has_length & ~id.str.contains(_MAY_BE_BAD) & ~id.is_in(_PLACEHOLDERS)).all()).item():
        return rows  # The usual case, in one search.
    unusable = ~has_length | id.str.contains(r"\p{Cc}")
    rows = faults.remove(rows, unusable, column, cell, f"an id has 1 to {MAX_ID_LENGTH} characters, on one line")
    unseen = id.str.contains(rf"^[{_INVISIBLE}\p{{Zs}}]+$")
    rows = faults.remove(rows, unseen, column, cell, "this id has only invisible characters; fill it in")
    placeholder = id.is_in(_PLACEHOLDERS) | id.str.contains(_SPREADSHEET_ERROR)
    rows = faults.remove(rows, placeholder, column, cell, lambda text: f'"{text}" stands for a missing id; fill it in')
    scientific = id.str.contains(r"^[0-9][.,][0-9]+[eE]\+[0-9]{2}$")
    why = "has lost digits in a spreadsheet; format the column as text, and export it again"
    return faults.remove(rows, scientific, column, cell, lambda text: f'the id "{text}" {why}')
