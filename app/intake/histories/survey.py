"""Sort the columns of a file of ratings by their names and their contents."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from app.intake.cells.columns import has
from app.intake.cells.contents import Contents, is_number, unexplained, unused
from app.intake.cells.kinds import is_short_term
from app.intake.cells.words import (
    ARREARS,
    DATE,
    DEFAULT,
    EARLIER,
    END,
    LATER,
    RATING,
    STAGE,
    START,
    Meaning,
    plain_words,
)
from app.intake.histories.actions import is_action_column, mentions_exit, tells_of_exits
from app.intake.table import Column, Table
from app.ratings.scales import WITHDRAWN, Scale

ROLES = ("end", "prior_rating", "prior_date", "default", "withdrawal", "action")
"""The roles that a file of events may have beside its obligor, date and rating."""

_OPENING = Meaning(
    "open*, start*, begin*, from, bop, boy, beg, bo p, bo y, soy, so y, b f",
    "*anfang*, von, debut, ouverture, inici*, inizi*, *期初*, *期首*",
)
_CLOSING = Meaning("clos*, end*, final*, eop, eoy, eo p, eo y, c f, *ende, fin, cloture, *期末*")
_TIME_ZERO = re.compile(r"(?i)(?<![a-z])t ?(?:[-−] ?1|_?0)(?![0-9])")
# Columns with these words describe the obligor, the outlook or the file's handling, whatever they hold.
_ASIDE = Meaning(
    "outlook, *watch*, *ausblick, perspective*, trend, *見通し*, *方向性*, sector, industry, branche, secteur, *業種*",
    "country, land, pays, region, city, ticker, currency code, parent, guarantor, sovereign",
    "esg, collateral, ownership, tax, phone, account type, employment, occupation, marital, listing, kyc",
)
# So do these, unless the name goes on as "analyst rating" does.
_WHO_OR_WHAT = Meaning(
    "analyst, user, author, officer, manager, branch, desk, initials, auditor, approver, version, market, product"
)
_BOOKKEEPING = Meaning(
    "creat*, updat*, modif*, load*, insert*, import*, export*, extract*, etl, run, sync*, batch, ingest*",
    "process*, erfass*, erstell*, *更新*, *作成*, *登録*",
)
# These are harmless beside a rating's date, and are that date where it has no other.
_PAPERWORK = Meaning("enter*, entry, record*, publi*, releas*, announc*, approv*, geandert*, anderung*")
_OTHER_EVENT = Meaning(
    "next, due, nachste*, prochain*, birth*, dob, found*, incorporat*, establish*, grundung*, onboard*, matur*",
    "originat*, statement*, fiscal, fy, fye, financial*, balance, accounts, bilanz*, last review*, *決算*, *次回*",
)
_VALIDITY = Meaning(
    "valid*, eff*, rating, rated, record, row, grade, spell, on, at",
    "of, de, di, la, time, ts, gultig*, geldig*, *有効*, *適用*",
)
_PROBABILITY = Meaning("pd, prob*, rate, *wahrscheinlich*, *quote, loss, exposure, lgd, ead, distance, swap, risk")
# "Prepayment option" and "default currency" are terms of a contract, and no events.
_TERMS = Meaning(
    "option, penalty, fee, clause, cross, right, allowed, fund, card, provision*, definition, model, method*, currency"
)
_PARTY = Meaning(
    "obligor, issuer, cust*, counterparty, cpty, borrower, entity, company, firm, client*, debtor, account, acct, loan",
    "facility, contract, partner, kund, kunde, kunden*, klant*, klient*, asiakas",
)
_IDENTIFIER = Meaning("id, ref, reference, key, no, nr, num, number, code, cd, name, n, de, du")
_MONEY = Meaning("amount, amt, balance, fee, fees, interest, *betrag, montant, importe")
_LONG_ARREARS = re.compile(r"(?i)(?:> ?90|9[01] ?\+)(?: ?(?:d|days|dpd))?")
_RIVAL = Meaning("overrid*, overrul*")


@dataclass(frozen=True)
class Survey:
    """The columns that need a closer look. Any other is harmless."""

    roles: dict[str, Contents] = field(default_factory=dict)
    chosen: frozenset[str] = frozenset()
    """The roles whose columns the user named. Those are applied without second thoughts."""
    rating_name: str = ""
    """The name of the column that holds the rows' own ratings."""
    ratings: list[Contents] = field(default_factory=list)
    dates: list[Contents] = field(default_factory=list)
    flags: list[Contents] = field(default_factory=list)
    arrears: list[Contents] = field(default_factory=list)
    categories: list[Contents] = field(default_factory=list)

    @property
    def opening(self) -> Contents | None:
        """The column of prior ratings, if they are those at the start of each row's period."""
        priors = self.roles.get("prior_rating")
        return priors if priors and (is_opening(priors.name) or _CLOSING.is_in(self.rating_name)) else None

    def __bool__(self) -> bool:
        return any((self.roles, self.ratings, self.dates, self.flags, self.arrears, self.categories))


