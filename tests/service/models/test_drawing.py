"""A calibration with draws, whose parts are run here one at a time."""

from contextlib import closing

import pytest

from app.service.common import jobs
from app.service.forecasts.by_grade import GradesQuery, default_probabilities
from app.service.ledger import portfolios, uploads
from app.service.models import calibrations, versions
from app.store import jobs as stored_jobs
from app.store.jobs import parts
from app.store.postgres.database import Database
from app.store.postgres.migrate import migrate
from app.worker.runner import RUNNERS
from tests.support.api import GRADES
from tests.support.histories import csv, random_events
from tests.support.models import EXAMPLES

REQUEST = calibrations.CalibrationRequest(family="ttc", options={"term_structure": "cohorts"}, parameter_draws=60)


@pytest.fixture(scope="module")
def database(new_database):
    with closing(Database(new_database())) as database:
        migrate(database)
        yield database


def fitted(database, name):
    """Return a job whose first part is done, and its lots of draws."""
    portfolios.create(database, portfolios.NewPortfolio(id=name, scale={"grades": GRADES}))
    uploads.upload_events(database, name, csv(random_events(7)).encode(), uploads.EventUpload())
    job = calibrations.submit(database, name, "m", REQUEST)
    work(database, *waiting(database, job))
    return job, waiting(database, job)


def waiting(database, job):
    with database.read() as connection:
        return [part for part in parts(connection, job.id) if part.status == "queued"]


def work(database, *queued):
    for job in queued:
        jobs.run(database, str(job.id), RUNNERS)


def intervals(database, name):
    return default_probabilities(database, name, "m", GradesQuery(intervals="0.1,0.5,0.9")).intervals


def test_the_draws_do_not_depend_on_the_order_of_the_parts_on_retries_or_on_later_data(database):
    job, lots = fitted(database, "calm")
    work(database, *lots, job)

    job, lots = fitted(database, "disturbed")
    assert len(lots) == 3
    late = b"obligor,date,rating\no1,2020-01-05,D\no2,2020-01-05,D"
    uploads.upload_events(database, "disturbed", late, uploads.EventUpload())
    with database.read() as connection:
        everything = parts(connection, job.id)
    work(database, *reversed(lots), *everything)
    assert jobs.get(database, job.id).progress == pytest.approx(4 / 5)
    assert versions.page(database, "disturbed", versions.PageQuery()).items == []
    work(database, job, job, *lots)
    assert jobs.get(database, job.id).result["fit"]["parameter_draws"] == 60
    assert versions.get(database, "disturbed", "m").version == 1
    assert intervals(database, "disturbed") == intervals(database, "calm")


def test_a_policy_that_is_set_during_the_draws_is_not_lost(database):
    job, lots = fitted(database, "policy")
    versions.put(database, "policy", "m", versions.NewVersion(**EXAMPLES["ttc"], options={"pd_policy": {"floor": 0.5}}))
    work(database, *lots, job)
    assert intervals(database, "policy")["0.1"]["strong"] == pytest.approx([0.5])


@pytest.mark.parametrize("ending", ["cancel", "delete"])
def test_a_job_that_ends_between_its_parts_stores_nothing(database, ending):
    job, lots = fitted(database, ending)
    work(database, lots[0])
    if ending == "cancel":
        jobs.cancel(database, job.id)
    else:
        portfolios.delete(database, ending)
    work(database, *lots, job)
    with database.read() as connection:
        assert sorted(part.status for part in parts(connection, job.id)) == ["cancelled"] * 2 + ["succeeded"] * 2
        stored = connection.exec_driver_sql("SELECT portfolio_id FROM models").scalars().all()
    assert lots[0].portfolio_id not in stored


def test_a_job_in_parts_says_what_each_part_is_doing_and_how_far_the_whole_has_come(database, monkeypatch):
    seen = {}

    def advance(connection, id, progress, stage=None, store=stored_jobs.advance):
        is_wanted = store(connection, id, progress, stage)
        parent = jobs.answer(stored_jobs.get(connection, str(id)))
        seen.setdefault(parent.stage, parent.progress)
        return is_wanted

    portfolios.create(database, portfolios.NewPortfolio(id="told", scale={"grades": GRADES}))
    uploads.upload_events(database, "told", csv(random_events(7)).encode(), uploads.EventUpload())
    job = calibrations.submit(database, "told", "m", REQUEST)
    monkeypatch.setattr(stored_jobs, "advance", advance)
    while queued := waiting(database, job):
        first = min(queued, key=lambda part: part.request.get("first", 0))
        jobs.begin(database, str(first.id))
        work(database, first)
    work(database, job)
    assert list(seen)[:2] == ["Reading the ratings", "Fitting ttc"]
    assert seen["Fitting the PDs to realised default rates"] == pytest.approx(0.9 / 5)
    lots = {stage: done for stage, done in seen.items() if stage.startswith("Drawing")}
    assert lots == {
        "Drawing parameters, 1 to 25 of 60": pytest.approx(1 / 5),
        "Drawing parameters, 26 to 50 of 60": pytest.approx(2 / 5),
        "Drawing parameters, 51 to 60 of 60": pytest.approx(3 / 5),
    }
    assert jobs.get(database, job.id).stage is None
