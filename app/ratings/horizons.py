"""Forecast horizons such as 10d, 6m and 5y."""

import calendar
import re
from dataclasses import dataclass
from datetime import date, timedelta
from fractions import Fraction
from itertools import pairwise

from app.core.errors import Invalid
from app.core.limits import require_within
from app.ratings.periods import Period

MAX_YEARS = 100
_UNITS = {period[0]: period for period in Period}


@dataclass(frozen=True)
class Horizon:
    count: int
    unit: Period

    @classmethod
    def parse(cls, text: str) -> "Horizon":
        match = re.fullmatch(r"([0-9]{1,6})([dwmqy])", text.strip().lower())
        if not match or int(match[1]) == 0:
            raise Invalid("invalid_horizon", f'"{text}" is not a horizon; write one as 10d, 2w, 6m, 1q or 5y')
        horizon = cls(int(match[1]), _UNITS[match[2]])
        require_within("max_horizon_years", float(horizon.years), f"{horizon} is longer than {{}} years", Invalid)
        return horizon

    def __str__(self) -> str:
        return f"{self.count}{self.unit[0]}"

    @property
    def years(self) -> Fraction:
        return self.count * self.unit.exact_years

    def steps(self, period: Period) -> Fraction:
        """Return the length in a model's steps, exactly, so that 1y is 12 months and not 11.999."""
        return self.years / period.exact_years

    def shift(self, start: date, direction: int = 1) -> date:
        """Return the date one horizon later, or earlier for direction -1. A month's end goes to a month's end."""
        if not self.unit.months:
            return start + timedelta(days=direction * int(self.steps(Period.DAY)))
        year, month = divmod(start.year * 12 + start.month - 1 + direction * self.count * self.unit.months, 12)
        length = calendar.monthrange(year, month + 1)[1]
        at_end = (start + timedelta(days=1)).day == 1
        return date(year, month + 1, length if at_end else min(start.day, length))


ONE_YEAR = Horizon(1, Period.YEAR)


def parse_horizons(text: str) -> list[Horizon]:
    """Parse a comma-separated list. It must rise, because marginal PDs are differences between neighbours."""
    parts = text.split(",")
    require_within("max_horizons", len(parts), "at most {} horizons can be asked for at once", Invalid)
    horizons = [Horizon.parse(part) for part in parts]
    for earlier, later in pairwise(horizons):
        if later.years <= earlier.years:
            raise Invalid("invalid_horizon", f"horizons must rise, but {later} follows {earlier}")
    return horizons
