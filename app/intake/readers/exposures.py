"""Exposures: what each loan owes, and how its borrower is rated."""

from collections.abc import Mapping

import polars as pl
from pydantic import Field

from app.core.errors import Invalid
from app.core.schema import Label
from app.intake.cells.columns import candidates, has, pick
from app.intake.cells.contents import unused
from app.intake.cells.grades import grades_read, read_grades
from app.intake.cells.ids import id_notices, ids, without_bad_ids
from app.intake.cells.numbers import Mark, blank
from app.intake.options import ColumnOptions, Reading, Rows
from app.intake.readers.misdirected import naming_other_kinds
from app.intake.readers.tapes.dates import after, read_dates
from app.intake.readers.tapes.distress import (
    read_buckets,
    read_flags,
    read_stages,
    read_statuses,
    stated_stage,
    warn_of_closed_loans,
)
from app.intake.readers.tapes.figures import RANGES, UNITS, read_figures
from app.intake.readers.tapes.names import is_name_of, may_be_name_of
from app.intake.readers.tapes.others import require_harmless
from app.intake.readers.tapes.repeats import require_one_book
from app.intake.readers.tapes.roles import ROLES, find_roles, holds_days
from app.intake.readers.tapes.tape import Tape
from app.intake.readers.tapes.terms import TERM_ROLES, Defaults, term_columns, warn_of_unused_terms, with_terms
from app.intake.table import ROW, Table
from app.losses.staging import Arrears
from app.ratings.scales import WITHDRAWN, Scale

MAX_GROUPS = 1000
_GRADES = ("grade", "original_grade")
_IDS = ("loan", "obligor")


class ExposureOptions(ColumnOptions, Arrears):
    lists = ("exposures",)
    layouts = (("exposure", "grade"), ("exposure", "obligor"), ("exposure", "pd"), ROLES)
    optional_roles = TERM_ROLES
    row_bytes = 600

    units: list[Label] = Field(default=[], max_length=20)
    """`role:unit` for a column whose header leaves it open, such as `maturity:months` or `lgd:percent`."""

    @property
    def chosen_units(self) -> dict[str, str]:
        units = dict(choice.partition(":")[::2] for choice in self.units)
        for role, unit in units.items():
            if role not in UNITS:
                raise Invalid("invalid_request", f"units: write role:unit, with a role among {', '.join(UNITS)}")
            if unit not in UNITS[role]:
                raise Invalid("invalid_request", f"units: the {role} can be in {' or '.join(UNITS[role])}")
        return units


def is_tape(table: Table) -> bool:
    """Return whether a table's columns are those of loans, and not of macro variables."""
    has_amounts = any(is_name_of("exposure", name) or may_be_name_of("exposure", name) for name in table.names)
    has_grades = any(is_name_of(role, name) for role in ("grade", "pd") for name in table.names)
    return has_grades or bool(candidates(table, "exposure", vague=False)) or (has_amounts and has(table, "obligor"))