def with_found_roles(table: Table, scale: Scale, chosen: Mapping[str, str | None]) -> Table:
    """Find the obligor, date and rating that have no usual name, by their contents and words such as "start"."""
    lacking = [role for role in ("obligor", "date", "rating") if not (chosen.get(role) or has(table, role))]
    if not lacking:
        return table
    columns = unused(table, [table.named(name, role) for role, name in chosen.items() if name])
    ratings = [each for each in columns if _is_rating_column(each, scale) and not is_short_term(each.name)]
    priors = [each for each in ratings if is_earlier(each.name)]
    ratings = [each for each in ratings if each not in priors and not _is_aside(each.name)]
    ratings = _narrowed(ratings, lambda each: RATING.is_in(each.name) or LATER.is_in(each.name))
    if len(ratings) == 2 and not priors:
        ratings = _narrowed(ratings, lambda each: LATER.is_in(each.name))
    is_tape = has(table, "exposure")  # Its loans are no obligors, and the refusal says where it goes.
    obligors = [each for each in columns if _names_obligor(each.name) and not is_tape]

    found = {"obligor": obligors, "date": _dates_of_rows(columns, priors), "rating": ratings}
    roles = {role: found[role][0].column.place for role in lacking if len(found[role]) == 1}
    return replace(table, roles=roles | dict(table.roles))


def _names_obligor(name: str) -> bool:
    return _PARTY.is_in(name) and all(map(_IDENTIFIER.is_all_of, _PARTY.other_words(name)))


def _dates_of_rows(columns: list[Contents], priors: list[Contents]) -> list[Contents]:
    """Return the columns that are likeliest to date the rows."""
    dates = [each for each in columns if each.holds_dates and not _exit_role(each) and not _dates_no_rating(each.name)]
    ends = [each for each in dates if END.is_in(each.name)]
    dates = [each for each in dates if each not in ends]
    if priors and len(dates) > 1:
        dates = [each for each in dates if not EARLIER.is_in(each.name)]
    if not dates or (ends and any(is_opening(each.name) for each in priors)):
        return ends  # A closing rating is of its period's end.
    dates = _narrowed(dates, lambda each: (each.cells != "").all())
    dates = _narrowed(dates, lambda each: not _PAPERWORK.is_in(each.name))
    return _narrowed(dates, lambda each: DATE.is_in(each.name) or START.is_in(each.name))


def _narrowed(columns: list[Contents], is_likelier: Callable[[Contents], bool]) -> list[Contents]:
    return list(filter(is_likelier, columns)) or columns


def survey(
    table: Table, used: list[Column], names: Mapping[str, str], scale: Scale, chosen: Mapping[str, str | None]
) -> Survey:
    """Sort the columns but those `used`, which have these `names` by role."""
    roles = {role: Contents.of(table, table.named(name, role)) for role in ROLES if (name := chosen.get(role))}
    found = Survey(roles, frozenset(role for role, name in chosen.items() if name), names["rating"])
    for each in unused(table, [*used, *(contents.column for contents in roles.values())]):
        if each.holds_dates and _ends_what_starts(each.name, names["date"]) and not _exit_role(each):
            _assign(each, "end", found)
        elif not _is_aside(each.name) or DEFAULT.is_in(each.name):
            _sort(each, found, scale)
    if prior := roles.get("prior_rating"):
        for each in [each for each in found.dates if _dates_prior(each, prior)]:
            found.dates.remove(each)
            _assign(each, "prior_date", found)
    end = roles.get("end")
    is_own_end = end is None or "end" in found.chosen or _ends_what_starts(end.name, names["date"])
    if end and not is_own_end and any(_ends_what_starts(end.name, each.name) for each in found.dates):
        found.dates.append(roles.pop("end"))  # It ends something else than the row, such as a contract.
    found.dates[:] = [each for each in found.dates if not _is_aside_date(each.name)]
    return found


def _sort(contents: Contents, found: Survey, scale: Scale) -> None:
    name = contents.name
    if role := _exit_role(contents):
        _assign(contents, f"{role} date" if contents.holds_dates else role, found)
    elif contents.holds_dates:
        if _is_plain_end(name):
            _assign(contents, "end", found)
        else:
            found.dates.append(contents)
    elif _may_show_distress(contents):
        found.arrears.append(contents)
    elif is_action_column(contents) and not _is_rating_column(contents, scale):
        if tells_of_exits(contents):
            _assign(contents, "action", found)
        found.categories.append(contents)
    elif _is_rating_column(contents, scale):
        if is_earlier(name) and "prior_rating" not in found.roles:
            _assign(contents, "prior_rating", found)
        elif not is_short_term(name):
            found.ratings.append(contents)
    elif contents.is_flag:
        found.flags.append(contents)
    elif contents.values:
        found.categories.append(contents)


