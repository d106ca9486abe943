"""Parts are checked against the service's own answers at the two ends, and on data from which news was held back."""

import csv as csv_module
import io
import uuid
from datetime import date

import numpy as np
import psycopg
import pytest

from tests.support.histories import DAY, START, csv, random_events
from tests.support.models import EXAMPLES, factor_model, following, market_model, pooled, provisional

PARTS = ["time", "ratings", "index", "covariates", "corrections", "version", "policy"]
LAST = START + 900 * DAY
OVERLAY = {"reason": "Energy prices", "scale": 1.5, "until": "2100-01-01"}


def with_macro(index, macro, **options):
    body = following(index, **options)
    body["parameters"]["covariates"] = [{"series": macro, "lag_days": 20}]
    return body


MODELS = {
    "provisional ensemble": lambda index, macro: provisional(pooled(with_macro(index, macro), EXAMPLES["regime"])),
    "monthly factor": with_macro,
    "daily market": lambda index, macro: market_model("day", index),
    "monthly market": lambda index, macro: market_model("month", index),
    "regime": lambda index, macro: EXAMPLES["regime"],
}


class Story:
    """A portfolio and two series, whose data are sent up to one day after another."""

    def __init__(self, api, kind, seed, until):
        random = np.random.default_rng(seed)
        self.events = random_events(seed, obligors=150)
        days = [START + n * DAY for n in range(-70, 901)]
        self.values = {
            "index": dict(zip(days, 100 * np.exp(random.normal(0, 0.015, len(days)).cumsum()), strict=True)),
            "covariates": {day: random.normal(-1.7, 0.3) for day in days if (day + DAY).day == 1},
        }
        self.series = {name: api.under(f"/v1/series/{uuid.uuid4().hex[:12]}") for name in self.values}
        self.portfolio = api.portfolio()
        self.sent = dict.fromkeys(["ratings", *self.values], date.min)
        for name in self.sent:
            self.send(name, until)
        self.body = MODELS[kind](self.series["index"].id, self.series["covariates"].id)
        self.model = self.portfolio.model(self.body)

    def send(self, name, until):
        first, self.sent[name] = self.sent[name], until
        if name == "ratings":
            new = {key: rating for key, rating in self.events.items() if first < key[1] <= until}
            self.portfolio.post("/events", csv(new | {("filler", START): "fair"}), through=str(until))
        elif rows := [f"{day},{value}" for day, value in self.values[name].items() if first < day <= until]:
            self.series[name].post("/ticks", "\n".join(["time,value", *rows]))

    def correct(self, day):
        self.portfolio.post("/events", csv({(f"o{n}", day): "D" for n in range(5)}), through=str(self.sent["ratings"]))

    def put(self, **changes):
        self.model.put("", self.model.get() | changes)

    def pds(self, **query):
        return self.model.get("/default-probabilities", **query)

    def changes_since(self, answer, **query):
        earlier = {"since": answer["as_of"], "since_known_at": answer["known_at"]}
        return self.model.get("/changes", **earlier, **query)


def by_grade(answer, name):
    return np.array([(each | each["parts"])[name] for each in answer["grades"].values()])


def cumulative(answer):
    return np.array([pds[0] for pds in answer["cumulative"].values()])


@pytest.mark.parametrize("kind", MODELS)
def test_parts_sum_to_the_change_and_are_zero_when_nothing_of_their_kind_arrived(api, kind):
    random = np.random.default_rng(list(kind.encode()))
    story = Story(api, kind, seed=1, until=START + 200 * DAY)
    moved = set()
    for _ in range(9):
        before = story.pds()
        arrived = {name for name in PARTS[1:] if random.random() < 0.45}
        if "corrections" in arrived:
            story.correct(START + int(random.integers(100, 160)) * DAY)
        for name in arrived & story.sent.keys():
            story.send(name, story.sent[name] + int(random.integers(1, 75)) * DAY)
        if "version" in arrived:
            factors = {"months": [12], "factors": [[random.uniform(0.5, 2)]] * 3}
            story.put(parameters=story.body["parameters"] | {"hazard_factors": factors})
        if "policy" in arrived:
            policy = {"overlay": OVERLAY | {"scale": random.uniform(0.5, 2)}, "floor": random.uniform(0, 0.01)}
            story.put(options=story.body.get("options", {}) | {"pd_policy": policy})
        after = story.pds()
        answer = story.changes_since(before)

        assert by_grade(answer, "before").tolist() == cumulative(before).tolist()
        assert by_grade(answer, "after").tolist() == cumulative(after).tolist()
        for each in [*answer["grades"].values(), answer["portfolio"]]:
            assert sum(each["parts"].values()) == pytest.approx(each["after"] - each["before"], abs=1e-15)
        causes = {name for name in PARTS if by_grade(answer, name).any()}
        if after["as_of"] != before["as_of"]:
            # A state that moves on also sees what had been sent ahead of it.
            is_ahead = {
                name: story.sent[name] > date.fromisoformat(before["as_of"]) - 20 * DAY for name in story.values
            }
            arrived |= {"time", *(name for name in story.values if is_ahead[name])}
        assert causes <= arrived
        moved |= causes
    follows = {
        "index": "market" in kind or "covariates" in str(story.body),
        "covariates": "covariates" in str(story.body),
    }
    assert moved == {name for name in PARTS if follows.get(name, True)}


