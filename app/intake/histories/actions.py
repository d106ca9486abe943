"""The words of a column of rating actions or statuses."""

from app.intake.cells.contents import Contents
from app.intake.cells.words import DEFAULT, NEGATION, WITHDRAWAL, Meaning, plain_words

_NAME = Meaning(
    "action*, event*, *status, state, reason, outcome, activity, movement, change, *aktion, *ereignis, *grund, vorgang",
    "etat, statut, evenement, motif, accion, estado, azione, stato, *アクション*, *状態*, *事由*, *区分*",
)
_USUAL_ACTION = Meaning(
    "upgr*, downgr*, affirm*, confirm*, assign*, new, initial, unchanged, active, performing, live, current, open",
    "*stufung, *gestuft, bestatig*, erst*, aktiv, attribu*, degrad*, relev*, abaiss*, *格上*, *格下*, *据置*, *新規*",
)
_NO_CHANGE = Meaning(
    "*affirm*, maintain*, renew*, reassess*, updat*, revis*, annual, rated, stable, same, none, ok, valid, final",
    "approved, publi*, complete*, unverandert, *prufung, maintien*, maintenu*, inchange*, mantien*, conferm*, *維持*",
)
_FILLER = Meaning("rating, ratings, issuer, in, en, im, is, selective, restricted, payment, note, notation")
# "Outlook withdrawn" and "default cured" name an exit, and are none.
_NO_EXIT = Meaning(
    "outlook, *watch*, review, ausblick, perspective, cure*, emerg*, recover*, from, out of, post, after, risk",
    "gesund*, partial*, limited",
)
_STATES = Meaning("non performing, not rated")
VOID = Meaning(
    "delet*, void*, cancel*, reject*, draft, propos*, pending, erroneous, error, *storn*, geloscht, entwurf, annul*",
    "supprim*, *取消*, *削除*",
)


def is_action_column(contents: Contents) -> bool:
    """Return whether a column says what happened on each row, by its name or by words such as "Upgraded"."""
    if not contents.values or contents.holds_numbers or contents.is_flag:
        return False
    if is_named_action(contents) or any(_USUAL_ACTION.is_in(text) for text in contents.values):
        return True
    # A column that is empty but for its exits is one too. "Prepaid" on every row is a kind of product.
    return all(map(exit_of, contents.values)) and bool((contents.cells == "").any())


def is_named_action(contents: Contents) -> bool:
    return _NAME.is_in(contents.name)


def is_understood(text: str) -> bool:
    """Return whether an action's words say whether it ends a rating."""
    return any(
        meaning.is_in(text) for meaning in (_USUAL_ACTION, _NO_CHANGE, _NO_EXIT, NEGATION, DEFAULT, WITHDRAWAL, VOID)
    )


def mentions_exit(text: str) -> str | None:
    """Return "default" or "withdrawal" if a text speaks of one, and does not deny it."""
    if _NO_EXIT.is_in(text) or (NEGATION.is_in(text) and not _STATES.is_in(text)):
        return None
    if DEFAULT.is_in(text) or plain_words(text) == "d":
        return "default"
    return "withdrawal" if WITHDRAWAL.is_in(text) else None


def exit_of(text: str) -> str | None:
    """Return the exit that a text plainly states: it begins with that word, as "Withdrawn at request" does."""
    words = [word for word in plain_words(text).split() if not _FILLER.is_all_of(word)]
    openings = [" ".join(words[:length]) for length in (1, 2, 3)]
    is_stated = any(DEFAULT.is_all_of(opening) or WITHDRAWAL.is_all_of(opening) for opening in openings)
    return mentions_exit(text) if is_stated else None
