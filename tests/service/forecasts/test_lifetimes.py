import numpy as np
import pytest

from tests.support.models import EXAMPLES, POOL

BODY = {"family": "hidden_classes", "period": "year", "parameters": POOL}
COUNTS = "period,grade,obligors,defaults\n"


def counted(api, rows):
    p = api.portfolio({"grades": ["pool", "D"]}, period="year")
    p.post("/counts", COUNTS + rows)
    return p


def test_the_laws_of_lifetimes_and_defaults_agree_with_the_pds(api):
    model = counted(api, "2019,pool,12,1\n2020,pool,11,2").model(BODY)
    answer, pds = (
        model.get("/lifetimes", horizons="6m,2y", k="1,3,10"),
        model.get("/default-probabilities", horizons="6m,2y"),
    )
    assert (answer["occupancy"]["engine"], sum(answer["occupancy"]["mean"])) == ("exact", pytest.approx(9))
    for item, pd in zip(answer["items"], pds["cumulative"]["pool"], strict=True):
        chances = np.array(item["defaults"]["probabilities"])
        assert (item["survival"], chances.sum(), chances @ np.arange(10)) == pytest.approx((1 - pd, 1, 9 * pd))
        assert item["kth_default"] == pytest.approx({"1": 1 - chances[0], "3": chances[3:].sum(), "10": 0})
    assert (pds["warnings"], model.get("/transition-matrix", 409)["code"]) == ([], "no_transition_matrix")


def test_of_events_only_entries_withdrawals_and_defaults_matter(api):
    p = api.portfolio()
    rows = [f"o{n},2018-12-31,strong" for n in range(6)] + [
        "o0,2019-03-01,D",
        "o1,2019-04-01,weak",
        "o2,2019-05-01,NR",
        "o3,2020-02-01,D",
    ]
    p.post("/events", "obligor,date,rating\n" + "\n".join([*rows, "new,2019-06-01,fair"]), through="2020-12-31")
    found, same = p.model(BODY).get("/state"), counted(api, "2019,pool,5,1\n2020,pool,5,1").model(BODY).get("/state")
    assert found["occupancy"]["mean"] == pytest.approx(same["occupancy"]["mean"])
    assert p.model(EXAMPLES["ttc"], "other").get("/lifetimes", 409)["code"] == "no_such_report"


def test_the_exact_engine_is_refused_at_once_for_a_large_pool(api):
    p, exact = counted(api, "2019,pool,100000,2500"), {"options": {"engine": "exact"}}
    assert p.put("/models/m", BODY | exact, 422)["code"] == "pool_too_large"
    assert p.post("/models/m/calibrations", {"family": "hidden_classes"} | exact, 422)["code"] == "pool_too_large"
    occupancy = p.model(BODY).get("/lifetimes")["occupancy"]
    assert (occupancy["engine"], 0 < occupancy["standard_error"][0] < occupancy["sd"][0]) == ("particles", True)


def test_asking_for_smoothed_states_says_that_there_are_none(api):
    history = counted(api, "2019,pool,12,1").model(BODY).get("/history", smoothed=True)
    assert [warning["code"] for warning in history["warnings"]] == ["not_smoothed"]
