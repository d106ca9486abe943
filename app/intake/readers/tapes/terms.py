"""The terms that shape what a loan will owe: annuities, undrawn limits and prepayments.

Their columns are read only if the request asks for what they describe. A tape's `Limit` or `CCF` may already be in its
exposure, so no name alone can say that they should count.
"""

from collections.abc import Collection, Mapping

import polars as pl

from app.core.errors import Invalid, plural
from app.intake.cells.contents import Contents, unused
from app.intake.cells.words import Meaning
from app.intake.readers.tapes.names import is_name_of, may_be_name_of
from app.intake.readers.tapes.tape import Tape
from app.intake.table import Column, Table

Defaults = Mapping[str, float | str | None]
TERM_ROLES = ("interest_rate", "instalment", "undrawn", "limit", "ccf", "prepayment")
AMORTISATIONS = ["bullet", "linear", "annuity"]

_INSTALMENTS = Meaning("instal*, annuit*, emi, mensualit*, cuota*, monatsrate")
_NOT_MONTHLY = Meaning("quarter*, annual*, year*, semi*, week*, fortnight*, daily, pa")


def term_columns(
    table: Table, columns: Mapping[str, Column], chosen: Mapping[str, str | None], asked: Collection[str]
) -> dict[str, Column]:
    """Return the columns of the terms, given the other roles' `columns`. `asked` has the request's roles and kinds."""
    found = {role: table.named(name, role) for role, name in chosen.items() if name and role in TERM_ROLES}
    taken = [column for role, column in (*columns.items(), *found.items()) if role != "discount_rate"]
    others = unused(table, taken)
    if "annuity" in asked and "amortisation" not in columns:
        found |= _only("amortisation", [each for each in others if holds_amortisations(each, AMORTISATIONS)])

    wanted = set(asked)
    kinds = columns.get("amortisation")
    if "annuity" in asked or (kinds and table.frame.select((kinds.cell.str.to_lowercase() == "annuity").any()).item()):
        wanted |= {"interest_rate", "instalment"}
    if wanted & {"ccf", "undrawn", "limit"}:
        wanted |= {"ccf", "undrawn", "limit"}
    for role in TERM_ROLES:
        is_settled = role in found or (role in ("undrawn", "limit") and found.keys() & {"undrawn", "limit"})
        if role in wanted and not is_settled:
            found |= _only(role, [each for each in others if _plays(role, each)])
    if "ccf" in wanted and not found.keys() & {"undrawn", "limit"}:
        detail = "ccf: no column holds undrawn amounts or limits"
        raise Invalid("missing_column", f"{detail}; name one with columns=undrawn:Column or limit:Column")
    return found


def holds_amortisations(contents: Contents, kinds: Collection[str]) -> bool:
    is_named = may_be_name_of("amortisation", contents.name)
    return is_named and contents.cells.str.to_lowercase().is_in(["", *kinds]).all()


def with_terms(tape: Tape, loans: pl.DataFrame, defaults: Defaults) -> pl.DataFrame:
    """Settle each loan's terms. Its `exposure` gains the `converted` part of what is undrawn."""
    amortisation = tape.rows["amortisation"].str.to_lowercase().replace("", defaults["amortisation"])
    tape.reject(~amortisation.is_in(AMORTISATIONS), "amortisation", "is not bullet, linear or annuity")
    undrawn = pl.col("undrawn").fill_null((pl.col("limit") - pl.col("exposure")).clip(0)).fill_null(0)
    loans = loans.with_columns(
        amortisation=amortisation,
        undrawn=undrawn,
        ccf=pl.coalesce("ccf", pl.lit(defaults.get("ccf"), pl.Float64)),
        prepayment=pl.col("prepayment").fill_null(defaults.get("prepayment") or 0),
    )
    tape.fault((loans["undrawn"] > 0) & loans["ccf"].is_null(), "ccf", "the ccf is missing; give one, or `ccf` for all")

    lacks_rate = (amortisation == "annuity") & loans["interest_rate"].is_null()
    why = "an annuity needs its interest_rate; give one, or name its column with columns=interest_rate:Column"
    tape.fault(lacks_rate & loans["discount_rate"].is_null(), "interest_rate", why)
    if lacks_rate.any():
        rows = plural(int(lacks_rate.sum()), "row")
        message = f"for want of an interest_rate, the discount rate shapes the annuity of {rows}"
        tape.warn("interest_rate_assumed", f"{message}; to use a column, give columns=interest_rate:Column")
    nominal_rate = 12 * ((1 + pl.col("discount_rate")) ** (1 / 12) - 1)
    converted = pl.col("undrawn") * pl.col("ccf").fill_null(0)
    return loans.with_columns(
        interest_rate=pl.col("interest_rate").fill_null(nominal_rate),
        converted=converted,
        exposure=pl.col("exposure") + converted,
    ).drop("undrawn", "limit", "ccf")


def warn_of_unused_terms(tape: Tape, others: list[Contents], defaults: Defaults) -> None:
    """`others` are the columns that play no role."""
    are_bullets = defaults["amortisation"] == "bullet" and "amortisation" not in tape.columns
    has_limits = "undrawn" in tape.columns or "limit" in tape.columns
    for contents in [*others, *(tape.contents(role) for role in tape.columns if role == "instalment")]:
        name = contents.name
        if are_bullets and _tells_of_instalments(contents):
            message = f'column "{name}" tells of instalments, but the loans were taken for bullets, which lose far more'
            tape.warn("instalments_not_used", f"{message}; give amortisation=annuity")
        elif not has_limits and (_plays("undrawn", contents) or _plays("limit", contents)):
            message = f'column "{name}" adds nothing to the exposures'
            tape.warn("undrawn_not_used", f"{message}; if they leave out what may yet be drawn, give `ccf`")


def _tells_of_instalments(contents: Contents) -> bool:
    if contents.holds_numbers:
        return _INSTALMENTS.is_in(contents.name) or is_name_of("instalment", contents.name)
    return any(map(_INSTALMENTS.is_in, contents.sample))


def _plays(role: str, contents: Contents) -> bool:
    if role == "instalment" and _NOT_MONTHLY.is_in(contents.name):
        return False
    return is_name_of(role, contents.name) and contents.holds_numbers


def _only(role: str, fitting: list[Contents]) -> dict[str, Column]:
    if len(fitting) > 1:
        both = " and ".join(f'"{contents.name}"' for contents in fitting)
        raise Invalid("ambiguous_column", f"{both} could each be the {role}; choose one with columns={role}:Column")
    return {role: fitting[0].column} if fitting else {}
