"""A simulated economy, and monthly counts that it drives in a known way."""

from datetime import date

import numpy as np

from app.ratings.periods import Period, to_date, to_day
from app.ratings.series import Closes
from tests.support.api import GRADES

FIRST_QUARTER = Period.QUARTER.number(to_day(date(1990, 1, 1)))
QUARTERS = 120
"""To the end of 2019."""
RATED = range(20, 108)
"""The quarters that have counts: 1995 to 2016."""
_LOG_ODDS = np.log([[1, 0.01, 0.001, 0.0003], [0.008, 1, 0.012, 0.001], [0.001, 0.012, 1, 0.006]])
_WORSE = np.array([[0, 1, 1, 1], [-1, 0, 1, 1], [-1, -1, 0, 1]])


def economy(seed):
    """Return quarterly `growth`, which is soon forgotten, and `jobless`, which is not."""
    random = np.random.default_rng(seed)
    growth, change = np.zeros((2, QUARTERS))
    jobless = np.full(QUARTERS, 6.0)
    for n in range(1, QUARTERS):
        growth[n] = 0.4 * growth[n - 1] + random.normal(0, 2)
        change[n] = 0.5 * change[n - 1] - 0.03 * (jobless[n - 1] - 6) + random.normal(0, 0.25)
        jobless[n] = jobless[n - 1] + change[n]
    return {"growth": (growth + 2).round(2), "jobless": jobless.round(2)}


def log_multiple(macro, quarter, growth_delay=0):
    """Bad moves rise with the quarter's change in `jobless`, and fall with `growth`."""
    return (
        macro["jobless"][quarter] - macro["jobless"][quarter - 1] - 0.12 * (macro["growth"][quarter - growth_delay] - 2)
    )


def monthly_matrix(log_multiple):
    odds = np.exp(_LOG_ODDS + log_multiple * _WORSE)
    return np.vstack([odds / odds.sum(axis=1, keepdims=True), [0, 0, 0, 1]])


def counts_csv(macro, seed, growth_delay=0):
    random = np.random.default_rng(seed)
    lines = ["period,from,to,count"]
    for quarter in RATED:
        matrix = monthly_matrix(log_multiple(macro, quarter, growth_delay))
        first_month = Period.MONTH.number(Period.QUARTER.first_day(FIRST_QUARTER + quarter))
        for month in map(Period.MONTH.label, range(first_month, first_month + 3)):
            for origin, row in zip(GRADES, matrix[:-1], strict=False):
                lines += map(f"{month},{origin},{{}},{{}}".format, GRADES, random.multinomial(4000, row))
    return "\n".join(lines)


def label(quarter):
    return Period.QUARTER.label(FIRST_QUARTER + quarter)


def eve(quarter):
    return str(to_date(Period.QUARTER.first_day(FIRST_QUARTER + quarter) - 1))


def macro_csv(macro, quarters=range(QUARTERS), name="Actual"):
    rows = [f"{name},{label(n)},{macro['growth'][n]},{macro['jobless'][n]}" for n in quarters]
    return "\n".join(["Scenario,Date,Output growth,Jobless rate (%)", *rows]) + "\n"


def closes(values, dated_at_start=False):
    numbers = FIRST_QUARTER + np.arange(len(values))
    return Closes(
        Period.QUARTER.first_day(numbers) if dated_at_start else Period.QUARTER.first_day(numbers + 1) - 1, values
    )
