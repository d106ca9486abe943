"""The paper's section 5 by date, through the service."""

import uuid
from datetime import date

import numpy as np
import pytest
from scipy import stats

from app.ratings.feed import Feed, Inputs
from app.ratings.periods import Period, to_day
from app.ratings.series import Closes
from benchmarks.papers import nakagawa_takada as paper
from tests.support.histories import DAY, START, csv, history, random_events
from tests.support.models import DENSE_GRID, EXAMPLES, market_model, on_a_dense_grid

EVENTS = random_events(3, obligors=100, days=200)
THROUGH = date(2020, 6, 30)
CLOSES = Closes(
    to_day(START) + np.arange(194), 100 * np.exp(np.random.default_rng(0).normal(-0.002, 0.012, 194).cumsum())
)


@pytest.fixture(scope="module")
def index(api):
    name = uuid.uuid4().hex[:12]
    rows = [f"{START + n * DAY},{value}" for n, value in enumerate(CLOSES.values)]
    api.post(f"/v1/series/{name}/ticks", "\n".join(["time,value", *rows]))
    return name


@pytest.fixture(scope="module")
def p(api):
    portfolio = api.portfolio()
    portfolio.post(
        "/events", csv({key: rating for key, rating in EVENTS.items() if key[1] <= THROUGH}), through=str(THROUGH)
    )
    return portfolio


@pytest.fixture(scope="module")
def model(p, index):
    return p.model(market_model("day", index))


def with_index(index, **changes):
    body = market_model("day", index)
    return market_model("day", index, index=body["parameters"]["index"] | changes)


def test_sensitivity_by_date_is_the_history_of_a_model_with_that_value(p, model, index):
    span = {"from": "2020-03-01", "to": "2020-04-30"}
    studies = [
        ("index.volatility", {0.1: with_index(index, volatility=0.1), 0.3: with_index(index, volatility=0.3)}),
        ("mean_reversion", {0.5: market_model("day", index, mean_reversion=0.5)}),
    ]
    for parameter, bodies in studies:
        answer = model.get("/sensitivity", parameter=parameter, values=",".join(map(str, bodies)), **span)
        assert [run["value"] for run in answer["runs"]] == list(bodies)
        for run, body in zip(answer["runs"], bodies.values(), strict=True):
            other = p.model(body, f"{parameter}-{run['value']}")
            items = other.all("/history", **span)
            assert len(items) == 61
            assert [(each["as_of"], each["factor"]) for each in run["by_date"]] == [
                (each["as_of"], each["factor"]) for each in items
            ]
            pds = other.get("/default-probabilities")["cumulative"]
            assert run["default_probabilities"] == {grade: pd for grade, (pd,) in pds.items()}
    query = {"parameter": "volatility", "values": "1,3"} | span
    header, *rows = model.raw("GET", "/sensitivity", params=query, headers={"Accept": "text/csv"}).text.splitlines()
    assert header.startswith("volatility,as_of,")
    assert len(rows) == 122


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ({"parameter": "volatility"}, "give both"),
        ({"from": "2020-03-01"}, "needs parameter"),
        ({"parameter": "generator", "values": "1"}, "is not one of mean_reversion, volatility, index.sensitivity"),
        ({"parameter": "volatility", "values": "-1"}, "with -1"),
    ],
)
def test_a_faulty_study_is_refused(model, query, words):
    assert words in model.get("/sensitivity", 422, **query)["detail"]


def test_each_point_of_the_bayes_factor_by_date_is_the_report_as_of_that_date(p, model, index):
    by_date = {each.pop("as_of"): each for each in model.get("/bayes-factor", by_date=True)["by_date"]}
    assert (min(by_date), max(by_date)) == (str(START + DAY), str(THROUGH))
    for day in ("2020-01-15", "2020-04-01", str(THROUGH)):
        report = model.get("/bayes-factor", as_of=day)
        assert by_date[day] == pytest.approx({name: report[name] for name in by_date[day]})
        assert abs(report["log_bayes_factor"]) > 1e-3
    unlinked = p.model(with_index(index, sensitivity=0), "unlinked").get("/bayes-factor", by_date=True)
    np.testing.assert_allclose([each["log_bayes_factor"] for each in unlinked["by_date"]], 0, atol=1e-6)


def test_the_factor_s_distribution_is_normal_before_any_data(api):
    distribution = api.portfolio().model(EXAMPLES["market_factor"]).get("/state", distribution=True)["distribution"]
    np.testing.assert_allclose(distribution["probabilities"], stats.norm.cdf(distribution["values"]), atol=1e-4)
    assert "without_index" not in distribution


@pytest.mark.parametrize("engine", ["grid", "particles"])
def test_with_and_without_the_index_it_is_that_of_a_dense_grid(p, index, engine):
    model = p.model(market_model("week", index) | {"options": {"engine": engine, "particles": 100}}, engine)
    distribution = model.get("/state", distribution=True, as_of="2020-03-29")["distribution"]
    weeks = (Period.WEEK.number(to_day(day)) for day in (START + DAY, date(2020, 3, 29)))
    observations = Feed(history(EVENTS, THROUGH), CLOSES.reader, Period.WEEK, Inputs(index)).observe(*weeks)
    for name, sensitivity in [("probabilities", 0.3), ("without_index", 0)]:
        law, _ = on_a_dense_grid(observations, sensitivity)
        expected = np.interp(distribution["values"], DENSE_GRID + 0.005, law.cumsum())
        np.testing.assert_allclose(distribution[name], expected, atol=3e-4)
    assert np.abs(np.subtract(distribution["probabilities"], distribution["without_index"])).max() > 0.01


def test_a_family_without_one_factor_has_no_distribution(p):
    assert p.model(EXAMPLES["regime"], "regime").get("/state", 409, distribution=True)["code"] == "no_such_report"


def test_jumps_at_a_default_have_the_ratios_of_table_6():
    published = np.log(paper.TABLE_6[:, 1] / paper.TABLE_6[:, 0]).sum(axis=0)
    jumps = paper.log_jumps(seed=0)
    np.testing.assert_allclose(jumps / jumps[2], published / published[2], rtol=0.04)
