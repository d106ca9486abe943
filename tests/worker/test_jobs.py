from tests.support.jobs import ENDLESS, loaded, under_way


def test_a_calibration_ends_in_a_version(api):
    p = loaded(api)
    request = {"period": "quarter", "activate": False}
    response = p.raw("POST", "/models/m/calibrations", json=request, headers={"Idempotency-Key": "k"})
    assert (response.status_code, response.headers["location"]) == (202, f"/v1/jobs/{response.json()['id']}")
    job = api.finished(response.json())
    assert (job["status"], job["progress"], job["result"]["version"]) == ("succeeded", 1, 1)
    assert job["request"]["family"] == "auto"
    assert p.get("/models/m/state", 409)["code"] == "no_active_version"
    assert p.get("/models/m/state", version=1)["log_likelihood"] == job["result"]["fit"]["log_likelihood"]
    assert p.post("/models/m/calibrations", request, 202, key="k")["id"] == job["id"]
    assert p.all("/jobs") == [job]
    api.job(job).delete(status=409)


def test_a_failure_is_readable_and_the_old_version_keeps_serving(api):
    p = loaded(api)
    model = p.calibrated(family="ttc")
    job = api.finished(model.post("/calibrations", {"to": "2001-01-01"}, 202))
    assert (job["status"], job["error_code"]) == ("failed", "no_data")
    assert "the ratings run from 2019-12-20" in job["error"]
    assert model.get()["version"] == 1


def test_uploads_go_on_during_a_fit_and_cancelling_frees_the_worker(api):
    p = loaded(api)
    running, waiting = (p.post("/models/slow/calibrations", ENDLESS, 202) for _ in range(2))
    under_way(api, running)
    assert p.post("/events", "obligor,date,rating\nlate,2020-05-05,fair")["added"] == 1
    assert [api.job(job).get()["status"] for job in (running, waiting)] == ["running", "queued"]
    assert [api.job(job).delete()["status"] for job in (waiting, running)] == ["cancelled"] * 2
    p.calibrated(family="ttc")
    assert [model["id"] for model in p.all("/models")] == ["m"]
