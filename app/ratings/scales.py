"""Rating scales, and the spellings that they read."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from app.core.errors import Invalid, suggestion
from app.core.limits import MOST_GRADES

ScaleDefinition = str | dict[str, Any]
"""The name of a built-in scale, or the arguments of `custom_scale`."""

WITHDRAWN = -1
"""The grade of an obligor whose rating was withdrawn. Other grades are positions on the scale."""

WITHDRAWALS = ("NR", "WR", "WD", "N.R.", "WITHDRAWN", "NOTRATED")
_EXITS = (
    "prepaid, pre-paid, prepay, prepayment, prepayments, repaid, repayment, paid, paid off, paid-off, paid_off, payoff,"
    " fully paid, fully repaid, paid in full, early repayment, closed, matured, redeemed, expired, terminated, exit,"
    " exits, exited, withdrawal, withdrawals, getilgt, zurückgezahlt, beendet, abgang, remboursé, clôturé, prepagado,"
    " cancelado, estinto, rimborsato, afgelost, 完済"
)
"""The ways to leave a book without defaulting. They are read as withdrawals."""
NO_RATING = ("", "N/A", "NA", "N.A.", "#N/AN/A", "NULL", "NAN", "NONE", "-", "--", ".")
_DEFAULTS = ("SD", "RD", "DD", "DDD", "DEFAULT")
_MOODYS_CATEGORIES = {"AA": "Aa", "A": "A", "BBB": "Baa", "BB": "Ba", "B": "B", "CCC": "Caa"}
_DASHES = str.maketrans(dict.fromkeys("−‐‑‒–—―ー", "-"))
_OUTLOOK = (
    r"(?:(?:CREDIT ?WATCH|WATCH|OUTLOOK|CW|RW)[ :]*)?(?:STABLE|STA|NEGATIVE|NEG|POSITIVE|POS|DEVELOPING|DEV|EVOLVING)"
    r"(?: OUTLOOK| WATCH| TREND)?|(?:CREDIT ?)?WATCH|[CR]W[NPDE]|RUR[-+]?|NM|安定的|ネガティブ|ポジティブ"
)
_SHORT_TERM = r"/ ?(?:A-[123]\+?|F[123]\+?|P-[123])"
# What may follow a rating. A dash between spaces sets an outlook off; "AA-Stable" could be AA or AA-, and is refused.
_MARKS = re.compile(
    rf"(?:/? ?\*[-+]?|[↑↓]|(?: - |[ /,;]+)(?:{_OUTLOOK})(?:{_SHORT_TERM}|/[BCD]|/--)?|{_SHORT_TERM}|(?<=[0-9])\.0"
    rf"|\((?:{_OUTLOOK}|U|PI|SF|P|EXP|PRELIM|HYB)\))$|^\(P\)"
)
_QUALIFIERS = re.compile(r"(?:\.? ?(?:U|PI|SF|OP))$|^#")
_SPREADSHEET_ERROR = re.compile(r"(?i)#(?:N/A\b.*|NV|NB|\w[/.]\w\.?|[^\W\d].*[!?]|[¡¿].*|#{2,})|Err:[0-9]{3}")
_LIKE_AN_EXIT = re.compile(
    r"(?i)paid|pay|clos|matur|redeem|redemp|settle|sold|sale|exit|expir|terminat|cancel|withdr|left|merge|acquir|refinanc"
)
_LONGEST_RATING = 200
_MOST_MARKS = 6


def normalise_symbol(symbol: str) -> str:
    """Return the form in which spellings are compared: no case, spaces, full-width forms or typographic dashes."""
    return "".join(unicodedata.normalize("NFKC", symbol).translate(_DASHES).upper().split())


def is_spreadsheet_error(text: str) -> bool:
    """Return whether a cell is what a failed formula leaves, such as #N/A, #DIV/0! or #NV."""
    return bool(_SPREADSHEET_ERROR.fullmatch(text))


def error_complaint(text: str) -> str:
    return f'"{text}" is a spreadsheet\'s error, not a value; mend the formula or fill the cell in'


