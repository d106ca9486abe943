"""Provisional steps, against the completed ones and against simulations with a known state."""

from dataclasses import replace
from datetime import date
from fractions import Fraction

import numpy as np
import pytest

from app.forecasting.nowcast import Nowcaster, nowcasts
from app.forecasting.origin import Origin
from app.forecasting.scenarios import Scenario, apply_scenarios
from app.modelling.capabilities import describe_state
from app.modelling.forcing import UNFORCED
from app.ratings.feed import Feed
from app.ratings.history import History
from app.ratings.horizons import ONE_YEAR
from app.ratings.observations import Observation
from app.ratings.periods import Period, to_day
from app.ratings.series import Closes, no_series
from app.ratings.simulation import simulate_events
from app.ratings.unfinished import SoFar
from tests.support.histories import SCALE, START, history, random_events
from tests.support.models import BY_KIND, EXAMPLES, build, factor_model, following, numbers, pooled, provisional

MONTH = Period.MONTH
STEPS = [Fraction(1), Fraction(12)]
MARCH_END = to_day(date(2022, 3, 31))
FADING = {"drift": True, "half_life": 1}
BODIES = {
    "regime": EXAMPLES["regime"],
    "regime durations": EXAMPLES["regime durations"],
    "trailing": EXAMPLES["trailing"] | {"options": {"half_life": 1}},
    "logit": following("index", **FADING),
    "intensity": following("index", "intensity", paths=256, **FADING),
    "on a grid": following("index", "default_probit"),
}
BODIES["ensemble"] = pooled(EXAMPLES["ttc"], *BODIES.values())
DAYS = to_day(START) - 100 + np.arange(1600)
CLOSES = Closes(DAYS, 100 * np.exp(np.random.default_rng(0).normal(0, 0.01, len(DAYS)).cumsum()))
EVENTS = random_events(5, obligors=600, days=1300)


def feed_of(model, through=date(2023, 6, 30), closes=CLOSES):
    return Feed(
        history(EVENTS, through), lambda _, first, last: closes.covering(first, last), model.period, model.inputs
    )


@pytest.fixture(params=BODIES)
def model(request):
    return build(provisional(BODIES[request.param]))


def test_with_everything_seen_a_provisional_step_is_the_completed_one(model):
    feed = feed_of(model)
    before = Nowcaster(model, feed).on(MARCH_END)
    (april,) = feed.observe(before.position.number + 1, before.position.number + 1)
    state = model.step_provisionally(before.state, SoFar(april, elapsed=1, rated=1))
    completed = model.step(before.state, april).state
    assert numbers(model.encode(state)) == pytest.approx(numbers(model.encode(completed)), rel=1e-12)
    assert model.forecast(state, STEPS) == pytest.approx(model.forecast(completed, STEPS), rel=1e-12)


def test_with_nothing_seen_the_forecast_is_that_of_the_day_before(model):
    feed = feed_of(model, through=date(2022, 3, 31))
    before = Nowcaster(model, feed).on(MARCH_END)
    (april,) = replace(feed, as_of=MARCH_END).observe(before.position.number + 1, before.position.number + 1)
    if model.inputs.covariates:
        april.covariates[1] = april.covariates[0]
    state = model.step_provisionally(before.state, SoFar(april, elapsed=0))
    from_its_start = Origin(model, state, Fraction(1)).forecast(STEPS)
    assert from_its_start == pytest.approx(model.forecast(before.state, STEPS), rel=1e-6)
    predicted = model.predict(before.state, april.number)
    assert model.forecast(state, STEPS) == pytest.approx(model.forecast(predicted, STEPS), rel=1e-9)


@pytest.mark.parametrize("period", ["week", "month", "quarter", "year"])
def test_a_periods_quiet_last_day_moves_the_pds_like_the_quiet_days_before_it(period):
    model = build(provisional(pooled(EXAMPLES["regime"], BODIES["trailing"], factor_model("logit", FADING)), period))
    end = to_day(date(2021, 12, 31)) if period != "week" else to_day(date(2022, 1, 2))
    days = range(end - 4, end + 1)
    events = {(who, when): rating for (who, when), rating in EVENTS.items() if to_day(when) not in days}
    found = list(nowcasts(model, replace(feed_of(model), history=history(events, date(2023, 6, 30))), days))
    assert [each.day for each in found] == list(days)
    assert [each.is_provisional for each in found] == [day != end for day in days]
    changes = np.abs(np.diff(np.log([each.forecast().matrices([Fraction(1)])[0, 1, -1] for each in found])))
    assert changes[-1] < 2 * changes[:-1].max()


def test_a_constant_matrix_gives_the_same_forecast_on_every_day():
    model = build(provisional(EXAMPLES["ttc"], "year"))
    forecasts = [
        each.forecast().pds(ONE_YEAR) for each in nowcasts(model, feed_of(model), MARCH_END + np.arange(0, 300, 50))
    ]
    assert forecasts == pytest.approx(np.tile(model.table[:-1, -1], (6, 1)), rel=1e-12)


