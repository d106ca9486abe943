"""The tab Evidence shows the figures of the API, and says whose they are."""

import secrets

import pytest
from playwright.sync_api import expect

from tests.dashboard.support import card, cell, downloaded
from tests.support.api import Api
from tests.support.histories import csv, random_events
from tests.support.models import EXAMPLES

BACKTEST = "Backtest against the baselines"
RATES = "Served against realised default rates"


def test_it_tells_its_own_backtest_from_another_and_a_loss_from_a_win(page, check_page, api):
    p = api.portfolio()
    p.post("/events", csv(random_events(5, 300, 1500)))
    model = p.calibrated(family="trailing", options={"window": 1})
    other = {"models": {"m": {"family": "trailing", "options": {"window": 6}}}, "start": "2023-01-01"}
    p.finished(p.post("/backtests", other, 202))

    page.goto(f"{api.url}/#/models/{p.id}/m/evidence")
    expect(card(page, BACKTEST)).to_contain_text("had other settings")
    expect(cell(page, "window", 0)).to_have_text("6")
    expect(cell(page, "window", 1)).to_have_text("1")
    expect(card(page, RATES)).to_contain_text("in sample")
    expect(card(page, RATES)).not_to_contain_text("Walked forward")
    check_page()
    total = model.get("/validation")["all_years"]["portfolio"]
    name, light, defaults, _, pd, _, obligors = downloaded(page, "Tests by grade, by-version, All years")[-1]
    assert (name, light) == ("All grades", total["jeffreys"]["light"])
    assert [int(defaults), float(pd), int(obligors)] == [total["defaults"], total["pd"], total["obligors"]]

    page.get_by_role("button", name="Run a backtest").click()
    # The events have no cycle, so a window of one month follows only noise.
    losses = card(page, BACKTEST).locator(".note.bad")
    expect(losses).to_contain_text("These settings lost to the long-run average (ttc)")
    expect(card(page, BACKTEST)).not_to_contain_text("other settings")
    scores = api.get(f"/v1/jobs/{model.get('/validation')['backtest']['job']}")["result"]["models"]
    shown = {row[0]: row[1:] for row in downloaded(page, "Backtest scores")}["All of next month's moves"]
    assert [float(shown[0]), float(shown[1])] == [scores[name]["log_score_gain"] for name in ("m", "ttc")]
    assert shown[2].startswith("worse")

    expect(card(page, RATES)).to_contain_text("from a fit on earlier data alone")
    card(page, RATES).get_by_text("Show as a table").click()
    rates = {(row[0], row[1]): row[3:5] for row in downloaded(page, "Default rates walked-forward")}
    weak = scores["m"]["default_rates"][0]["grades"]["weak"]
    assert list(map(float, rates["weak", "1 year"])) == pytest.approx([weak["expected_rate"], weak["actual_rate"]])
    page.get_by_role("combobox", name="Tests").select_option("walked-forward")
    expect(page.get_by_role("columnheader", name="One-month PD").first).to_be_visible()
    check_page()


def test_the_documents_are_fetched_with_the_key_even_without_ratings(page, check_page, processes, new_database):
    key = secrets.token_hex(16)
    server = processes.serve("--database-url", new_database(), "--no-worker", env={"CREDITCYCLE_ADMIN_KEY": key})
    p = Api(server.url).with_key(key).portfolio()
    model = p.model(EXAMPLES["regime"])
    page.add_init_script(f"sessionStorage.setItem('key', '{key}')")
    page.set_viewport_size({"width": 375, "height": 800})
    page.goto(f"{server.url}/#/models/{p.id}/m/evidence")
    expect(card(page, BACKTEST)).to_contain_text("No backtest can be run")
    expect(card(page, RATES)).to_contain_text("nothing to compare")
    check_page()
    as_of = model.get("/validation")["as_of"]
    for name, extension in (("report", "html"), ("workbook", "xlsx")):
        with page.expect_download() as started:
            page.get_by_role("button", name=f"Download the {name}").click()
        assert started.value.suggested_filename == f"{p.id}-m-v1-{name}-{as_of}.{extension}"
        assert started.value.path().read_bytes() == model.raw("GET", "/report", params={"format": extension}).content