def read_exposures(
    table: Table,
    scale: Scale,
    options: ExposureOptions,
    defaults: Defaults,
    needs_discount_rate: bool = True,
    by: str | None = None,
) -> Rows:
    """Read exposures into a frame with a column for each figure, grade and id, and `defaulted`.

    An empty cell takes its role's value in `defaults`, or is null. The days `matures_on`, `defaulted_on` and
    `reported_on` are left for `tapes.dates.counted_from`, which knows the forecast's start. The cells of the
    column `by` become each loan's `group`.
    """
    if not table.frame.height:
        raise Invalid("no_rows", "there are no exposures")
    tape = _open(table.with_blanks(), scale, options, defaults, needs_discount_rate)
    _warn_of_vague_maturity(tape)
    others = unused(tape.table, list(tape.columns.values()))
    identities = tape.rows.select(ids(pl.col(role)).replace("", None) for role in _IDS)
    for role in _IDS:
        without_bad_ids(tape.rows, role, tape.name(role), tape.faults, shortest=0)
        for notice in id_notices(tape.rows[role]):
            tape.warn(notice.code, notice.message)
    if not tape.faults.total:
        require_one_book(tape, others, identities["loan"])

    dated = [role for role in ("maturity", "defaulted") if role in tape.columns and holds_days(tape.contents(role))]
    dated += [role for role in ("origination_date",) if role in tape.columns]
    days, date_format = read_dates(tape, dated, options.date_format)
    figures, mark = _figures(tape, dated, options)
    loans = tape.rows.select(ROW, *identities, **figures, **_grades(tape, scale), **_days(days, figures))
    loans = _with_defaults(tape, _with_distress(tape, loans, scale), defaults, needs_discount_rate)
    loans = with_terms(tape, loans, defaults).with_columns(pl.col("discount_rate").fill_null(0))
    is_crowd = loans["obligor"].is_not_null() & (loans["obligors"] > 1)
    tape.reject(is_crowd, "obligors", "cannot stand beside one obligor's id")
    tape.faults.refuse()
    require_harmless(tape, others, loans, scale)
    warn_of_unused_terms(tape, others, defaults)

    names = {role: column.name for role, column in tape.columns.items()}
    if by:
        loans = loans.with_columns(group=_groups(tape.table, by))
        names["by"] = tape.table.named(by, "by").name
    if ignored := [f'"{name}"' for name in table.names if name and name not in names.values()]:
        message = f"ignored {', '.join(ignored[:10])}; to use one, give {options.hint.format(role='role')}"
        tape.warn("unused_columns", message)
    reading = Reading(
        **table.form,
        columns=names,
        date_format=date_format,
        decimal=mark,
        grades=grades_read(scale, *(tape.rows[role] for role in _GRADES)),
        rows=table.frame.height,
    )
    return Rows(loans, reading, repeated=0, skipped=0, notices=[*table.notices, *tape.notices], faults=[])


def _open(table: Table, scale: Scale, options: ExposureOptions, defaults: Defaults, needs_discount_rate: bool) -> Tape:
    given = [role for role, value in defaults.items() if value is not None]
    if not needs_discount_rate:
        given.append("discount_rate")  # So no contract's rate stands in for it.
    with naming_other_kinds(table, "exposures", scale):
        columns = find_roles(table, scale, options, given)
    asked = {*given, *options.chosen, *options.chosen_units, str(defaults["amortisation"])}
    columns |= term_columns(table, columns, options.chosen, asked)
    if lacking := options.chosen_units.keys() - columns.keys():
        raise Invalid("invalid_request", f"units: no column was read as the {min(lacking)}; name it with `columns`")
    rows, _ = pick(table, {role: column.label for role, column in columns.items()}, options.hint)
    rows = rows.with_columns(pl.lit("").alias(role) for role in (*ROLES, *TERM_ROLES) if role not in columns)
    return Tape(table, columns, [role for role, name in options.chosen.items() if name], rows, options)


def _groups(table: Table, by: str) -> pl.Series:
    column = table.named(by, "by")
    if column.place in table.unusable:
        raise table.unusable[column.place]
    groups = table.frame[column.place].fill_null("")
    if groups.n_unique() > MAX_GROUPS:
        raise Invalid("invalid_request", f'by: column "{column.label}" has more than {MAX_GROUPS:,} different values')
    return groups


def _warn_of_vague_maturity(tape: Tape) -> None:
    name = tape.name("maturity")
    if "maturity" not in tape.chosen and not is_name_of("maturity", name):
        message = f'column "{name}" was taken to say how long each loan still has to run'
        tape.warn("maturity_assumed", f"{message}; if it does not, add a column of maturities or give `maturity`")


