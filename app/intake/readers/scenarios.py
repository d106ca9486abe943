"""Scenarios as supervisors publish them: a row for each period, and a column for each variable."""

from dataclasses import dataclass

import polars as pl

from app.core.errors import Invalid, Notice
from app.core.schema import Json
from app.intake.cells.contents import Contents, unused
from app.intake.cells.dates import EARLIEST, read_days, read_headers, read_label
from app.intake.cells.numbers import blank, not_a_number, read_numbers
from app.intake.cells.words import Meaning
from app.intake.readers.panels import PanelOptions, numeric_columns, with_time_column
from app.intake.table import ROW, Column, Faults, Table
from app.ratings.feed import FAR_FUTURE
from app.ratings.periods import Period, to_date, to_day

_SCENARIO_WORDS = "*scenario*, *szenario*, escenario*, cenario*, *シナリオ*"
SCENARIO = Meaning(_SCENARIO_WORDS)
_NAME = Meaning(_SCENARIO_WORDS, "name, case")
_WEIGHT = Meaning("weight, scenario weight, probability, gewicht, poids, peso")
_MOST_ROWS = 20_000
_DEFAULT_NAME = "scenario"


@dataclass(frozen=True)
class ScenarioFile:
    scenarios: list[Json]
    """Each with the fields `name`, `series` and perhaps `weight` of a scenario in JSON."""
    notices: list[Notice]


def read_scenarios(table: Table, options: PanelOptions, name: str | None = None) -> ScenarioFile:
    """Read every numeric column, whether or not a model follows it. `name` is for a file without a column of names."""
    if not 0 < table.frame.height <= _MOST_ROWS:
        raise Invalid("invalid_scenario", f"a file of scenarios has 1 to {_MOST_ROWS:,} rows")
    table, time = with_time_column(table.with_blanks(), options.time)
    names = _name_column(table, time)
    variables = numeric_columns(table, [time, *filter(None, [names])])
    if len({each.name for each in variables}) < len(variables):
        raise Invalid("ambiguous_column", "two columns of the scenarios have the same name; rename one")

    faults = Faults()
    named = pl.lit(name or _DEFAULT_NAME)
    if names:
        named = names.cell.str.replace_all(r"\s+", " ").replace("", None).forward_fill()
    rows = table.frame.with_columns(
        when=_periods(table, time, options.date_format, faults),
        scenario=named,
    )
    rows = faults.remove(
        rows, pl.col("scenario").is_null(), names.label if names else "", time.place, "this has no name"
    )
    twice = ~pl.struct("scenario", "when").is_first_distinct() & pl.col("when").is_not_null()
    why = "comes twice; name each scenario in a column called Scenario, or pick rows with `where`"
    faults.remove(rows, twice, time.label, time.place, lambda text: f'"{text}" {why}')

    numbers = read_numbers([rows[each.column.place] for each in variables], options.decimal, table.separator)
    for each, values in zip(variables, numbers.values, strict=True):
        is_bad = pl.lit(values).is_null() & ~blank(each.column.cell)
        faults.remove(rows, is_bad, each.name, each.column.place, not_a_number)
    faults.refuse()

    rows = rows.select(ROW, "scenario", "when", *numbers.values)
    by_scenario = rows.partition_by("scenario", maintain_order=True)
    return ScenarioFile([_scenario(each, variables) for each in by_scenario], [*table.notices, *numbers.notices])


def read_periods(texts: list[str]) -> tuple[list[int], Period | None]:
    """Return the last days of some labels, or else some dates' days, and the length of period that they show."""
    days, _ = read_headers(pl.Series(texts, dtype=pl.String), None)
    if days.null_count():
        raise Invalid(
            "invalid_scenario", f'"{texts[days.is_null().arg_true()[0]]}" is no date or period such as 2025-Q1'
        )
    labels = {label.period for label in map(read_label, texts) if label}
    if len(labels) > 1:
        raise Invalid("invalid_scenario", f"the periods mix {' and '.join(f'{each}s' for each in sorted(labels))}")
    return days.to_list(), next(iter(labels), None)


def _name_column(table: Table, time: Column) -> Column | None:
    """Return the column that is called so, or else the only one of words that tells apart the rows of a period."""
    words = [each for each in unused(table, [time]) if not each.holds_numbers or _NAME.is_all_of(each.name)]
    named = [each for each in words if _NAME.is_in(each.name) and not _WEIGHT.is_all_of(each.name)]
    if not named and table.frame[time.place].is_duplicated().any():
        named = words
    if len(named) > 1:  # Such as "Scenario" beside "Scenario description".
        called = (each for each in named if _NAME.is_in(each.name))
        named = [each for each in called if table.frame.select(each.column.place, time.place).is_unique().all()][:1]
    return named[0].column if len(named) == 1 else None


def _periods(table: Table, time: Column, date_format: str | None, faults: Faults) -> pl.Series:
    """Return each row's period as a plain label, or its date in ISO form."""
    cells = table.frame[time.place]
    days, _ = read_days(cells, date_format)
    written = [
        label.period.label(label.number) if not date_format and (label := read_label(text)) else _iso(day)
        for text, day in zip(cells, days, strict=True)
    ]
    periods = pl.Series(written, dtype=pl.String)
    why = "is no date or period such as 2025-Q1; or give date_format"
    faults.remove(table.frame, pl.lit(periods).is_null(), time.label, time.place, lambda text: f'"{text}" {why}')
    return periods


def _iso(day: int | None) -> str | None:
    return to_date(day).isoformat() if day is not None and to_day(EARLIEST) <= day <= FAR_FUTURE else None


def _scenario(rows: pl.DataFrame, variables: list[Contents]) -> Json:
    scenario: Json = {"name": rows["scenario"][0], "series": {}}
    for each in variables:
        filled = rows.select("when", each.column.place).drop_nulls()
        if not _WEIGHT.is_all_of(each.name):
            scenario["series"][each.name] = dict(filled.iter_rows())
        elif filled[each.column.place].n_unique() > 1:
            raise Invalid("invalid_scenario", f'"{scenario["name"]}" has several weights')
        elif filled.height:
            scenario["weight"] = filled[each.column.place][0]
    return scenario
