from fractions import Fraction

import numpy as np
import pytest

from app.core.errors import Invalid
from app.forecasting.fitting.version import with_table
from app.forecasting.served import ServedForecast
from app.ratings.horizons import parse_horizons
from tests.support.models import EXAMPLES, build

YEARS = [1, 2, 3, 5]
RATES = {"strong": [1.0, 3.0, 6.0, 12.0], "fair": [5.0, 11.0, 16.0, 24.0], "weak": [20.0, 31.0, 38.0, 45.0]}
TABLE = {"years": YEARS, "rates": RATES, "withdrawn": "censored"}


def fitted(name="ttc", **changes):
    body = EXAMPLES[name]
    return with_table(build(body | {"options": body.get("options", {}) | {"term_structure": TABLE | changes}}))


def long_run_pds(model, years=YEARS):
    steps = [Fraction(each) / model.period.exact_years for each in years]
    return ServedForecast(model, model.long_run_state()).matrices(steps)[:, :-1, -1].T


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_family_meets_the_table_in_the_long_run(name):
    model, notices = fitted(name)
    np.testing.assert_allclose(100 * long_run_pds(model), list(RATES.values()), rtol=2e-3)
    assert [notice.code for notice in notices] == ["percent"]


def test_a_table_that_counts_the_withdrawn_as_survivors_is_corrected_to_those_that_stay():
    hazards = np.array([0.01, 0.05, 0.2])
    withdrawal_rates = np.array([0.05, 0.1, 0.15])
    leaving = hazards - np.log1p(-withdrawal_rates)
    years = np.arange(1, 11)
    published = (hazards / leaving)[:, None] * -np.expm1(-np.outer(leaving, years))
    model, _ = fitted(
        years=years.tolist(),
        rates=dict(zip(RATES, published.tolist(), strict=True)),
        withdrawn="survivors",
        withdrawal_rate=dict(zip(RATES, withdrawal_rates.tolist(), strict=True)),
    )
    np.testing.assert_allclose(long_run_pds(model, years.tolist()), -np.expm1(-np.outer(hazards, years)), rtol=0.02)


def test_beyond_the_table_its_late_columns_hold_together_and_answers_say_so():
    model, _ = fitted(years=[5, 7, 9, 10], rates={"weak": [40, 50, 60, 60.01]})
    structure = ServedForecast(model, model.start()).term_structure(parse_horizons("10y,11y"))
    assert structure.conditional[2, 1] == pytest.approx(1 - (0.4 / 0.6) ** (1 / 5), rel=0.2)
    assert "beyond_table" in [notice.code for notice in structure.notices]


def test_a_rate_of_zero_gives_half_the_smallest_step_and_a_missing_grade_is_named():
    model, notices = fitted(rates={"strong": [0, 0.5, 1, 2], "weak": RATES["weak"]})
    assert long_run_pds(model)[0, 0] == pytest.approx(0.0025, rel=0.01)
    assert "no row for fair" in notices[-1].message


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"years": [1, 3, 2, 5]}, "years must rise"),
        ({"years": [1, 1.0005, 3, 5]}, "years must rise"),
        ({"years": [0.01, 2, 3, 5]}, "whole numbers of months"),
        ({"years": [1, 2]}, "strong has 4 rates for 2 horizons"),
        ({"rates": {"fair": [5, 4, 6, 7]}}, "the rates of fair fall"),
        ({"rates": {"fair": [-1, 4, 6, 7]}}, "greater than or equal to 0"),
        ({"rates": {"fair": [5, 6, 7, 100]}}, "must stay below 100%"),
        ({"rates": {"fair": [0, 0, 0, 0]}}, "holds no default"),
        ({"rates": {"fare": [1, 2, 3, 4]}}, '"fare" is not on this scale'),
        ({"rates": {"D": [1, 2, 3, 4]}}, "not a live grade"),
        ({"rates": {"fair": [1, 2, 3, 4], "FAIR": [1, 2, 3, 4]}}, "second entry for fair"),
        ({"rates": {"strong": [0.001, 0.001, 0.001, 0.001]}}, "say which unit"),
        ({"percent": False}, "must stay below 100%"),
        ({"withdrawn": None}, "withdrawn"),
        ({"withdrawn": "survivors"}, "give withdrawal_rate"),
        ({"withdrawal_rate": 0.1}, "only for a table"),
        ({"withdrawn": "survivors", "withdrawal_rate": 10}, "such as 0.1 for 10%"),
        ({"withdrawn": "survivors", "withdrawal_rate": {"fair": 0.1}}, "no value for strong"),
        ({"withdrawn": "survivors", "withdrawal_rate": 0.8}, "fewer obligors of strong stay rated"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(changes, cause):
    with pytest.raises(Invalid, match=cause):
        fitted(**changes)
