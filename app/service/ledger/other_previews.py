"""How the files that hold no ratings would be read: series, scenarios and loan tapes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any, cast

from app.core.errors import Fault, Invalid, Notice
from app.core.schema import Strict, parse
from app.intake.cells.columns import candidates, has
from app.intake.cells.contents import unused
from app.intake.cells.kinds import mixture, mixture_refusal, series_mixed_by
from app.intake.formats.files import open_table
from app.intake.options import Reading, Rows
from app.intake.readers.exposures import ExposureOptions
from app.intake.readers.panels import PanelOptions, as_one_series, numeric_columns, series_name, with_time_column
from app.intake.readers.recognising import options_for
from app.intake.readers.scenarios import read_periods, read_scenarios
from app.intake.readers.tapes.roles import find_roles
from app.intake.readers.ticks import OTHER_FIGURES, TickOptions, read_ticks
from app.intake.table import Table
from app.ratings.periods import to_date
from app.ratings.scales import Scale
from app.service.common.clock import today


class SeriesPreview(Strict):
    column: str
    name: str
    """What `POST /v1/series` would call it. It is empty if the header has no Latin letters or digits."""
    values: int = 0
    first_date: date | None = None
    last_date: date | None = None
    positive: bool = False
    """All its values are, as those of an index must be."""
    problem: str | None = None
    """Why this column would be refused. The others can be stored without it."""


@dataclass(frozen=True)
class Findings:
    """The fields of a preview that these kinds of file fill."""

    reading: Reading
    added: int
    warnings: list[Notice]
    unchanged: int = 0
    skipped: int = 0
    first_date: date | None = None
    last_date: date | None = None
    errors: list[Fault] = field(default_factory=list)
    series: list[SeriesPreview] | None = None
    scenarios: list[str] | None = None


def of_series(data: bytes, options: Mapping[str, Any]) -> Findings:
    """Read a file as the ticks of one series, or else as a table of several, whose layout is `wide`."""
    tick_options = parse(TickOptions, options_for(TickOptions, options), "option")
    table = open_table(data, tick_options)
    read = _of_ticks if tick_options.value or _is_one_series(table) else _of_several
    mixed = series_mixed_by(unused(table, []))
    if mixed is None:
        return read(table, tick_options)
    try:
        findings = read(table, tick_options)
    except Invalid:  # Most likely their dates clash, and the mixture is the cause to name.
        raise mixture_refusal("several_series", mixed) from None
    return replace(findings, warnings=[Notice("several_series", mixture(mixed)), *findings.warnings])


def _of_several(table: Table, tick_options: TickOptions) -> Findings:
    if tick_options.invalid == "skip":
        detail = "invalid: bad rows can be skipped only in a single series; choose its column with value=Column"
        raise Invalid("invalid_request", detail)
    table, time = with_time_column(table, tick_options.time)
    columns = [each.column for each in numeric_columns(table, [time])]
    of_a_column = TickOptions(date_format=tick_options.date_format, decimal=tick_options.decimal)
    listed = []
    readable = []
    problems = []
    warnings = list(table.notices)
    for column in columns:
        try:
            table.named(column.label, "series")  # An upload picks it by its header, which no other may share.
            rows = read_ticks(as_one_series(table, column), of_a_column, positive=False, today=today())
        except Invalid as problem:
            problems.append(problem)
            listed.append(SeriesPreview(column=column.label, name=series_name(column.name), problem=problem.detail))
            continue
        readable.append(rows)
        listed.append(_described(rows))
        own_notices = [each for each in rows.notices if each not in table.notices]
        warnings += [replace(each, message=f'"{column.label}": {each.message}') for each in own_notices]
    if not readable:
        raise problems[0]
    whole = {"layout": "wide", "columns": {"time": time.label}, "rows": table.frame.height}
    return Findings(
        reading=readable[0].reading.model_copy(update=whole),
        added=sum(each.values for each in listed),
        warnings=warnings,
        first_date=min((each.first_date for each in listed if each.first_date), default=None),
        last_date=max((each.last_date for each in listed if each.last_date), default=None),
        series=listed,
    )


def _is_one_series(table: Table) -> bool:
    """A close beside the day's open, high and low is one series too."""
    if has(table, "value") and table.matching(OTHER_FIGURES):
        return True
    numeric = [each for each in unused(table, candidates(table, "time")) if each.holds_numbers]
    has_plain_dates = has(table, "time") or not any(table.names[:1])
    return has_plain_dates and len(numeric) <= 1 and (has(table, "value") or len(table.names) <= 2)


def _of_ticks(table: Table, options: TickOptions) -> Findings:
    rows = read_ticks(table, options, positive=False, today=today())
    series = _described(rows)
    return Findings(
        reading=rows.reading,
        added=series.values,
        warnings=rows.notices,
        unchanged=rows.repeated,
        skipped=rows.skipped,
        first_date=series.first_date,
        last_date=series.last_date,
        errors=rows.faults,
        series=[series],
    )


def _described(rows: Rows) -> SeriesPreview:
    column = rows.reading.columns["value"]
    ticks = rows.frame
    if ticks.is_empty():
        return SeriesPreview(column=column, name=series_name(column))
    return SeriesPreview(
        column=column,
        name=series_name(column),
        values=ticks.height,
        first_date=to_date(cast(int, ticks["day"].min())),
        last_date=to_date(cast(int, ticks["day"].max())),
        positive=bool((ticks["value"] > 0).all()),
    )


def of_scenarios(data: bytes, options: Mapping[str, Any]) -> Findings:
    panel_options = parse(PanelOptions, options_for(PanelOptions, options), "option")
    table = open_table(data, panel_options)
    file = read_scenarios(table, panel_options)
    _, time = with_time_column(table.with_blanks(), panel_options.time)
    labels = {label for each in file.scenarios for values in each["series"].values() for label in values}
    days, _ = read_periods(sorted(labels))
    return Findings(
        reading=Reading(**table.form, layout="wide", columns={"time": time.label}, rows=table.frame.height),
        added=table.frame.height,
        warnings=file.notices,
        first_date=to_date(min(days)) if days else None,
        last_date=to_date(max(days)) if days else None,
        scenarios=[each["name"] for each in file.scenarios],
    )


def of_tape(data: bytes, options: Mapping[str, Any], scale: Scale) -> Findings:
    """Find a tape's columns. Its cells are left unread, since their meaning depends on a model and on a request."""
    tape_options = parse(ExposureOptions, options_for(ExposureOptions, options), "option")
    table = open_table(data, tape_options, scale).with_blanks()
    if not table.frame.height:
        raise Invalid("no_rows", "there are no exposures")
    columns = {role: column.label for role, column in find_roles(table, scale, tape_options, given=()).items()}
    reading = Reading(**table.form, columns=columns, rows=table.frame.height)
    return Findings(reading=reading, added=table.frame.height, warnings=list(table.notices))
