"""Scenarios that come as files, and the weights that come beside them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Annotated

import numpy as np
from pydantic import Field

from app.core.complaints import described
from app.core.errors import Invalid, Notice
from app.core.schema import Json, Strict, parse
from app.forecasting.scenarios import Scenario, Scenarios
from app.intake.formats.files import open_table
from app.intake.readers.panels import PanelOptions
from app.intake.readers.scenarios import read_periods, read_scenarios
from app.ratings.periods import Period, to_date
from app.ratings.series import Closes
from app.service.common.fields import JOINED

_WEIGHTS = described(r"^[0-9.]{1,12}(,[0-9.]{1,12}){0,19}$", "numbers with commas between them, such as 0.7,0.3")
Weights = Annotated[str, Field(pattern=_WEIGHTS), JOINED]


@dataclass(frozen=True)
class NamedFile:
    name: str | None
    """For its scenario, if it has no column of names."""
    data: bytes


class _Listed(Strict):
    scenarios: Scenarios


def scenarios_in(
    files: Sequence[NamedFile], weights: str | None, options: PanelOptions | None = None
) -> tuple[list[Scenario], list[Notice]]:
    """Read files of scenarios, and give them the `weights` in order."""
    listed, notices = listed_in(files, options or PanelOptions())
    return weighted(listed, weights), notices


def listed_in(files: Sequence[NamedFile], options: PanelOptions) -> tuple[list[Json], list[Notice]]:
    """Return the files' scenarios as JSON. Rows that end before all the others begin are history, and are left out."""
    listed: list[Json] = []
    notices: list[Notice] = []
    for file in files:
        read = read_scenarios(open_table(file.data, options), options, file.name)
        listed += read.scenarios
        notices += read.notices
    days = [_days_of(each["series"]) for each in listed]
    if len(listed) > 1 and all(days):
        earliest = int(np.argmin([max(each) for each in days]))
        if all(max(days[earliest]) < min(others) for n, others in enumerate(days) if n != earliest):
            message = f'"{listed.pop(earliest)["name"]}" ends before the scenarios begin, and was left out as history'
            notices.append(Notice("history_left_out", message))
    return listed, notices


def weighted(scenarios: list[Json], weights: str | None) -> list[Scenario]:
    """Check scenarios, with the `weights` in place of any of their own."""
    if weights:
        names = ", ".join(str(each["name"]) for each in scenarios) or "the scenarios, of which there are none"
        try:
            shares = map(float, weights.split(","))
            scenarios = [each | {"weight": share} for each, share in zip(scenarios, shares, strict=True)]
        except ValueError:
            raise Invalid("invalid_scenario", f"weights: give one number for each of {names}") from None
    return parse(_Listed, {"scenarios": scenarios}, "").scenarios


def periods_of(labels: Sequence[str]) -> tuple[list[int], Period | None]:
    """Return a day for each of a scenario's labels or dates, and the length of their periods if they show it.

    Between dates, it is that of the nearest two, so that a missing row shows as a gap.
    """
    days, unit = read_periods(list(labels))
    if unit or len(days) < 2:
        return days, unit
    rising = np.sort(days)
    nearest = int(np.diff(rising).argmin())
    return days, Closes(rising[nearest : nearest + 2], np.zeros(2)).frequency


def eve_of(scenarios: Sequence[Scenario]) -> date | None:
    """Return the day before the first period that any of the scenarios dates."""
    labels = {label for scenario in scenarios for values in scenario.series.values() for label in values}
    if not labels:
        return None
    days, unit = periods_of(sorted(labels))
    unit = unit or Period.DAY
    return to_date(unit.first_day(unit.number(min(days))) - 1)


def _days_of(series: dict[str, dict[str, float]]) -> list[int]:
    labels = {label for values in series.values() for label in values}
    return read_periods(sorted(labels))[0] if labels else []
