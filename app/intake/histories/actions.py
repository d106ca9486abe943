"""The words of a column of rating actions or statuses."""

import re

from app.intake.cells.contents import Contents
from app.intake.cells.kinds import AGENCIES
from app.intake.cells.words import DEFAULT, NEGATION, WITHDRAWAL, Meaning, plain_words

_NAME = Meaning(
    "action*, event*, *status, state, reason, outcome, activity, movement, change, *aktion, *ereignis, *grund, vorgang",
    "etat, statut, evenement, motif, accion, estado, azione, stato",
    "actie, akcja, atgard, acao, decision, *アクション*, *状態*, *事由*, *区分*",
)
_MOVE = Meaning("action, *aktion, movement, change")
_USUAL_ACTION = Meaning(
    "upgr*, downgr*, affirm*, confirm*, assign*, new, initial, unchanged, active, performing, live, current, open",
    "*stufung, *gestuft, bestatig*, erst*, aktiv, attribu*, asigna*, degrad*, relev*, abaiss*",
    "*格上*, *格下*, *据置*, *新規*",
)
_ADJECTIVE = Meaning("new, initial, active, live, current, open, erst*")
_NO_CHANGE = Meaning(
    "*affirm*, maintain*, renew*, reassess*, updat*, revis*, annual, rated, stable, same, none, ok, valid, final",
    "approved, publi*, complete*, unverandert, *prufung, maintien*, maintenu*, inchange*, mantien*, conferm*, *維持*",
    "af, aff, afirm*, ratific*, bevestig*, bekraft*, potwierdz*, reviewed, flat",
)
_FILLER = Meaning("rating, ratings, issuer, in, en, im, is, selective, restricted, payment, note, notation")
# "Outlook withdrawn" and "default cured" name an exit, and are none.
_NO_EXIT = Meaning("outlook, *watch*, ausblick, perspective, cure*, emerg*, recover*, risk, gesund*, partial*")
# These deny an exit that follows them, as in "upgraded from default", but not in "withdrawn after merger".
_LEADS_AWAY = Meaning("from, out of, post, after, review, limited")
# These have other uses, as in "closed the acquisition" and "prepaid card". Only a `_LINK` may follow them.
_EVERYDAY = Meaning("closed, closure, repaid, prepaid, prepay*, redeemed, exit*, terminat*, bad")
_LINK = Meaning("at, on, by, due, early, full, after, upon, per, with, account, loan")
_CLAUSE_END = re.compile(r"(?i) (?:and|then|und|et) |[&/+]")
VOID = Meaning(
    "delet*, void*, cancel*, reject*, draft, propos*, pending, erroneous, error, *storn*, geloscht, entwurf, annul*",
    "supprim*, *取消*, *削除*",
)


def is_action_column(contents: Contents) -> bool:
    """Return whether a column says what happened on each row, by its name or by words such as "Upgraded"."""
    if not contents.values or contents.holds_numbers or contents.is_flag:
        return False
    if AGENCIES.kind_of(contents.name) and not is_named_action(contents):  # Its NR is that agency's, and no action.
        return False
    if is_named_action(contents) or any(map(_is_usual_action, contents.values)):
        return True
    # A column that is empty but for its exits is one too. "Prepaid" on every row is a kind of product.
    return all(map(exit_of, contents.values)) and bool((contents.cells == "").any())


def _is_usual_action(text: str) -> bool:
    """Return true for "New" and "Downgraded to BB", but not for the remark "new auditor"."""
    if _ADJECTIVE.is_in(text):
        return _USUAL_ACTION.is_all_of(" ".join(_FILLER.other_words(text)))
    return _USUAL_ACTION.is_in(text)


def is_named_action(contents: Contents) -> bool:
    return _NAME.is_in(contents.name)


def tells_of_exits(actions: Contents) -> bool:
    """Among one-letter actions, unlike statuses, D is a downgrade."""
    are_letters = _MOVE.is_in(actions.name) and all(len(text) == 1 for text in actions.values)
    return not are_letters and any(map(mentions_exit, actions.values))


def is_understood(text: str) -> bool:
    """Return whether an action's words say whether it ends a rating."""
    known = (_USUAL_ACTION, _NO_CHANGE, _NO_EXIT, _LEADS_AWAY, NEGATION, DEFAULT, WITHDRAWAL, VOID)
    return text == "=" or any(meaning.is_in(text) for meaning in known)


def mentions_exit(text: str) -> str | None:
    """Return "default" or "withdrawal" if a text speaks of one, and does not deny it."""
    if plain_words(text) == "d":
        return "default"
    for kind, meaning in (("default", DEFAULT), ("withdrawal", WITHDRAWAL)):
        if meaning.is_in(text) and not _is_denied(text, meaning):
            return kind
    return None


def _is_denied(text: str, exit: Meaning) -> bool:
    leading = exit.words_before(text)
    is_answered_no = NEGATION.is_all_of(" ".join(exit.other_words(text)))
    return _NO_EXIT.is_in(text) or _LEADS_AWAY.is_in(leading) or NEGATION.is_in(leading) or is_answered_no


def exit_of(text: str) -> str | None:
    """Return the exit that a text plainly states.

    It begins with that word, as "Withdrawn at request" does, or ends as "Affirmed and withdrawn" does.
    """
    kind = mentions_exit(text)
    if kind is None:
        return None
    meaning = DEFAULT if kind == "default" else WITHDRAWAL
    is_first = meaning.is_in(text) and not _FILLER.other_words(meaning.words_before(text))
    rest = _FILLER.other_words(" ".join(meaning.other_words(text)))
    if is_first and not _EVERYDAY.words_before(text) and rest and not _LINK.is_in(rest[0]):
        return None
    is_last_clause = kind == "withdrawal" and WITHDRAWAL.is_all_of(_CLAUSE_END.split(text)[-1])
    return kind if is_first or is_last_clause else None
