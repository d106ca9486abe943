"""Read a tape's numbers, each in the unit that the request, its cell or its header states."""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple, NoReturn, cast

import polars as pl

from app.core.errors import Fault, Invalid
from app.intake.cells.currencies import currencies_in
from app.intake.cells.numbers import Mark, blank, read_numbers
from app.intake.cells.units import MULTIPLES, PARTS_OF_ONE, PARTS_OF_YEAR, amount_unit, share_unit, time_unit
from app.intake.readers.tapes.states import DAYS_A_MONTH
from app.intake.readers.tapes.tape import Tape
from app.intake.table import by_distinct, key
from app.ratings.horizons import MAX_YEARS

_FRACTION = "a fraction from 0 to 1, such as 0.45 or 45%"
_YEARS = f"a number of years from 0 to {MAX_YEARS}"
_AMOUNT = (0, 1e18, "an amount from 0 up")
_RATE = (-0.5, 1, "a yearly rate from -0.5 to 1, such as 0.04 or 4%")
_OTHER_AMOUNTS = ("instalment", "undrawn", "limit")
# Each number has a least and a largest value, and those in words.
RANGES = {
    "exposure": _AMOUNT,
    "lgd": (0, 1, _FRACTION),
    "maturity": (0, MAX_YEARS, _YEARS),
    "original_term": (0, MAX_YEARS, _YEARS),
    "discount_rate": _RATE,
    "pd": (0, 1, _FRACTION),
    "original_pd": (0, 1, _FRACTION),
    "days_past_due": (0, 1e6, "a number of days, or a bucket such as 31-60"),
    "obligors": (1, 10**9, "a whole number of obligors"),
    "interest_rate": _RATE,
    **dict.fromkeys(_OTHER_AMOUNTS, _AMOUNT),
    "ccf": (0, 1, _FRACTION),
    "prepayment": (0, 1, _FRACTION),
}
_WHOLE = ("days_past_due", "obligors")
_TERMS = ("maturity", "original_term")
_DAYS_IN = {"days": 1, "months": DAYS_A_MONTH}


class _Plausible(NamedTuple):
    """The bounds of a share in a real book, as fractions."""

    least_median: float
    largest_median: float
    largest: float


_SHARES = {
    "lgd": _Plausible(0.02, 1, 1),
    "discount_rate": _Plausible(0.0025, 0.4, 0.4),
    "interest_rate": _Plausible(0.0025, 0.4, 0.4),
    "ccf": _Plausible(0.02, 1, 1),
    "prepayment": _Plausible(0.005, 0.6, 1),
    "pd": _Plausible(0.0003, 0.3, 1),
    "original_pd": _Plausible(0.0003, 0.3, 1),
}
UNITS: dict[str, Collection[str]] = {
    **dict.fromkeys(("exposure", *_OTHER_AMOUNTS), MULTIPLES),
    "days_past_due": _DAYS_IN,
    **dict.fromkeys(_TERMS, PARTS_OF_YEAR),
    **dict.fromkeys(_SHARES, PARTS_OF_ONE),
}
_WITH_TIME_UNIT = r"^([0-9][0-9.,]*) ?(\p{L}+)\.?$"
_HIGHEST_USUAL_RATE = 0.6
_SURELY_YEARS = 10
_LONGEST_USUAL_YEARS = 40
_MOST_MONTHS_LATE = 12
_MOST_DAYS_LATE = 400


