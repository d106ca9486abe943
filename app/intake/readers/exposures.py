"""Exposures: what each loan owes, and how its borrower is rated."""

import re
from collections.abc import Mapping

import polars as pl

from app.core.errors import Invalid, Notice
from app.intake.cells.columns import candidates, has, pick
from app.intake.cells.grades import grades_read, read_grades
from app.intake.cells.ids import ids, without_bad_ids
from app.intake.cells.numbers import blank, read_numbers
from app.intake.options import ColumnOptions, Reading, Rows
from app.intake.table import Faults, Table
from app.ratings.horizons import MAX_YEARS
from app.ratings.scales import WITHDRAWN, Scale

_FRACTION = "a fraction from 0 to 1, such as 0.45 or 45%"
# Each number has a least and a largest value, and those in words.
_RANGES = {
    "exposure": (0, 1e18, "an amount from 0 up"),
    "lgd": (0, 1, _FRACTION),
    "maturity": (0, MAX_YEARS, f"a number of years from 0 to {MAX_YEARS}"),
    "discount_rate": (-0.5, 1, "a yearly rate from -0.5 to 1, such as 0.04 or 4%"),
    "original_pd": (0, 1, _FRACTION),
    "days_past_due": (0, 1e6, "a number of days"),
    "stage": (1, 3, "1, 2 or 3"),
    "obligors": (1, 10**9, "a whole number of obligors"),
}
_WHOLE = ("days_past_due", "stage", "obligors")
_SHARES = ("lgd", "discount_rate", "original_pd")
_GRADES = ("grade", "original_grade")
_TEXTS = ("loan", "obligor", "amortisation")
_ROLES = (*_TEXTS, *_GRADES, *_RANGES)
_AMORTISATIONS = ["bullet", "linear"]


class ExposureOptions(ColumnOptions):
    lists = ("exposures",)
    layouts = (("exposure", "grade"), ("exposure", "obligor"), _ROLES)
    row_bytes = 500


def read_exposures(
    table: Table, scale: Scale, options: ExposureOptions, defaults: Mapping[str, float | str | None]
) -> Rows:
    """Read exposures into a frame with a column for each role.

    An empty cell takes its role's value in `defaults`, or is null.
    """
    if not table.frame.height:
        raise Invalid("no_rows", "there are no exposures")
    chosen = {role: options.chosen.get(role) for role in _ROLES}
    present = {role: name for role, name in chosen.items() if name or role == "exposure" or has(table, role)}
    if "grade" in present and not (chosen["obligor"] or candidates(table, "obligor", vague=False)):
        present.pop("obligor", None)  # A country or a name beside the grade must not make many borrowers one.
    if "grade" not in present and "obligor" not in present:
        raise Invalid("missing_column", f"exposures need a grade or an obligor, and the columns are {table.listed()}")
    rows, names = pick(table.with_blanks(), present, options.hint)
    rows = rows.with_columns(pl.lit("").alias(role) for role in chosen.keys() - present.keys())
    faults = Faults()
    notices = list(table.notices)
    if unused := [f'"{name}"' for name in table.names if name and name not in names.values()]:
        message = f"ignored {', '.join(unused[:10])}; to use one, give {options.hint.format(role='role')}"
        notices.append(Notice("unused_columns", message))

    def refuse(bad: pl.Expr, role: str, why: str) -> None:
        faults.remove(rows, bad.fill_null(False), names.get(role, role), role, lambda text: f'{role}: "{text}" {why}')

    numbers = read_numbers([rows[role] for role in _RANGES], options.decimal, table.separator, _WHOLE)
    typed: dict[str, pl.Expr | pl.Series] = {}
    for (role, (least, most, words)), values in zip(_RANGES.items(), numbers.values, strict=True):
        valid = values.is_between(least, most)
        if role in _WHOLE:
            valid &= values % 1 == 0
        refuse(~blank(pl.col(role)) & ~valid.fill_null(False), role, f"is not {words}")
        typed[role] = pl.lit(values).fill_null(pl.lit(defaults.get(role), pl.Float64))
        if role in ("exposure", "lgd", "maturity", "discount_rate"):
            lacking = blank(pl.col(role)) & pl.lit(defaults.get(role) is None)
            why = f"the {role} is missing" + ("" if role == "exposure" else f"; give one, or `{role}` for all rows")
            faults.remove(rows, lacking, names.get(role, role), role, why)
        if role in _SHARES and re.search("[%％]", names.get(role, "")):
            without_percent = rows[role].filter((values != 0) & ~rows[role].str.contains("[%％]"))
            if len(without_percent):
                message = f'"{without_percent[0]}" under "{names[role]}" was read as a fraction; for percent write 4.5%'
                notices.append(Notice("fraction_assumed", message))
    for role in _GRADES:
        grades = read_grades(rows[role], scale)
        faults.remove(rows, ~blank(pl.col(role)) & grades.is_null(), names.get(role, role), role, scale.complaint)
        refuse(pl.lit(grades == WITHDRAWN), role, "is no grade, so it has no PD")
        typed[role] = grades
    amortisation = pl.col("amortisation").str.to_lowercase().replace("", defaults["amortisation"])
    refuse(~amortisation.is_in(_AMORTISATIONS), "amortisation", f"is not {' or '.join(_AMORTISATIONS)}")
    obligors = numbers.values[list(_RANGES).index("obligors")]
    refuse((pl.col("obligor") != "") & (obligors > 1), "obligors", "cannot stand beside one obligor's id")
    for role in ("loan", "obligor"):
        without_bad_ids(rows, role, names.get(role, role), faults, shortest=0)
    faults.refuse()

    texts = {role: ids(pl.col(role)).replace("", None) for role in ("loan", "obligor")}
    frame = rows.with_columns(**typed, **texts, amortisation=amortisation).with_columns(pl.col("obligors").fill_null(1))
    reading = Reading(
        **table.form,
        columns=names,
        decimal=numbers.mark,
        grades=grades_read(scale, *(rows[role] for role in _GRADES)),
        rows=table.frame.height,
    )
    return Rows(frame, reading, repeated=0, skipped=0, notices=[*notices, *numbers.notices], faults=[])
