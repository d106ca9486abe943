"""However the data arrive, the stored state is that of one upload."""

from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.modelling.capabilities import describe_state
from app.modelling.filtering import fold
from tests.support import histories
from tests.support.api import GRADES
from tests.support.histories import DAY, START, csv, history, random_events
from tests.support.models import EXAMPLES, build, numbers

THROUGH = date(2021, 6, 30)
ALIKE = {f"factor {link}" for link in ("two_factor_probit", "z_shift", "ordered_probit", "logit")}  # In their state.
# Daily steps cross many checkpoints.
BODIES = {name.replace(" ", "-"): body for name, body in EXAMPLES.items() if name not in ALIKE}
BODIES["daily"] = EXAMPLES["regime"] | {"period": "day"}


def with_models(portfolio, bodies=BODIES):
    return {name: portfolio.model(body, name) for name, body in bodies.items()}


def assert_state(model, body, seen):
    built = build(body)
    position = fold(built, seen)
    state = model.get("/state")
    expected = describe_state(built, position.state) | {"log_likelihood": position.log_likelihood}
    assert numbers({name: state[name] for name in expected}) == pytest.approx(numbers(expected), rel=1e-12, abs=1e-14)


@settings(max_examples=12)
@given(histories.events(), st.randoms(use_true_random=False))
def test_any_order_and_split_of_events_with_corrections_and_undos(api, events, random):
    events |= {("steady", START + 3 * DAY): "fair"}
    p, rows = api.portfolio(), list(events.items())
    models = with_models(p)
    random.shuffle(rows)
    while rows:
        size = random.randint(1, 12)
        batch, rows = dict(rows[:size]), rows[size:]
        through = random.choice([{}, {"through": START + random.randint(0, 500) * DAY}])
        noise = {(who, when + random.choice([0, -9]) * DAY): random.choice(GRADES) for who, when in batch}
        if random.random() < 0.4:
            p.post("/events", csv(dict.fromkeys(batch, "weak")))
        mistake = p.post("/events", csv(noise)) if random.random() < 0.4 else None
        p.post("/events", csv(batch), **through)
        if mistake:
            p.delete(f"/batches/{mistake['batch']}")
    p.post("/events", "[]", through=THROUGH)
    for name, model in models.items():
        assert_state(model, BODIES[name], history(events, THROUGH).whole_periods(build(BODIES[name]).period))


@settings(max_examples=6)
@given(st.randoms(use_true_random=False))
def test_any_order_and_split_of_counts(api, random):
    body = EXAMPLES["regime"]
    seen = build(body).simulate(np.array([40.0, 40, 40, 0]), 80, np.random.default_rng(random.randint(0, 99)))
    missing = random.sample(range(1, 79), 6)
    seen.counts[missing], seen.rated[missing] = 0, False
    p, periods = api.portfolio(period="month"), np.flatnonzero(seen.rated).tolist()
    model = p.model(body)
    random.shuffle(periods)
    while periods:
        size = random.randint(1, 30)
        batch, periods = periods[:size], periods[size:]
        rows = [
            {"period": seen.period.label(t), "from": GRADES[i], "to": GRADES[j], "count": seen.counts[t, i, j]}
            for t in batch
            for i, j in np.argwhere(seen.counts[t])
        ]
        p.post("/counts", {"counts": rows})
    assert_state(model, body, seen)


def test_later_data_never_change_an_earlier_answer(api):
    events, cut = random_events(2), date(2021, 2, 9)
    p = api.portfolio()
    models = with_models(p).values()
    p.post("/events", csv({key: rating for key, rating in events.items() if key[1] <= cut}), through=cut)
    before = [numbers(model.get("/default-probabilities", horizons="1y,3y")["cumulative"]) for model in models]
    p.post("/events", csv(events), through="2022-12-31")
    after = [model.get("/default-probabilities", horizons="1y,3y", as_of=cut) for model in models]
    assert [numbers(answer["cumulative"]) for answer in after] == before
    p.put("/through", {"through": str(cut)})
    assert [numbers(model.get("/default-probabilities", horizons="1y,3y")["cumulative"]) for model in models] == before


def test_known_at_gives_back_what_was_served(api):
    p = api.portfolio()
    first = p.post("/events", csv(random_events(3)), through=THROUGH)
    model, served = p.model(EXAMPLES["regime"]), []
    changes = [
        lambda: p.post("/events", csv({("o1", START): "D", ("o2", START + 40 * DAY): "D"})),
        lambda: model.put("", EXAMPLES["trailing"]),
        lambda: p.post("/events", csv(random_events(4)), through="2022-06-30"),
        lambda: model.put("/active", {"version": 1}),
        lambda: p.delete(f"/batches/{first['batch']}"),
    ]
    for change in changes:
        served += [(route, model.get(route)) for route in ("/state", "/transition-matrix", "/obligors", "/history")]
        change()
    assert len({answer["known_at"] for _, answer in served}) == len(changes)
    for route, answer in served:
        assert model.get(route, known_at=answer["known_at"]) == answer
        assert model.get(route, known_at=answer["known_at"], version=answer["version"]) == answer
    model.get("/state", 404, known_at=first["known_at"])


def test_an_ensemble_updates_online_and_its_answer_can_be_sent_back(api):
    found, cut = random_events(12, obligors=150), date(2021, 12, 31)
    p = api.portfolio()
    p.post("/events", csv({key: rating for key, rating in found.items() if key[1] <= cut}), through=str(cut))
    model = p.calibrated(family="auto")
    p.post("/events", csv({key: rating for key, rating in found.items() if key[1] > cut}))
    online, afresh = model.get("/state"), p.model(model.get(), "copy").get("/state")
    assert (online["members"], online["log_likelihood"]) == (afresh["members"], afresh["log_likelihood"])
    assert sum(member["weight"] for member in online["members"]) == pytest.approx(1)
    assert model.get("/history")["items"][-1]["members"] == online["members"]