def read_figures(
    tape: Tape, texts: Mapping[str, pl.Series], units: Mapping[str, str], decimal: Mark | None
) -> tuple[dict[str, pl.Series], Mark | None]:
    """Return the numbers in each role's `texts` as fractions, years, days or ones, and their decimal mark.

    `units` are those that the request gives.
    """
    suffixes = {role: _time_suffixes(texts[role]) for role in _TERMS if role in texts}
    bare = dict(texts)
    for role, suffix in suffixes.items():
        if suffix.count():
            bare[role] = texts[role].str.replace(_WITH_TIME_UNIT, "$1").zip_with(suffix.is_not_null(), texts[role])
    numbers = read_numbers(list(bare.values()), decimal, tape.table.separator, _WHOLE)
    tape.notices.extend(numbers.notices)

    figures = {}
    for role, values in zip(bare, numbers.values, strict=True):
        unit = units.get(role)
        advice = ""
        if role in _SHARES:
            is_signed = texts[role].str.contains("[%％]")
            unit = unit or _unit_of_shares(tape, role, values.filter(~is_signed))
            values = values.zip_with(is_signed, _divided(values, PARTS_OF_ONE[unit or "fraction"]))
            advice = "" if unit else f"; if the column is in percent, give units={role}:percent"
            if currencies_in(texts[role].unique()):
                tape.reject(texts[role].str.contains(r"[\p{Sc}\p{L}]"), role, "is an amount, and not a share")
        elif role in _TERMS:
            unit = unit or _unit_of_terms(tape, role, values.filter(suffixes[role].is_null()), role in tape.chosen)
            values = values / suffixes[role].fill_null(PARTS_OF_YEAR[unit])
            if unit == "years" and (values <= 12 * MAX_YEARS).all():
                advice = f"; if the column is in months, give units={role}:months"
            elif unit == "years":
                advice = f"; write a date in full, or if the column is in days, give units={role}:days"
        elif role == "days_past_due":
            values = values * _DAYS_IN[unit or _unit_of_arrears(tape, values, role in tape.chosen)]
        elif role == "exposure":
            values = values * MULTIPLES[unit or _unit_of_amounts(tape, role in tape.chosen)]
        elif role in _OTHER_AMOUNTS:
            values = values * _multiple_beside_exposure(tape, role, units)
        least, most, words = RANGES[role]
        is_valid = values.is_between(least, most)
        if role in _WHOLE:
            is_valid &= values % 1 == 0
        is_filled = ~pl.select(blank(pl.lit(texts[role]))).to_series()
        tape.reject(is_filled & values.is_null(), role, f"is not {words}")
        tape.reject(~is_valid, role, f"is not {words}{advice}")
        figures[role] = values
    return figures, numbers.mark


def _divided(values: pl.Series, parts: int) -> pl.Series:
    """Divide so that 14.07 percent is the very number that 0.1407 is."""
    return values if parts == 1 else (values / parts).round_sig_figs(15)


def _time_suffixes(texts: pl.Series) -> pl.Series:
    """Return the parts of a year in each cell's own unit, as in `36 months` or `5Y`, or null where it has none."""
    suffixes = texts.str.extract(_WITH_TIME_UNIT, 2).fill_null("")
    return by_distinct(suffixes, lambda suffix: PARTS_OF_YEAR.get(time_unit(suffix) or ""), pl.Float64)


def _unit_of_shares(tape: Tape, role: str, values: pl.Series) -> str | None:
    """Return the unit that the header states for these numbers, which have no percent sign of their own.

    A spreadsheet's cell that shows 45% holds 0.45, so a header in percent may stand over fractions.
    """
    name = tape.name(role)
    unit = share_unit(name)
    sizes = values.abs().filter(values != 0)
    if sizes.is_empty():
        return unit
    plausible = _SHARES[role]
    below_one = sizes.filter(sizes != 1)  # A PD of 1 is a default, and says nothing of the others.
    median = cast(float, (below_one if len(below_one) else sizes).median())
    example = f"{median:.4g}"
    largest = cast(float, sizes.max())
    are_high_pds = role in ("pd", "original_pd") and plausible.largest_median < median and below_one.n_unique() > 2
    are_high_rates = role in ("discount_rate", "interest_rate") and median > _HIGHEST_USUAL_RATE
    if unit is None and (are_high_pds or are_high_rates) and largest <= 1 and not tape.is_as_documented(role):
        finding = f"states no unit, and a figure such as {example} may well be in percent"
        _refuse_unit(tape, role, finding, "percent", "fraction")
    if unit != "percent" or largest > plausible.largest or median > plausible.largest_median:
        return unit
    if median / 100 >= plausible.least_median:
        finding = f"says percent, but a figure such as {example} could also be a fraction already"
        _refuse_unit(tape, role, finding, "percent", "fraction")
    message = f'figures such as {example} under "{name}" are too small for percent, and were read as fractions'
    tape.warn("fraction_assumed", f"{message}; if not, give units={role}:percent")
    return "fraction"


