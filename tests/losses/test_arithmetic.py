"""Provisions and the loss distribution, without the service around them."""

import polars as pl
import pytest
from scipy import stats

from app.forecasting.served import ServedForecast
from app.losses.distribution import SimulationPlan, simulate_losses
from app.losses.provisions import provide
from app.losses.staging import Staging
from app.ratings.horizons import ONE_YEAR
from tests.support.models import build

LOAN = {
    "obligor": None,
    "obligors": 1,
    "grade": 1,
    "exposure": 100.0,
    "lgd": 0.5,
    "maturity": 2.0,
    "discount_rate": 0.0,
    "amortisation": "bullet",
    "interest_rate": 0.0,
    "instalment": 0.0,
    "converted": 0.0,
    "prepayment": 0.0,
    "original_pd": None,
    "original_grade": None,
    "days_past_due": 0,
    "stage": None,
    "defaulted": False,
}
EMPTY_COLUMNS = {"obligor": pl.String, "original_pd": pl.Float64, "original_grade": pl.Int16, "stage": pl.Int64}


def book(*changes):
    return pl.DataFrame([LOAN | change for change in changes], schema_overrides=EMPTY_COLUMNS)


def constant(monthly_pd):
    """A forecast in which nobody migrates, and every grade has one PD."""
    matrix = [[(1 - monthly_pd) * (column == row) for column in range(3)] + [monthly_pd] for row in range(3)]
    model = build({"family": "ttc", "period": "month", "parameters": {"matrix": matrix}})
    return ServedForecast(model, model.start())


def test_provisions_are_weighted_over_forecasts_at_the_stage_of_their_mean():
    loans = book({"original_pd": 0.1}, {"original_pd": 0.01})
    provisions = provide(loans, [constant(0.01), constant(0.02)], [0.75, 0.25], Staging(), "ifrs9")
    one_year, two_years = (1 - 0.75 * 0.99**months - 0.25 * 0.98**months for months in (12, 24))
    assert provisions.loans["stage"].to_list() == [1, 2]
    assert provisions.loans["provision"].to_list() == pytest.approx([50 * one_year, 50 * two_years])
    assert provisions.scenario_totals[1]["lifetime"] == pytest.approx(100 * (1 - 0.98**24))


def test_independent_obligors_default_binomially():
    loans = book(*[{"stage": 1}] * 10, {"stage": 1, "obligors": 30, "exposure": 3000.0}, {"stage": 3})
    plan = SimulationPlan(ONE_YEAR, levels=[0.99], paths=2000, runs=100_000, seed=0)
    simulated = simulate_losses(loans, [constant(0.01)], [1.0], plan)
    binomial = stats.binom(40, 1 - 0.99**12)
    assert simulated.defaults.mean == pytest.approx(binomial.mean())
    assert simulated.defaults.sd == pytest.approx(binomial.std(), rel=0.01)
    assert (simulated.defaults.var["0.99"], simulated.loss.var["0.99"]) == (binomial.ppf(0.99), 50 * binomial.ppf(0.99))
