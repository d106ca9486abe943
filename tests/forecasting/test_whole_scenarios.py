"""A year as bad as one in N, and scenarios that an ensemble's members share."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from app.core.errors import Invalid
from app.forecasting.scenarios import Scenario, apply_scenarios
from app.forecasting.served import ServedForecast
from app.ratings.horizons import ONE_YEAR
from tests.support.models import CALM, EXAMPLES, POPULATION, build, ensemble_of


def forecasts(body, *scenarios):
    model = build(body)
    year = model.simulate(POPULATION / 100, 1, np.random.default_rng(0))  # A pool has no firms until it has seen some.
    base = ServedForecast(
        model, model.step(model.start(), next(iter(year))).state if not model.by_grade else model.start()
    )
    stressed, notices = apply_scenarios(base, [Scenario(name=str(n), **each) for n, each in enumerate(scenarios)])
    return [base, *stressed], [notice.code for notice in notices]


def shared(*names):
    body = ensemble_of(*names)
    return body | {"parameters": body["parameters"] | {"shared_scenarios": True}}


@pytest.mark.parametrize("years", [5, 25, 200])
def test_one_in_n_is_vasiceks_quantile_and_the_next_year_is_an_ordinary_one(years):
    parameters = {"link": "z_shift", "matrix": CALM, "asset_correlation": 0.12, "persistence": [0.0]}
    (_, bad), _ = forecasts({"family": "factor", "period": "year", "parameters": parameters}, {"one_in": years})
    pds = np.array(CALM)[:-1, -1]
    vasicek = stats.norm.cdf((stats.norm.ppf(pds) + 0.12**0.5 * stats.norm.isf(1 / years)) / 0.88**0.5)
    first, second = bad.matrices([Fraction(1), Fraction(2)])
    np.testing.assert_allclose(first[:-1, -1], vasicek, rtol=0.02)
    np.testing.assert_allclose(second[:-1, -1], (first @ CALM)[:-1, -1], rtol=0.1)


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_family_with_a_cycle_has_bad_years(name):
    if name.split()[0] in ("ttc", "trailing", "auto"):  # That `auto` holds only a `ttc`.
        with pytest.raises(Invalid, match="no hidden state"):
            forecasts(EXAMPLES[name], {"one_in": 10})
        return
    served, notices = forecasts(EXAMPLES[name], {"one_in": 10}, {"one_in": 100})
    base, bad, worse = (each.pds(ONE_YEAR) for each in served)
    assert (base < bad).all()
    assert (bad < worse).all()
    assert not notices


def test_a_shared_scenario_scales_the_whole_hazard_as_it_does_that_of_the_member_that_heeds_it():
    slump = {"regimes": [1] * 6}
    (whole, stressed), notices = forecasts(shared("ttc", "regime"), slump)
    (part, stressed_part), _ = forecasts(EXAMPLES["regime"], slump)
    months = list(map(Fraction, range(1, 25)))

    def hazards(forecast):
        return np.diff(-np.log1p(-forecast.matrices(months)[:, :-1, -1]), axis=0, prepend=0)

    np.testing.assert_allclose(hazards(stressed) / hazards(whole), hazards(stressed_part) / hazards(part))
    np.testing.assert_allclose(stressed.matrices(months).sum(axis=2), 1)
    assert not notices


def test_a_shared_forecast_does_not_depend_on_the_other_horizons_and_its_paths_centre_on_it():
    for scenario in ({"factors": [2] * 6}, {"one_in": 20}):
        (_, stressed), _ = forecasts(shared("ttc", "factor logit"), scenario)
        steps = [Fraction(5, 2), Fraction(12)]
        together = stressed.matrices(steps)
        np.testing.assert_allclose(together, [stressed.matrices([each])[0] for each in steps])
        *_, paths = stressed.paths_before_floor(steps, 2048)
        np.testing.assert_allclose(paths.mean(axis=0)[:-1, -1], together[-1, :-1, -1], rtol=0.05)
