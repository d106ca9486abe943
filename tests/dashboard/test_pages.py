import re
import secrets

import pytest
from playwright.sync_api import expect

from tests.dashboard.support import cell, downloaded, drawn
from tests.support import servers
from tests.support.api import Api
from tests.support.histories import START, csv, random_events
from tests.support.models import EXAMPLES, market_model

MARKUP = ['<img src=x onerror="console.error(1)">', '<a href="//x.example">b</a>', "<b>c</b> %{y}", "D"]


def test_from_an_empty_service_to_a_forecast_and_its_evidence(page, processes, new_database):
    api = Api(processes.serve("--database-url", new_database()).url)
    rows = [f"{who};{when:%d/%m/%Y};{rating};S&P" for (who, when), rating in random_events(5, 300, 1500).items()]
    text = "\n".join(["Issuer;Date;Rating;Agency", *rows, "x;01/01/2020;fair;Fitch"])
    page.goto(api.url)
    page.get_by_label("Drop a file").set_input_files(
        {"name": "my book.csv", "mimeType": "text/csv", "buffer": text.encode()}
    )
    for label, value, complaint in (
        ("Keep only rows", "Agency:S&P", "mixes S&P"),
        ("Scale", "strong,fair,weak,D", "not on this"),
    ):
        expect(page.get_by_role("alert")).to_contain_text(complaint)
        page.get_by_label(label).fill(value)
        page.keyboard.press("Tab")
    expect(cell(page, "Dates", 0)).to_have_text("DD/MM/YYYY")
    assert api.get("/v1/portfolios")["items"] == []
    page.get_by_role("button", name="Load it").click()
    expect(page.get_by_role("option", name="ensemble")).to_be_attached()
    page.get_by_role("button", name="Calibrate").click()
    expect(page.get_by_role("progressbar")).to_be_visible()
    expect(page.get_by_role("heading", level=1)).to_have_text("my-book / cycle")
    drawn(page, 3)
    assert api.get("/v1/portfolios/my-book/models/cycle")["family"] == "auto"
    served = api.get("/v1/portfolios/my-book/models/cycle/default-probabilities")["cumulative"]
    assert {row[0]: [float(row[1])] for row in downloaded(page, "One-year PDs")[1:]} == served

    api.under("/v1/portfolios/my-book").model(EXAMPLES["trailing"], "recent")
    page.goto(f"{api.url}/#/models/my-book/recent/evidence")
    page.get_by_role("button", name="Run a backtest").click()
    expect(page.get_by_text("the long-run average (ttc)")).to_be_visible()
    expect(cell(page, "All grades", 0)).to_have_text(re.compile("green|amber|red"))


def test_a_posted_downgrade_arrives_without_a_reload(page, api):
    p, statuses = api.portfolio(), []
    p.post("/events", csv(random_events(6) | {("=Acme", START): "strong"}), through="2021-06-30")
    p.model(market_model("month", index=None))
    page.on("response", lambda response: statuses.append(response.status))
    page.goto(f"{api.url}/#/models/{p.id}/m/obligors")
    page.evaluate("window.stayed = true")
    page.get_by_label("Search by id").fill("=ac")
    expect(page.get_by_role("row")).to_have_count(2)
    expect(cell(page, "=Acme", 0)).to_have_text("strong")
    with page.expect_response(lambda response: response.status == 304):
        pass
    p.post("/events", "obligor,date,rating\n=Acme,2021-06-15,weak")
    expect(cell(page, "=Acme", 0)).to_have_text("weak")
    expect(page.get_by_label("Search by id")).to_be_focused()
    assert downloaded(page, "Obligors")[1][:2] == ["'=Acme", "weak"]

    page.get_by_role("link", name="Cycle", exact=True).click()
    expect(page.locator(".verdict")).not_to_have_text("Severe")
    p.post("/events", "obligor,date,rating\n" + "".join(f"o{n},2021-06-20,D\n" for n in range(40)))
    expect(page.locator(".verdict")).to_have_text("Severe")
    page.get_by_label("As of").fill("2021-03-31")
    expect(page.get_by_text("ratings through 2021-03-31")).to_be_visible()
    page.get_by_label("Show").select_option("ratio")
    assert page.evaluate("window.stayed")
    page.reload()
    expect(page.get_by_text("ratings through 2021-03-31")).to_be_visible()
    expect(page.locator(".colorbar")).to_contain_text("2×")


@pytest.mark.parametrize("width", [1280, 375])
def test_every_view_fits_the_screen_and_names_stay_text(page, api, width):
    p, names = (
        api.portfolio({"grades": MARKUP}, description=MARKUP[0]),
        dict(zip(("strong", "fair", "weak", "D"), MARKUP, strict=True)),
    )
    events = [
        {"obligor": MARKUP[0] + who, "date": str(when), "rating": names.get(rating, rating)}
        for (who, when), rating in random_events(7).items()
    ]
    p.post("/events", {"events": events})
    p.model(EXAMPLES["ensemble"])
    page.set_viewport_size({"width": width, "height": 800})
    for tab, charts in (("cycle", 3), ("what-if", 1), ("obligors", 0), ("versions", 0), ("evidence", 0)):
        page.goto(f"{api.url}/#/models/{p.id}/m/{tab}")
        expect(page.locator(f".tabs [aria-current][href*='{tab}']")).to_be_visible()
        drawn(page, charts)
        assert page.locator("main img, main a[href*=example], .chart a").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        if charts:
            expect(page.locator(".chart").last).to_contain_text(MARKUP[2][:8])
    assert "script-src 'self'" in api.raw("GET", "/").headers["content-security-policy"]


def test_it_works_under_a_path_prefix_behind_nginx(page, processes, new_database):
    service = processes.serve("--database-url", new_database(), "--no-worker", env={"CREDITCYCLE_PATH_PREFIX": "/cc"})
    p = Api(service.url).portfolio()
    p.post("/events", csv(random_events(6)))
    p.model(EXAMPLES["regime"])
    port, upstream = servers.free_port(), service.url.removesuffix("cc")
    passing = f"proxy_pass {upstream}; proxy_http_version 1.1; proxy_set_header Host $http_host;"
    with servers.nginx(f"server {{ listen 127.0.0.1:{port}; location /cc/ {{ {passing} }} }}", port):
        page.goto(f"http://127.0.0.1:{port}/cc#/models/{p.id}/m")
        drawn(page, 3)
        page.get_by_role("link", name="API", exact=True).click()
        expect(page.get_by_text("/v1/families", exact=True)).to_be_visible()


def test_it_asks_for_a_key_and_says_when_the_service_is_away(page, processes, new_database):
    key = secrets.token_hex(16)
    server = processes.serve("--database-url", new_database(), "--no-worker", env={"CREDITCYCLE_ADMIN_KEY": key})
    p = Api(server.url).with_key(key).portfolio()
    p.model(EXAMPLES["regime"])
    page.may_be_refused = True
    page.goto(server.url)
    for typed, reply in (("wrong", "not a key of this service"), (key, "has no ratings yet")):
        page.get_by_label("API key").fill(typed)
        page.keyboard.press("Enter")
        expect(page.get_by_role("main")).to_contain_text(reply)
    p.post("/events", csv(random_events(7)))
    expect(page.get_by_text("Stale: the ratings end on")).to_be_visible()
    server.terminate()
    expect(page.get_by_role("alert")).to_contain_text("does not answer")
    expect(page.locator(".verdict")).to_be_visible()
