"""Check that a new scale ends in default. A stored scale is never checked, so that it keeps opening."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise

from app.core.errors import Invalid
from app.ratings.scales import BUILT_IN, WITHDRAWN, Scale, ScaleDefinition, normalise_symbol, scale_of

_AGENCY = BUILT_IN["notched"]
_DEFAULT = re.compile(
    r"(?:IN)?DEFAULT.*|.*\(DEFAULT\)|DEF|DFLT|[SR]D|CHARGED?-?OFF|WRIT(?:E|TEN)-?OFF|LOSS|BANKRUPT.*|INSOLVEN.*"
    r"|AUSFALL|AUSGEFALLEN|D[EÉ]FAUT|INCUMPLIMIENTO|IMPAGO|SOFFERENZ[AE]|デフォルト|倒産|破綻先?"
)
# These may end a scale, though they need not mean default where they stand earlier in one.
_DISTRESS = re.compile(r"D+[0-9]?|NPL|NPE|NON-?PERFORMING|IMPAIRED|FORECLOS.*|REO|LIQUIDAT.*|WORKOUT")
_HEALTHY = re.compile(r"CURRENT|PERFORMING|PASS|CURED?|RECOVERED|ALIVE|ACTIVE")
_EXIT = re.compile(
    r"(?:EARLY|FULLY|LOANS?)?-?(?:PREPA|REPA[IY]|PAID|CLOSED|MATURED|REDEEM|REDEMPT|SETTLE|SOLD|REFINANC|DERECOGNI"
    r"|WITHDRAW|UNRATED|MERGED|TRANSFERRED).*|N/A"
)
_AGENCY_ONLY = re.compile(r"AA|BB|CC|BA")


def new_scale(definition: ScaleDefinition) -> Scale:
    """Return the scale that a user defines, unless its last state is plainly not default."""
    scale = scale_of(definition)
    if not isinstance(definition, str) and (flaw := flaw_in_order(scale.grades, definition.get("aliases"))):
        raise Invalid("invalid_scale", flaw)
    return scale


def flaw_in_order(
    grades: Sequence[str], aliases: Mapping[str, str] | None = None, has_aliases: bool = True
) -> str | None:
    """Say why the last of these states cannot be default, and what to do. Return None if it can be.

    A matrix has no aliases, so its user is told to rename a state.
    """
    names = [normalise_symbol(grade) for grade in grades]
    last = grades[-1]
    other_names = [
        normalise_symbol(alias) for alias, to in (aliases or {}).items() if normalise_symbol(to) == names[-1]
    ]
    if any(_DEFAULT.fullmatch(name) or _DISTRESS.fullmatch(name) for name in (names[-1], *other_names)):
        return None
    rule = f'the last state is default, and "{last}"'
    if _AGENCY.read(last) == WITHDRAWN:
        advice = "leave it out of the grades and end them with default: it is then counted as withdrawn, like NR"
        return f"{rule} is a way to leave the book; {advice}"
    defaults = [grades[place] for place in range(len(names) - 1) if _is_default(names, place)]
    if _is_reversed(names) or grades[0] in defaults:
        return f"{rule} is not, since the grades run from worst to best; list them best first"
    means = f'leave it out of the grades and give "aliases": {{"{last}": "NR"}}' if has_aliases else "call it NR"
    if defaults:
        return f'{rule} follows "{defaults[0]}"; put default last, or to count "{last}" as withdrawn, {means}'
    if _EXIT.fullmatch(names[-1]) and not re.search("LOSS|DEFAULT", names[-1]):
        return f"{rule} is a way to leave the book; to count it as withdrawn, {means}"
    are_agency_grades = None not in map(_AGENCY.read, names) and any(map(_AGENCY_ONLY.match, names))
    if are_agency_grades or _HEALTHY.fullmatch(names[-1]):
        means = 'give it the alias "default"' if has_aliases else "call it D"
        return f"{rule} is a live grade; end with a state such as D, or if it does stand for default, {means}"
    return None


def _is_default(names: Sequence[str], place: int) -> bool:
    """D is default, except as the fourth of a run of letters."""
    if names[place] != "D":
        return bool(_DEFAULT.fullmatch(names[place]))
    before = names[:place]
    follows_c = any(name.startswith("C") for name in before) and not {"BBB", "CCC", "BAA"}.intersection(before)
    return not follows_c and not names[place + 1].startswith(("D", "E"))


def _is_reversed(names: Sequence[str]) -> bool:
    if all(re.fullmatch("[A-Z]", name) for name in names):
        return names[-1] == "A" and all(earlier > later for earlier, later in pairwise(names))
    ranks = [rank for name in names if (rank := _AGENCY.read(name)) is not None]
    return len(ranks) == len(names) and all(earlier > later for earlier, later in pairwise(ranks))
