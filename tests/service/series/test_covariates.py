from datetime import date

import numpy as np
import pytest

from app.ratings.covariates import Covariate
from app.ratings.periods import DAYS_A_YEAR, Period, to_day
from app.ratings.series import Closes
from tests.support.histories import csv, random_events
from tests.support.models import EXAMPLES

MONTHS = [date(2019 + n // 12, n % 12 + 1, 1) for n in range(48)]


def ticks(values, first=0):
    return "time,value\n" + "".join(f"{day},{value}\n" for day, value in zip(MONTHS[first:], values, strict=False))


def test_a_value_is_used_only_after_it_was_public_and_not_for_ever():
    closes = Closes(np.array([to_day(day) for day in MONTHS[:3]]), np.array([1.0, 2, 8]))

    def by_month_end(**spec):
        return Covariate(series="s", **spec).public_by(lambda _, a, b: closes.covering(a, b), Period.MONTH, 588, 594)

    nan = np.nan
    np.testing.assert_array_equal(by_month_end(lag_days=30), [1, 1, 8, 8, 8, 8, nan])
    np.testing.assert_array_equal(by_month_end(lag_days=45, max_age_days=20), [nan, 1, 2, 8, nan, nan, nan])
    np.testing.assert_array_equal(by_month_end(transform="difference", span=2)[:5], [nan, nan, 7, 6, 0])
    np.testing.assert_allclose(by_month_end(transform="log_return")[:3], [nan, np.log(2), np.log(4)])


def test_volatility_is_that_of_the_returns_which_end_in_the_period():
    days = np.arange(to_day(MONTHS[0]) - 1, to_day(MONTHS[3]) + 5)
    sizes = np.array([0.5, 0.01, 0.03, 0.0, 0.02])[Period.MONTH.number(days) - 587]
    closes = Closes(days, np.exp(np.cumsum(sizes * (-1.0) ** days)))

    def by_month_end(**spec):
        covariate = Covariate(series="s", transform="volatility", **spec)
        return np.exp(covariate.public_by(lambda _, a, b: closes.covering(a, b), Period.MONTH, 588, 591))

    # March stands still, and April has too few closes.
    np.testing.assert_allclose(by_month_end(), np.array([0.01, 0.03, np.nan, np.nan]) * DAYS_A_YEAR**0.5)
    assert by_month_end(span=2)[1] ** 2 == pytest.approx((31 * 0.01**2 + 28 * 0.03**2) / 59 * DAYS_A_YEAR)
    assert by_month_end(lag_days=28)[1] == pytest.approx(0.01 * DAYS_A_YEAR**0.5)


def test_closes_that_come_late_give_the_volatility_that_they_would_have_given_at_once(api):
    p = api.portfolio()
    p.post("/events", csv(random_events(11, obligors=300)), through="2022-05-31")
    closes = np.exp(np.random.default_rng(0).normal(0, 0.01, 1300).cumsum())
    rows = [f"{np.datetime64('2019-01-01') + n},{close}\n" for n, close in enumerate(closes)]
    series, options = api.under(f"/v1/series/{p.id}"), {"covariates": [{"series": p.id, "transform": "volatility"}]}
    series.post("/ticks", "time,value\n" + "".join(rows[:1235]))
    model = p.calibrated(family="factor", to="2021-06-30", options=options | {"factors": 0})
    before = model.get("/default-probabilities")["cumulative"]
    series.post("/ticks", "time,value\n" + "".join(rows[1235:]))
    afresh = api.under(f"{p.prefix}/models/afresh")
    afresh.put("", model.get(), 201)
    after, wanted = (each.get("/default-probabilities")["cumulative"] for each in (model, afresh))
    assert after == wanted != before


def test_later_values_change_no_earlier_forecast_and_bands_surround_it(api):
    p = api.portfolio()
    p.post("/events", csv(random_events(11, obligors=300)), through="2022-05-31")
    series, values = api.under(f"/v1/series/{p.id}"), np.random.default_rng(0).normal(size=48)
    series.post("/ticks", ticks(values))
    model = p.calibrated(family="factor", to="2021-06-30", options={"covariates": [{"series": p.id, "lag_days": 45}]})
    days = ("2021-08-31", "2021-09-30")
    before = [model.get("/default-probabilities", as_of=day)["cumulative"] for day in days]
    series.post("/ticks", ticks(values[31:] + 3, first=31))  # August's is public on 15 September.
    after = [model.get("/default-probabilities", as_of=day)["cumulative"] for day in days]
    assert (after[0] == before[0], after[1] == before[1]) == (True, False)

    answer = model.get("/default-probabilities", horizons="1y,2y", quantiles="0.05,0.95")
    assert (
        answer["quantiles"]["0.05"]["weak"][1]
        < answer["cumulative"]["weak"][1]
        < answer["quantiles"]["0.95"]["weak"][1]
    )
    assert (
        model.get("/transition-matrix", quantiles="0.95")["quantiles"]["0.95"][2][3]
        == answer["quantiles"]["0.95"]["weak"][0]
    )
    assert model.put("", model.get())["version"] == 2
    assert model.get("/default-probabilities", horizons="1y,2y")["cumulative"] == answer["cumulative"]
    plain = p.model(EXAMPLES["ttc"], "plain").get("/default-probabilities", quantiles="0.1")
    assert plain["quantiles"]["0.1"] == plain["cumulative"]
    assert (
        "only one factor"
        in model.post(
            "/calibrations", {"family": "factor", "options": {"link": "two_factor_probit", "engine": "grid"}}, 422
        )["detail"]
    )


def test_history_shows_the_year_ahead_beside_what_came(api):
    p = api.portfolio()
    p.post("/events", csv(random_events(12)), through="2022-03-31")
    model = p.model(EXAMPLES["ttc"])
    items = model.get("/history", one_year=True)["items"]
    quarters = [
        p.get("/empirical", period="quarter", **{"from": f"2021-{m:02}-01", "to": f"2021-{m + 2:02}-{d}"})["matrix"]
        for m, d in ((1, 31), (4, 30), (7, 30), (10, 31))
    ]
    year = items[3]["one_year"]
    assert year["observed"]["default_probabilities"]["fair"] == pytest.approx(np.linalg.multi_dot(quarters)[1, 3])
    assert (
        year["predicted"]["default_probabilities"]["fair"]
        == model.get("/default-probabilities")["cumulative"]["fair"][0]
    )
    assert year["predicted"]["mobility_index"] > 0
    assert [item["one_year"]["observed"] is None for item in items[-5:]] == [False, True, True, True, True]
