"""The options that every family takes. They change what is served, and never the family's own fit or filter."""

from collections.abc import Sequence
from datetime import date
from itertools import pairwise
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from app.core.errors import Invalid
from app.core.schema import Date, Label, Strict, absent
from app.ratings.horizons import MAX_YEARS

Years = Annotated[float, Field(ge=0, le=MAX_YEARS, strict=True)]
Rate = Annotated[float, Field(ge=0, le=100, strict=True)]


def _require_share(rate: float) -> float:
    if not 0 <= rate < 1:
        raise ValueError("give the share that is withdrawn in a year, such as 0.1 for 10%")
    return rate


def _require_text(text: str) -> str:
    if not text.strip() or "\x00" in text:
        raise ValueError("say in words why the PDs are changed")
    return text


def _kind(given: Any) -> str:
    """Tag the branch of a union that was sent, which keeps the other's errors out of a refusal."""
    return "[object]" if isinstance(given, dict | Strict) else "[value]"


def _require_added_pd(added: float) -> float:
    if not 0 <= added < 1:
        raise ValueError("give a share such as 0.002 for 0.2 percentage points; to lower PDs, use `scale`")
    return added


Value = TypeVar("Value")
ForAllOrByGrade = Annotated[
    Annotated[Value, Tag("[value]")] | Annotated[dict[Label, Value], Tag("[object]")], Discriminator(_kind)
]
YearlyShare = Annotated[float, Field(strict=True), AfterValidator(_require_share)]
WithdrawalRate = ForAllOrByGrade[YearlyShare]
Multiple = Annotated[float, Field(gt=0, le=100, strict=True)]
AddedPd = Annotated[float, Field(strict=True), AfterValidator(_require_added_pd)]


class Reversion(Strict):
    """A return to through the cycle, as CECL asks for beyond the reasonable and supportable forecast."""

    after_years: Years
    """The hazards are point in time for so long."""
    over_years: Years
    """They then go in a straight line to the model's long-run hazards, over so long. 0 is at once."""


class Overlay(Strict):
    """A judgement on top of the model. A one-year PD becomes `scale` times itself, plus `add`."""

    reason: Annotated[str, Field(max_length=2000), AfterValidator(_require_text)]
    since: Date | None = absent()
    """The first reporting date to which it applies. By default it applies to all earlier ones too."""
    until: Date
    """The last reporting date to which it applies."""
    scale: ForAllOrByGrade[Multiple] | None = absent()
    """For all grades, or by grade."""
    add: ForAllOrByGrade[AddedPd] | None = absent()
    """For all grades, or by grade. 0.002 is 0.2 percentage points."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.scale and not self.add:
            raise ValueError("give `scale` or `add`, as one number or by grade")
        if self.since and self.since > self.until:
            raise ValueError(f"since ({self.since}) is after until ({self.until})")
        return self

    def applies_on(self, day: date) -> bool:
        return (self.since or date.min) <= day <= self.until

    def by_grade(self, grades: Sequence[str]) -> tuple[list[float], list[float]]:
        """Return `scale` and `add` for each of the live grades. Refuse any other grade."""
        return _for_each(grades, self.scale, 1.0, "scale"), _for_each(grades, self.add, 0.0, "add")


def _for_each(grades: Sequence[str], given: float | dict[str, float] | None, usual: float, name: str) -> list[float]:
    if not isinstance(given, dict):
        return [usual if given is None else given] * len(grades)
    for grade in given:
        if grade not in grades:
            detail = f'"{grade}" is not one of the live grades, which are {", ".join(grades)}'
            raise Invalid("invalid_options", f"options.pd_policy.overlay.{name}: {detail}")
    return [given.get(grade, usual) for grade in grades]


class PdPolicy(Strict):
    floor: float = Field(0, ge=0, lt=1)
    """The least one-year PD. Over t years it is 1 − (1 − floor)^t."""
    monotone: bool = False
    """Raise each grade's PD to the highest of any better grade that has evidence."""
    reversion: Reversion | None = absent()
    overlay: Overlay | None = absent()


class DefaultRateTable(Strict):
    """Average cumulative default rates, as a default study publishes them."""

    years: list[Annotated[Years, Field(gt=0)]] = Field(min_length=1, max_length=100)
    """The rising horizons of the columns."""
    rates: dict[Label, list[Rate]] = Field(min_length=1, max_length=100)
    """By grade, one for each horizon. A grade that is left out follows its neighbours."""
    withdrawn: Literal["censored", "survivors"]
    """How the table counts obligors whose rating was withdrawn. S&P's tables count them as survivors."""
    withdrawal_rate: WithdrawalRate | None = absent()
    """Needed with `survivors`: the share of obligors withdrawn in a year, for all grades or by grade."""
    percent: bool | None = absent()
    """Whether the rates are in percent. By default they are if any is above 1."""

    @property
    def months(self) -> list[int]:
        return [round(12 * years) for years in self.years]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if any(later <= earlier for earlier, later in pairwise(self.months)):
            raise ValueError("years must rise, by a month at least")
        if any(abs(12 * years - round(12 * years)) > 0.01 or years < 0.08 for years in self.years):
            raise ValueError("years must be whole numbers of months, such as 0.25, 1 or 5")
        for grade, rates in self.rates.items():
            if len(rates) != len(self.years):
                raise ValueError(f"{grade} has {len(rates)} rates for {len(self.years)} horizons")
            if any(later < earlier for earlier, later in pairwise(rates)):
                raise ValueError(f"the rates of {grade} fall, which cumulative rates cannot")
        if self.withdrawn == "survivors" and self.withdrawal_rate is None:
            raise ValueError(
                "a table that counts the withdrawn as survivors understates the PDs of obligors that stay; "
                "give withdrawal_rate, the share withdrawn in a year (such as 0.1), or 0 to take the table as it is"
            )
        if self.withdrawn == "censored" and self.withdrawal_rate is not None:
            raise ValueError("withdrawal_rate is only for a table that counts the withdrawn as survivors")
        return self


TermStructureOption = Annotated[
    Annotated[Literal["unadjusted", "cohorts"], Tag("[value]")] | Annotated[DefaultRateTable, Tag("[object]")],
    Discriminator(_kind),
]


class CommonOptions(Strict):
    """What every family's options hold."""

    pd_policy: PdPolicy | None = absent()
    term_structure: TermStructureOption | None = absent()
    """Fit the default hazards to the portfolio's `cohorts` or to a table. By default `auto` alone fits cohorts."""
    provisional: bool | None = absent()
    """Also use the unfinished period's ratings and closes. By default only a calibration of `auto` switches it on."""

    @property
    def overlay(self) -> Overlay | None:
        return self.pd_policy.overlay if self.pd_policy else None