def test_news_is_shared_as_the_mean_over_both_orders_of_arrival(api):
    since, until = date(2021, 3, 25), date(2021, 6, 17)
    pds = {}
    for news in [(), ("ratings",), ("index",), ("ratings", "index")]:
        story = Story(api, "provisional ensemble", seed=2, until=since)
        before = story.pds()
        for name in news:
            story.send(name, until)
        if news:
            pds[news] = cumulative(story.pds())
    answer = story.changes_since(before)
    without_news = cumulative(before) + by_grade(answer, "time")
    ratings_first = pds["ratings",] - without_news
    ratings_last = pds["ratings", "index"] - pds["index",]
    assert abs(ratings_first - ratings_last).max() > 1e-4
    assert not by_grade(answer, "covariates").any()
    np.testing.assert_allclose(by_grade(answer, "ratings"), (ratings_first + ratings_last) / 2, atol=1e-12)


def test_time_alone_is_the_prediction_of_the_earlier_state(api):
    story = Story(api, "regime", seed=3, until=LAST)
    answer = story.model.get("/changes", since="2021-03-31", as_of="2021-09-30", horizon="2y")
    predicted = story.pds(as_of="2021-03-31", start="2021-09-30", horizons="2y")
    np.testing.assert_allclose(by_grade(answer, "before") + by_grade(answer, "time"), cumulative(predicted))
    assert (answer["since"]["as_of"], answer["as_of"]) == ("2021-03-31", "2021-09-30")

    for end, day in [("before", "2021-03-31"), ("after", "2021-09-30")]:
        obligors = [
            each for each in story.model.all("/obligors", as_of=day, horizons="2y") if each["grade"] in answer["grades"]
        ]
        assert answer["portfolio"][f"obligors_{end}"] == len(obligors)
        assert answer["portfolio"][end] == pytest.approx(np.mean([each["cumulative"][0] for each in obligors]))
    assert answer["portfolio"]["parts"]["mix"]


def test_corrections_and_versions_are_the_differences_between_answers(api):
    story = Story(api, "regime", seed=4, until=date(2021, 3, 31))
    reported = story.pds()
    story.correct(date(2021, 3, 5))
    story.send("ratings", date(2021, 6, 30))
    story.model.put("", factor_model("z_shift", {"pd_policy": {"overlay": OVERLAY}}))
    answer = story.changes_since(reported)
    corrected = story.pds(as_of="2021-03-31", version=1)
    np.testing.assert_allclose(by_grade(answer, "corrections"), cumulative(corrected) - cumulative(reported))
    now = cumulative(story.pds())
    np.testing.assert_allclose(by_grade(answer, "version"), now / 1.5 - cumulative(story.pds(version=1)))
    np.testing.assert_allclose(by_grade(answer, "policy"), now - now / 1.5)

    restated = story.model.get("/changes", since="2021-03-31")
    assert restated["since"]["version"] == 2
    assert not any(by_grade(restated, name).any() for name in ("corrections", "version", "policy"))
    assert by_grade(story.model.get("/changes", since="2021-03-31", since_version=1), "version").all()


def test_its_known_at_also_reflects_the_series_that_only_the_earlier_version_follows(api):
    story = Story(api, "monthly factor", seed=4, until=date(2021, 3, 31))
    story.send("ratings", date(2021, 6, 30))
    story.model.put("", EXAMPLES["regime"])
    story.send("index", date(2021, 6, 30))
    query = {"since": "2021-03-31", "since_version": 1}
    answer = story.model.get("/changes", **query)
    assert by_grade(answer, "index").any()
    assert story.model.get("/changes", **query, version=2, known_at=answer["known_at"])["grades"] == answer["grades"]


def test_it_warns_if_another_version_served_on_the_earlier_date(api, database_url):
    story = Story(api, "regime", seed=4, until=LAST)
    with psycopg.connect(database_url) as connection:
        connection.execute("SET LOCAL session_replication_role = replica")  # The ledger's triggers forbid this.
        for table in ("versions", "activations"):
            connection.execute(
                f"UPDATE {table} SET created_at = '2021-01-01' WHERE model_id IN (SELECT models.id FROM models"
                " JOIN portfolios ON portfolios.id = portfolio_id WHERE portfolios.name = %s)",
                [story.portfolio.id],
            )
    story.model.put("", EXAMPLES["trailing"])

    def warnings(**query):
        return {each["code"]: each["message"] for each in story.model.get("/changes", **query)["warnings"]}

    assert "version 1 served on 2021-03-31" in warnings(since="2021-03-31")["restated"]
    assert "restated" not in warnings(since="2020-12-31") | warnings(since="2021-03-31", since_version=1)


