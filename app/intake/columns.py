"""Find the column that plays each role."""

from collections.abc import Mapping

import polars as pl

from app.errors import Invalid
from app.intake.table import ROW, Column, Faults, Table, key

USUAL = {
    "obligor": (
        *("obligor", "obligor id", "obligor name", "issuer", "issuer id", "issuer name", "customer", "customer id"),
        *("counterparty", "counterparty id", "borrower", "borrower id", "entity", "entity id", "company", "firm"),
        *("client", "client id", "country", "id"),
    ),
    "date": (
        "date",
        "rating date",
        "rating action date",
        "action date",
        "effective date",
        "as of",
        "as of date",
        "time",
    ),
    "rating": ("rating", "grade", "credit rating", "rating grade", "new rating"),
    "agency": ("agency", "rating agency", "agency name", "rating agency name"),
    "period": ("period", "date", "time", "year", "quarter", "month"),
    "from": ("from", "from rating", "from grade", "rating from"),
    "to": ("to", "to rating", "to grade", "rating to"),
    "count": ("count", "counts", "n", "number"),
    "grade": ("grade", "rating"),
    "obligors": ("obligors", "issuers", "firms", "loans"),
    "time": ("time", "date", "timestamp", "datetime", "observation date", "day"),
    "value": ("value", "close", "level", "price", "last", "closing price"),
    "defaults": ("defaults", "defaulted"),
    "loan": ("loan", "loan id", "facility", "facility id", "account", "account id", "contract id", "exposure id"),
    "exposure": ("exposure", "ead", "exposure at default", "balance", "outstanding", "amount"),
    "lgd": ("lgd", "loss given default"),
    "maturity": ("maturity", "maturity years", "years to maturity", "remaining years"),
    "discount_rate": ("discount rate", "eir", "effective interest rate"),
    "amortisation": ("amortisation", "amortization"),
    "original_grade": (
        "original grade",
        "original rating",
        "origination grade",
        "origination rating",
        "initial rating",
    ),
    "original_pd": ("original pd", "origination pd", "initial pd"),
    "days_past_due": ("days past due", "dpd"),
    "stage": ("stage",),
}
KNOWN = frozenset(key(name) for names in USUAL.values() for name in names)


def has(table: Table, role: str) -> bool:
    return bool(table.matching(USUAL[role]))


def ids(cell: pl.Expr) -> pl.Expr:
    """Spreadsheets and pandas write the id 123 as 123.0."""
    return cell.str.replace(r"^([1-9][0-9]*|0)\.0$", "$1")


def pick(
    table: Table, roles: Mapping[str, str | None], option: str = "{role}=Column"
) -> tuple[pl.DataFrame, dict[str, str]]:
    """The rows with one column of text for each role, and the file's names for them.

    `roles` maps each role to the column that the user chose for it, if any, with `option`.
    """
    if not table.names:  # An empty JSON list.
        return pl.DataFrame(schema={ROW: pl.Int64, **dict.fromkeys(roles, pl.String)}), {role: role for role in roles}
    found = {
        role: table.named(name, role) if name else _find(table, role, option.format(role=role))
        for role, name in roles.items()
    }
    rows = table.frame.select(ROW, **{role: column.cell for role, column in found.items()})
    faults = Faults()
    for role, column in found.items():
        if rows[role].null_count():
            lacking, why = rows.filter(pl.col(role).is_null()).fill_null(""), f'the field "{column.name}" is missing'
            faults.remove(lacking, pl.lit(True), column.name, role, why)
    faults.refuse()
    return rows, {role: column.name for role, column in found.items()}


def _find(table: Table, role: str, option: str) -> Column:
    # A column under the role's own name is not a guess, so it wins over the usual others.
    found = table.matching([role]) or table.matching(USUAL[role])
    if len(found) > 1:
        both = " and ".join(f'"{column.name}"' for column in found)
        raise Invalid("ambiguous_column", f"{both} could each be the {role}; choose one with {option}")
    if not found:
        raise Invalid(
            "missing_column", f"no column holds the {role}; the columns are {table.listed()}. Name it with {option}"
        )
    return found[0]
