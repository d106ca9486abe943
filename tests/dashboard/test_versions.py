"""Calibrating a new version, and looking at it before it serves."""

from playwright.sync_api import expect

from tests.dashboard.support import card, cell, downloaded
from tests.dashboard.test_cycle import column, served
from tests.service.forecasts.test_provisional import CLOSES, ticks
from tests.support.histories import csv, random_events
from tests.support.models import EXAMPLES


def test_a_new_version_keeps_every_setting_and_waits_beside_the_old_one(page, api, check_page):
    p = api.portfolio()
    p.post("/events", csv(random_events(6, obligors=300)), through="2021-12-31")
    api.post(f"/v1/series/{p.id}/ticks", ticks(CLOSES))
    api.post(f"/v1/series/{p.id}-rate/ticks", ticks(CLOSES))
    options = {
        "index": p.id,
        "covariates": [{"series": f"{p.id}-rate", "transform": "difference", "lag_days": 3}],
        "link": "logit",
        "factors": 1,
        "paths": 128,
        "provisional": True,
        "pd_policy": {"floor": 0.001, "overlay": {"reason": "Energy", "until": "2100-12-31", "scale": 1.5}},
    }
    model = p.calibrated(family="factor", period="week", options=options, **{"from": "2020-03-01"})
    p.put("/through", {"through": "2022-05-31"})

    page.goto(f"{api.url}/#/models/{p.id}/m/versions")
    expect(card(page, "Parameters of version 1").get_by_role("heading", name="The factors")).to_be_visible()
    page.get_by_role("link", name="Calibrate a new version").click()
    expect(page.get_by_label("Market index")).to_have_value(p.id)
    check_page()
    page.get_by_role("button", name="Calibrate").click()
    expect(page.get_by_text("It has the same settings as version 1")).to_be_visible()
    check_page()

    old, new = model.get(), model.get(version=2)
    assert (old["version"], new["options"], new["period"]) == (1, old["options"], "week")
    assert new["fit"]["from"] == old["fit"]["from"] and new["fit"]["to"] > old["fit"]["to"]
    rows = downloaded(page, "1y PDs of both versions")
    assert (column(rows, 2), column(rows, 3)) == (served(model, version=2), served(model))
    page.get_by_role("button", name="Activate version 2").click()
    expect(cell(card(page, "Versions"), "Version 2", 0)).to_have_text("active")
    assert model.get()["version"] == 2


def test_a_fit_that_would_replace_sent_parameters_says_so(page, api):
    p = api.portfolio()
    p.post("/events", csv(random_events(6)))
    model = p.model(EXAMPLES["ttc"])
    page.goto(f"{api.url}/#/calibrate/{p.id}?model=m")
    expect(page.get_by_text("Its parameters were sent, not fitted here")).to_be_visible()
    page.get_by_role("button", name="Calibrate").click()
    expect(card(page, "Version 2 is not active")).to_contain_text("The parameters of version 1 were sent")
    assert model.get()["version"] == 1


def test_the_name_of_an_existing_model_leads_to_its_settings_and_replaces_nothing(page, api):
    p = api.portfolio()
    p.post("/events", csv(random_events(6)))
    p.calibrated(family="ttc", options={"shrinkage": 2})
    page.goto(f"{api.url}/#/calibrate/{p.id}")
    page.get_by_label("Model name").fill("m")
    page.get_by_role("button", name="Calibrate").click()
    expect(page.get_by_text("These are the settings of version 1 of m")).to_be_visible()
    page.get_by_label("Other options").fill('{"shrinkage": 3')
    page.get_by_role("button", name="Calibrate").click()
    expect(page.get_by_role("alert")).to_contain_text("not JSON")
    assert len(p.get("/jobs")["items"]) == 1
    page.get_by_label("Other options").fill('{"shrinkage": 3}')
    page.get_by_role("button", name="Calibrate").click()
    expect(card(page, "Version 2 is not active").get_by_role("row", name="shrinkage")).to_have_text("shrinkage32")