@dataclass(frozen=True)
class Scale:
    """Grades from best to worst, default last. `name` is set for the built-in scales."""

    grades: tuple[str, ...]
    spellings: Mapping[str, int]
    name: str | None = None

    @property
    def size(self) -> int:
        return len(self.grades)

    @property
    def default(self) -> int:
        return self.size - 1

    @property
    def live(self) -> tuple[str, ...]:
        return self.grades[:-1]

    def read(self, symbol: str) -> int | None:
        """Return the grade that a rating means, WITHDRAWN, or None if it is unknown.

        Watches and outlooks are ignored.
        """
        if len(symbol) > _LONGEST_RATING:
            return None
        text = " ".join(unicodedata.normalize("NFKC", symbol).translate(_DASHES).upper().split())
        for _ in range(_MOST_MARKS + 1):
            if (grade := self.spellings.get(normalise_symbol(text))) is not None:
                return grade
            bare = _MARKS.sub("", text, 1).strip()
            if bare == text and self.name:  # On a bank's own scale, a further letter is more likely a slip.
                bare = _QUALIFIERS.sub("", text)
            if bare == text:
                break
            text = bare
        return None

    def label(self, grade: int) -> str:
        return "withdrawn" if grade == WITHDRAWN else self.grades[grade]

    def complaint(self, symbol: str) -> str:
        """Return the message for a user who sent an unknown symbol."""
        if is_spreadsheet_error(symbol):
            return error_complaint(symbol)
        advice = suggestion(symbol, self.grades) or f"; its grades are {', '.join(self.grades)}."
        remedy = "A portfolio can have its own scale, with aliases for other spellings"
        if _LIKE_AN_EXIT.search(symbol):
            remedy += "; an alias to NR counts a state as withdrawn"
        return f'"{symbol}" is not on this scale{advice} {remedy}'


def custom_scale(grades: Sequence[str], aliases: Mapping[str, str] | None = None) -> Scale:
    """Make a bank's own scale. Agency spellings are not read on it: its "A" need not be theirs."""
    named = {normalise_symbol(grade): position for position, grade in enumerate(grades)}
    if not 2 <= len(grades) <= MOST_GRADES:
        raise Invalid("invalid_scale", f"a scale has 2 to {MOST_GRADES} grades, best first and default last")
    if len(named) < len(grades) or "" in named:
        raise Invalid("invalid_scale", "grade names must not be blank, and must differ by more than case or spaces")
    spellings = dict.fromkeys([*WITHDRAWALS, *map(normalise_symbol, _EXITS.split(","))], WITHDRAWN)
    if normalise_symbol(grades[-1]) == "D":
        spellings |= dict.fromkeys(_DEFAULTS, len(grades) - 1)
    spellings |= named
    added: dict[str, int] = {}
    for alias, target in (aliases or {}).items():
        grade = spellings.get(normalise_symbol(target))
        if grade is None:
            raise Invalid("invalid_scale", f'alias "{alias}" points to "{target}", which is neither a grade nor NR')
        if (named | added).get(normalise_symbol(alias), grade) != grade:
            raise Invalid("invalid_scale", f'alias "{alias}" already means another grade')
        added[normalise_symbol(alias)] = grade
    return Scale(tuple(grades), spellings | added)


def _agency_spellings() -> dict[str, list[str]]:
    """Map each notch in S&P's spelling, which Fitch, R&I and JCR share, to Moody's and DBRS's spellings."""
    notches: dict[str, list[str]] = {"AAA": []}
    for category, moodys in _MOODYS_CATEGORIES.items():
        notches[f"{category}+"] = [f"{moodys}1", f"{category} (high)"]
        notches[category] = [f"{moodys}2", moodys]
        notches[f"{category}-"] = [f"{moodys}3", f"{category} (low)"]
    return notches | {"CC": ["Ca", "CC (high)", "CC (low)"], "C": ["C (high)", "C (low)"], "D": []}


def _agency_scale(name: str, grade_of_notch: Mapping[str, str]) -> Scale:
    aliases = {
        spelling: grade_of_notch[notch]
        for notch, others in _agency_spellings().items()
        for spelling in (notch, *others)
    }
    if grade_of_notch["C"] == grade_of_notch["CCC"]:  # As the agencies' own studies head that class.
        aliases |= dict.fromkeys(("CCC/C", "CCC-C", "CCC to C", "Caa-C", "Ca-C"), grade_of_notch["C"])
    scale = custom_scale(list(dict.fromkeys(grade_of_notch.values())), aliases)
    return Scale(scale.grades, scale.spellings, name)


_NOTCHES = list(_agency_spellings())
BUILT_IN = {
    "letter": _agency_scale(
        "letter", {notch: "CCC" if notch in ("CC", "C") else notch.rstrip("+-") for notch in _NOTCHES}
    ),
    "notched": _agency_scale("notched", {notch: notch for notch in _NOTCHES}),
}


def scale_of(definition: ScaleDefinition) -> Scale:
    return BUILT_IN[definition] if isinstance(definition, str) else custom_scale(**definition)