def _figures(tape: Tape, dated: list[str], options: ExposureOptions) -> tuple[dict[str, pl.Series], Mark | None]:
    """Return the numbers of each role, null where there are none, and their decimal mark."""
    units = options.chosen_units
    if tape.name("interest_rate") == tape.name("discount_rate"):  # One column has one unit, under either role.
        rates = ("interest_rate", "discount_rate")
        units = {other: units[role] for role, other in (rates, rates[::-1]) if role in units} | units
    texts = {role: tape.rows[role] for role in RANGES if role in tape.columns and role not in dated}
    if "pd" in texts:
        is_graded = tape.rows.select(~blank(pl.col("grade"))).to_series()
        texts["pd"] = texts["pd"].set(is_graded, "")
        if is_graded.any():
            message = f'rows with a grade have its PD, and not that of column "{tape.name("pd")}"'
            tape.warn("pd_not_used", f"{message}; to use that, give ignore={tape.name('grade')}")
    buckets = None
    if "days_past_due" in texts:
        buckets = read_buckets(tape, units.get("days_past_due"))
        texts["days_past_due"] = texts["days_past_due"].set(buckets.is_not_null(), "")
    figures, mark = read_figures(tape, texts, units, options.decimal)
    if buckets is not None:
        figures["days_past_due"] = figures["days_past_due"].fill_null(buckets)
    nothing = pl.repeat(None, tape.rows.height, dtype=pl.Float64, eager=True)
    return dict.fromkeys(RANGES, nothing) | figures, mark


def _grades(tape: Tape, scale: Scale) -> dict[str, pl.Series]:
    grades = {role: read_grades(tape.rows[role], scale) for role in _GRADES}
    for role, values in grades.items():
        tape.fault(~blank(pl.col(role)) & values.is_null(), role, scale.complaint)
        tape.reject(values == WITHDRAWN, role, "is no grade, so it has no PD")
    return grades


def _days(days: Mapping[str, pl.Series], figures: Mapping[str, pl.Series]) -> dict[str, pl.Series | pl.Expr]:
    never = pl.lit(None, pl.Int32)
    matures_on = days.get("maturity", never)
    if "origination_date" in days:
        matures_on = after(days["origination_date"], figures["original_term"])
    return {
        "matures_on": matures_on,
        "defaulted_on": days.get("defaulted", never),
        "reported_on": days.get("reporting_date", never),
    }


def _with_distress(tape: Tape, loans: pl.DataFrame, scale: Scale) -> pl.DataFrame:
    """Add each loan's `stage`, if it is given, and `defaulted` where only a flag, a date or a status says so."""
    stages = read_stages(tape) if "stage" in tape.columns else pl.lit(None, pl.Float64)
    loans = loans.with_columns(stage=stages, defaulted=False)
    defaulted = loans["defaulted_on"].is_not_null()
    if "defaulted" in tape.columns and not holds_days(tape.contents("defaulted")):
        defaulted |= read_flags(tape)
    if "loan_status" in tape.columns:
        days, is_default = read_statuses(tape)
        defaulted |= is_default
        warn_of_closed_loans(tape, loans["exposure"])
        loans = loans.with_columns(days_past_due=pl.max_horizontal("days_past_due", days))
    return loans.with_columns(defaulted=pl.lit(defaulted) & (stated_stage(scale, tape.arrears) < 3))


def _with_defaults(tape: Tape, loans: pl.DataFrame, defaults: Defaults, needs_discount_rate: bool) -> pl.DataFrame:
    """Fill the empty cells that the request has a value for, and note those that are needed and stay empty."""
    for role in ("exposure", "lgd", "maturity", "discount_rate"):
        if (default := defaults.get(role)) is not None:
            loans = loans.with_columns(pl.col(role).fill_null(default))
            continue
        if role == "discount_rate" and not needs_discount_rate:
            continue
        is_lacking = blank(pl.col(role))
        if role == "maturity" and "original_term" in tape.columns:
            is_lacking = blank(pl.col("original_term")) | blank(pl.col("origination_date"))
        advice = "" if role == "exposure" else f"; give one, or `{role}` for all rows"
        if role not in tape.columns:
            advice += f", or name its column with columns={role}:Column"
        tape.fault(is_lacking, role, f"the {role} is missing{advice}")
    return loans.with_columns(pl.col("obligors").fill_null(1)).drop("original_term")
