from datetime import date

import pytest

from app.ratings.periods import Period
from app.service.models.schedules import run_after
from tests.support.api import Api
from tests.support.histories import csv, random_events
from tests.support.models import EXAMPLES
from tests.support.processes import eventually

OVERDUE = {"every": "year", "first_run": "2020-03-05"}


def serving(api):
    portfolio = api.portfolio()
    portfolio.post("/events", csv(random_events(7)))
    return portfolio, portfolio.model(EXAMPLES["ttc"])


def scheduled_run(model, **calibration):
    model.put("/schedule", OVERDUE | {"calibration": {"family": "ttc", **calibration}})
    return model.finished({"id": eventually(lambda: model.get("/schedule")["last_job"])})


def test_runs_keep_their_day_of_the_month():
    first = date(2023, 1, 30)
    assert run_after(first, first, Period.MONTH) == date(2023, 2, 28)
    assert run_after(date(2023, 2, 28), first, Period.MONTH) == date(2023, 3, 30)
    assert run_after(date(2024, 5, 1), first, Period.QUARTER) == date(2024, 7, 30)


def test_missed_runs_become_one_job_however_many_workers_there_are(processes, new_database):
    database = ("--database-url", new_database())
    p, model = serving(Api(processes.serve(*database, "--no-worker").url))
    for name in ("a", "b"):
        processes.start("worker", *database, env={"CREDITCYCLE_ALIVE_FILE": str(processes.folder / name)})
    eventually(lambda: all((processes.folder / name).exists() for name in ("a", "b")))
    job = scheduled_run(model)
    assert (job["result"]["active"], model.get()["version"]) == (True, 2)
    following = model.get("/schedule")["next_run"]
    assert (following[4:], following > job["created_at"]) == ("-03-05", True)
    assert scheduled_run(model) == job
    assert p.all("/jobs") == [job]


@pytest.mark.parametrize(
    ("calibration", "cause"),
    [
        ({"policy": {"max_pd_ratio": 1.01}}, "the one-year PD of"),
        ({"family": "auto", "period": "year", "policy": {"blocking_warnings": ["too_thin_to_choose"]}}, "cannot show"),
    ],
)
def test_a_version_that_the_policy_refuses_is_stored_but_not_served(api, calibration, cause):
    _, model = serving(api)
    result = scheduled_run(model, **calibration)["result"]
    assert (result["version"], result["active"], model.get()["version"]) == (2, False, 1)
    assert (result["warnings"][-1]["code"], cause in result["warnings"][-1]["message"]) == ("held_back", True)
    assert model.put("/active", {"version": 2})["active"]


def test_a_failed_run_leaves_the_old_version_and_the_schedule(api):
    _, model = serving(api)
    assert scheduled_run(model, to="2001-01-01")["status"] == "failed"
    assert model.get()["version"] == 1
    model.delete("/schedule", 204)
    assert model.get("/schedule", 404)["code"] == "no_schedule"


def test_a_schedule_is_checked_when_it_is_set_and_ends_with_its_portfolio(api):
    p, model = serving(api)
    assert model.put("/schedule", OVERDUE | {"calibration": {"family": "regim"}}, 422)["code"] == "unknown_family"
    answer = model.put("/schedule", {"every": "year", "calibration": {"from": "2020-01-01"}})
    assert (answer["next_run"][4:], answer["last_job"]) == ("-01-01", None)
    assert answer["calibration"]["from"] == "2020-01-01"
    assert "not_converged" in answer["calibration"]["policy"]["blocking_warnings"]
    p.delete(status=204)
    api.post("/v1/portfolios", {"id": p.id, "scale": "letter"}, 201)
    model.get("/schedule", 404)