def test_regimes_follow_bayes_rule_on_the_days_so_far():
    model = build(provisional(EXAMPLES["regime"]))
    before, now = nowcasts(model, feed_of(model), [MARCH_END, MARCH_END + 10])
    weights = before.state.next * (model.matrices[:, :-1] ** now.so_far.observation.counts[:-1]).prod(axis=(1, 2))
    chances = weights / weights.sum()
    assert now.state.filtered == pytest.approx(chances)
    coming_month = np.tensordot(2 / 3 * chances + 1 / 3 * chances @ model.switching, model.matrices, 1)
    assert now.forecast().matrices([Fraction(1)])[0] == pytest.approx(coming_month)


def test_paths_average_to_the_forecast(model):
    now = Nowcaster(model, feed_of(model)).on(MARCH_END + 12)
    origin = Origin(model, now.state, now.still_to_come)
    paths = [np.broadcast_to(each, (4096, 4, 4)).mean(axis=0) for each in origin.paths(STEPS, 4096, UNFORCED)]
    assert paths == pytest.approx(origin.forecast(STEPS), rel=0.03)


@pytest.mark.parametrize("name,lever", [("regime", {"regimes": [1] * 12}), ("logit", {"factors": [2] * 12})])
def test_a_scenarios_path_starts_on_the_last_day_seen(name, lever):
    body = EXAMPLES["regime"] if name == "regime" else factor_model("logit")
    model = build(provisional(body))
    forced = [
        apply_scenarios(each.forecast(), [Scenario(name="s", **lever)])[0][0].pds(ONE_YEAR)
        for each in nowcasts(model, feed_of(model), [MARCH_END, MARCH_END + 1, MARCH_END + 20])
    ]
    assert forced[1:] == pytest.approx(np.array([forced[0]] * 2), rel=1e-6)


@pytest.mark.parametrize("period", ["month", "year"])
def test_an_index_shock_acts_from_today_on_any_day(period):
    body = following("index")
    body["parameters"] = {name: part for name, part in body["parameters"].items() if "covariate" not in name}
    model = build(provisional(body, period))
    year_end = to_day(date(2021, 12, 31))
    effects = []
    for each in nowcasts(model, feed_of(model), [year_end, year_end + 1, year_end + 20]):
        (shocked,), _ = apply_scenarios(each.forecast(), [Scenario(name="s", index_shock=-0.2)])
        effects.append(shocked.pds(ONE_YEAR) / each.forecast().pds(ONE_YEAR))
    assert (effects[0] > 1.1).all()
    assert effects[1:] == pytest.approx(np.array([effects[0]] * 2), rel=0.05)


def test_a_run_of_days_equals_each_day_alone_even_long_after_the_ratings(model):
    feed = feed_of(model, through=date(2022, 3, 20))
    days = range(MARCH_END - 40, MARCH_END + 150, 9)
    together = [numbers(model.encode(each.state)) for each in nowcasts(model, feed, days)]
    assert together == [numbers(model.encode(Nowcaster(model, feed).on(day).state)) for day in days]


def test_the_provisional_band_covers_the_true_factor_nine_times_in_ten():
    random = np.random.default_rng(1)
    model = build(
        provisional(
            factor_model("intensity", loadings=[np.sum(BY_KIND, axis=0).tolist()], persistence=[0.8], correlation=None)
        )
    )
    months = 480
    path = [random.normal()]
    for _ in range(months):
        path.append(0.8 * path[-1] + 0.6 * random.normal())
    generators = model.link.response.generators(model.intercepts + np.array(path)[:, None] @ model.loadings)
    days = np.arange(MONTH.first_day(months))
    events = simulate_events(generators[MONTH.number(days)], -1, np.array([300, 300, 200, 0]), 0.04, random)
    feed = Feed(History.of_events(SCALE, events, int(days[-1])), no_series, MONTH, model.inputs)

    asked = [MONTH.first_day(month) + day - 1 for month in range(months) for day in (5, 15, 25)]
    bands = [describe_state(model, each.state)["factor"]["quantiles"] for each in nowcasts(model, feed, asked[3:])]
    low, high = (np.reshape([band[level] for band in bands], (-1, 3)) for level in ("0.05", "0.95"))
    truth = np.array(path)[1:months, None]
    coverage = ((low <= truth) & (truth <= high)).mean(axis=0)
    widths = (high - low).mean(axis=0)
    print("coverage", coverage, "widths", widths)
    assert coverage == pytest.approx([0.9] * 3, abs=0.035)  # Two and a half standard errors.
    assert widths[0] > widths[1] > widths[2]


def test_a_blank_period_needs_no_series():
    model = build(provisional(factor_model("logit", FADING)))
    state = model.step_provisionally(model.start(), SoFar(Observation.blank(0, 4), elapsed=0.5))
    assert Origin(model, state, Fraction(1, 2)).forecast(STEPS) == pytest.approx(model.forecast(model.start(), STEPS))