def test_an_overlay_that_ends_is_a_change_of_policy(api):
    story = Story(api, "regime", seed=5, until=LAST)
    story.put(options={"pd_policy": {"overlay": OVERLAY | {"until": "2021-04-30"}}})
    answer = story.model.get("/changes", since="2021-03-31", as_of="2021-06-30")
    np.testing.assert_allclose(by_grade(answer, "policy"), -0.5 * by_grade(answer, "after"))


@pytest.mark.parametrize("since", ["2021-12-31", "2020-03-31"])
def test_it_names_the_day_of_a_shock_and_what_arrived(api, since):
    story = Story(api, "provisional ensemble", seed=6, until=LAST)
    day = date(2022, 2, 20)
    quiet = {key: rating for key, rating in story.events.items() if key[1] == day}
    shocked = {
        (f"s{n}", when): rating
        for n in range(60)
        for when, rating in [(START, "fair"), (day, "weak" if n % 3 else "D")]
    }
    story.portfolio.post("/events", csv(shocked))
    largest = story.model.get("/changes", since=since)["days"][0]
    assert largest["date"] == str(day)
    assert not quiet
    assert (largest["downgrades"], largest["upgrades"], largest["defaults"]) == (40, 0, 20)
    closes = story.values["index"]
    assert largest["index_return"] == pytest.approx(np.log(closes[day] / closes[day - DAY]))
    january = {"date": "2022-01-31", "value": pytest.approx(story.values["covariates"][date(2022, 1, 31)])}
    assert largest["covariates"] == {story.series["covariates"].id: january}

    answer = story.model.get("/changes", since=since)
    mix = by_grade(answer, "obligors_before") / answer["portfolio"]["obligors_before"]
    rise = cumulative(story.pds(as_of=str(day))) - cumulative(story.pds(as_of=str(day - DAY)))
    assert largest["change"] == pytest.approx(mix @ rise)


def test_a_model_of_counts_names_whole_periods_and_answers_as_csv(api):
    portfolio = api.portfolio(period="month")
    rows = [
        f"2021-{month:02},{cell}"
        for month in range(1, 7)
        for cell in ("fair,fair,940", f"fair,weak,{90 if month == 6 else 25}", "weak,weak,100")
    ]
    portfolio.post("/counts", "\n".join(["period,from,to,count", *rows, "2021-06,fair,D,20"]))
    model = portfolio.model(EXAMPLES["regime"])
    largest = model.get("/changes", since="2021-02-28")["days"][0]
    assert (largest["date"], largest["downgrades"], largest["defaults"]) == ("2021-06-30", 90, 20)
    text = model.raw("GET", "/changes", params={"since": "2021-02-28"}, headers={"Accept": "text/csv"}).text
    *grades, total = csv_module.DictReader(io.StringIO(text))
    assert [row["grade"] for row in (*grades, total)] == ["strong", "fair", "weak", ""]
    assert sum(float(total[f"part_{name}"]) for name in [*PARTS, "mix"]) == pytest.approx(float(total["change"]))


def test_a_portfolio_without_ratings_changes_by_its_versions_and_then_by_its_first_ratings(api):
    portfolio = api.portfolio()
    model = portfolio.model(EXAMPLES["ttc"])
    model.put("", EXAMPLES["regime"])
    answer = model.get("/changes", since="2021-03-31", since_version=1)
    assert (answer["portfolio"], answer["days"]) == (None, [])
    np.testing.assert_allclose(by_grade(answer, "version"), by_grade(answer, "change"))
    portfolio.post("/events", csv(random_events(7)))
    answer = model.get("/changes", since="2021-03-31", since_known_at=answer["known_at"])
    np.testing.assert_allclose(by_grade(answer, "ratings"), by_grade(answer, "change"))


def test_ends_that_cannot_be_compared_are_refused(api):
    model = Story(api, "regime", seed=8, until=LAST).model
    assert "is after as_of" in model.get("/changes", 422, since="2021-03-31", as_of="2021-01-31")["detail"]
    assert "since" in model.get("/changes", 422)["detail"]
    assert model.get("/changes", 422, since="2001-01-01")["detail"].startswith("at the earlier end, no whole month")
    early = model.get("/changes", 404, since="2021-03-31", since_known_at="2021-04-01T00:00:00Z")
    assert early["detail"].startswith("at the earlier end")