def _is_aside(name: str) -> bool:
    last_word = plain_words(name).rpartition(" ")[2]
    if last_word == "action" and RATING.is_in(name):  # Such as "rating or watch action".
        return False
    return _ASIDE.is_in(name) or (_WHO_OR_WHAT.is_in(name) and not (RATING.is_in(last_word) or last_word == "action"))


def _may_show_distress(contents: Contents) -> bool:
    """Return whether a column holds arrears, stages, or figures that only a defaulter has, such as a write-off."""
    name = contents.name
    if ARREARS.is_in(name):
        return not _MONEY.is_in(name)
    if contents.values and any(map(_LONG_ARREARS.fullmatch, contents.values)):
        return True
    if STAGE.is_in(name) or (contents.values and contents.mostly(STAGE.is_in)):
        return not RATING.is_in(name)
    is_default_figure = _exit_named(name) == "default" and contents.holds_numbers
    return is_default_figure and 2 * contents.cells.is_in(["", "0", "0.0", "0.00", "0,00"]).sum() >= len(contents.cells)


def _assign(contents: Contents, role: str, found: Survey) -> None:
    """Give a column a role. Of several flags, dates or statuses of exits, each is applied."""
    if role not in found.roles:
        found.roles[role] = contents
    elif role.split()[0] in ("default", "withdrawal", "action"):
        found.roles[f"{role} {len(found.roles)}"] = contents
    elif role not in found.chosen:
        finding = f'could be the {role.replace("_", " ")}, like "{found.roles[role].name}"'
        raise unexplained(contents.column, finding, f"choose one with columns={role}:Column")


def _exit_role(contents: Contents) -> str | None:
    """Return "default" or "withdrawal" for a column that is named after one, and could tell of it."""
    kind = _exit_named(contents.name)
    if kind is None or ("nr" in plain_words(contents.name).split() and not (contents.is_flag or contents.holds_dates)):
        return None
    is_figure = contents.holds_numbers and not (contents.holds_dates or contents.is_flag)
    if is_figure and not (contents.values and all(re.fullmatch(r"-?[0-9]", text) for text in contents.values)):
        return None
    if not (contents.holds_dates or contents.values):
        return None
    return kind


def _exit_named(name: str) -> str | None:
    words = plain_words(name)
    if _PROBABILITY.is_in(words) or _TERMS.is_in(words) or words.endswith("nr") or words == "d":
        return None
    return mentions_exit(words)


def _is_rating_column(contents: Contents, scale: Scale) -> bool:
    """On a scale of numbers, or with single letters, any code looks like a rating. Then the name must say so too."""
    if not contents.holds_ratings(scale):
        return False
    name = contents.name
    if RATING.is_in(name) or any(meaning.is_all_of(name) for meaning in (EARLIER, LATER, _RIVAL)):
        return True
    # A scale reads words such as Prepaid and Default too, but a column with only those tells of exits.
    has_live_grade = any(scale.read(text) not in (None, WITHDRAWN, scale.default) for text in contents.sample)
    return has_live_grade and not contents.mostly(is_number) and any(len(text) > 1 for text in contents.sample)


def is_earlier(name: str) -> bool:
    return (EARLIER.is_in(name) and not LATER.is_in(name)) or bool(_TIME_ZERO.search(name))


def is_opening(name: str) -> bool:
    """Return whether a name is of a period's start, as "opening" is and "previous" need not be."""
    return _OPENING.is_in(name) or bool(_TIME_ZERO.search(name))


def _dates_no_rating(name: str) -> bool:
    return _BOOKKEEPING.is_in(name) or _OTHER_EVENT.is_in(name) or _is_aside(name)


def _is_aside_date(name: str) -> bool:
    return _dates_no_rating(name) or _PAPERWORK.is_in(name)


def _ends_what_starts(name: str, date_name: str) -> bool:
    """Return whether two names differ only as "period end" and "period start" do."""
    return END.is_in(name) and START.is_in(date_name) and END.other_words(name) == START.other_words(date_name)


def _is_plain_end(name: str) -> bool:
    """Return whether a name says "end" of nothing but the row itself, unlike "month end" or "contract end"."""
    words = plain_words(name).split()
    return END.is_in(name) and all(END.is_in(word) or DATE.is_in(word) or _VALIDITY.is_in(word) for word in words)


def _dates_prior(dates: Contents, prior: Contents) -> bool:
    """An account's "opening date" is not that of a "previous rating", so both names must be of one sort."""
    is_alike = is_opening(dates.name) == is_opening(prior.name)
    return is_earlier(dates.name) and is_alike and not _BOOKKEEPING.is_in(dates.name)