def _unit_of_terms(tape: Tape, role: str, values: pl.Series, is_chosen: bool) -> str:
    name = tape.name(role)
    terms = values.filter(values > 0)
    if (unit := time_unit(name)) or terms.is_empty():
        return unit or "years"
    longest = cast(float, terms.max())
    are_whole = (terms % 1 == 0).all()
    means_years = role == "maturity" and (is_chosen or key(name) == role)
    is_doubtful = are_whole and (_are_like_months(terms) if means_years else longest > _SURELY_YEARS)
    is_long = longest > _LONGEST_USUAL_YEARS
    # Among one or two loans, or from a program, 12 and 24 are as likely to be the years that `maturity` asks for.
    may_be_years = means_years and not is_long and (tape.is_as_documented(role) or (len(terms) < 3 and longest < 36))
    if (is_doubtful and not may_be_years) or (is_long and not means_years):
        if longest <= 12 * MAX_YEARS:
            finding = f"states no unit, and terms of up to {longest:g} may well be months"
            _refuse_unit(tape, role, finding, "months", "years", "days")
    elif is_doubtful or not means_years:
        tape.warn("years_assumed", f'"{name}" states no unit and was read as years; if not, give units={role}:months')
    return "years"


def _are_like_months(terms: pl.Series) -> bool:
    longest = cast(float, terms.max())
    if (terms % 6 == 0).all() and (longest >= 36 or (longest == 24 and terms.n_unique() > 1)):
        return True
    return len(terms) > 2 and longest > 50 and 4 * (terms > _LONGEST_USUAL_YEARS).sum() >= len(terms)


def arrears_unit(name: str) -> str | None:
    """Return whether a header says days or months, even in one word such as DAYSOVERDUE."""
    stated = re.search("days|months", key(name))
    unit = stated[0] if stated else time_unit(name)
    return unit if unit in _DAYS_IN else None


def _unit_of_arrears(tape: Tape, values: pl.Series, is_chosen: bool) -> str:
    role = "days_past_due"
    name = tape.name(role)
    longest = cast(float, values.max() or 0)
    if (unit := arrears_unit(name)) or is_chosen or not longest:
        return unit or "days"
    if not _MOST_MONTHS_LATE < longest <= _MOST_DAYS_LATE:
        finding = f"states no unit, and arrears of up to {longest:g} could be days, months or an amount"
        _refuse_unit(tape, role, finding, "days", "months")
    tape.warn("days_assumed", f'"{name}" states no unit and was read as days; if it is an amount, give ignore={name}')
    return "days"


def _unit_of_amounts(tape: Tape, is_chosen: bool) -> str:
    """Whoever names a column of thousands has seen its unit, and gets the losses in it."""
    unit = amount_unit(tape.name("exposure"))
    if unit and is_chosen:
        message = f'the amounts of the answer are in the unit of "{tape.name("exposure")}"'
        tape.warn("amounts_as_given", f"{message}; to multiply them out, give units=exposure:{unit}")
    return unit if unit and not is_chosen else "ones"


def _multiple_beside_exposure(tape: Tape, role: str, units: Mapping[str, str]) -> float:
    """Return what brings another amount into the unit that the exposures have once they are read."""
    of_exposure = units.get("exposure") or amount_unit(tape.name("exposure")) or "ones"
    unit = units.get(role) or amount_unit(tape.name(role))
    if unit is None and of_exposure != "ones":
        _refuse_unit(tape, role, f"states no unit, and the exposures are in {of_exposure}", of_exposure, "ones")
    are_as_given = "exposure" in tape.chosen and "exposure" not in units
    return MULTIPLES[unit or "ones"] / (MULTIPLES[of_exposure] if are_as_given else 1)


def _refuse_unit(tape: Tape, role: str, finding: str, first: str, *others: str) -> NoReturn:
    name = tape.columns[role].label
    detail = f'column "{name}" {finding}; give units={role}:{first}, or {" or ".join(others)}'
    if role == "days_past_due":
        detail += f", or leave it out with ignore={name}"
    raise Invalid("ambiguous_unit", detail, [Fault(detail, column=name)])
