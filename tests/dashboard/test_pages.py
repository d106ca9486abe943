"""What holds for all the pages: polling, keys, a path prefix, small screens and users' text."""

import secrets

import pytest
from playwright.sync_api import expect

from tests.dashboard.support import cell, downloaded, drawn
from tests.support import servers
from tests.support.api import Api
from tests.support.histories import START, csv, random_events
from tests.support.models import EXAMPLES, market_model

MARKUP = ['<img src=x onerror="console.error(1)">', '<a href="//x.example">b</a>', "<b>c</b> %{y}", "D"]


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
    page.get_by_role("combobox", name="Show").select_option("ratio")
    assert page.evaluate("window.stayed")
    page.reload()
    expect(page.get_by_text("ratings through 2021-03-31")).to_be_visible()
    expect(page.locator(".colorbar")).to_contain_text("2×")


@pytest.mark.parametrize("width", [1280, 375])
def test_every_view_fits_the_screen_and_names_stay_text(page, check_page, api, width):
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
    tabs = [f"models/{p.id}/m/{tab}" for tab in ("cycle", "what-if", "obligors", "versions", "evidence")]
    for view in (*tabs, f"calibrate/{p.id}?model=m"):
        page.goto("about:blank")
        page.goto(f"{api.url}/#/{view}")
        check_page()
        assert page.locator("main img, main a[href*=example], .chart a").count() == 0
        if view in tabs[:2]:
            expect(page.locator(".chart").filter(has_text=MARKUP[2][:8]).first).to_be_visible()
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
        drawn(page, 5)
        page.get_by_role("link", name="API", exact=True).click()
        expect(page.get_by_text("/v1/families", exact=True)).to_be_visible()


def test_it_asks_for_a_key_and_says_when_the_service_is_away(page, processes, new_database):
    key = secrets.token_hex(16)
    server = processes.serve("--database-url", new_database(), "--no-worker", env={"CREDITCYCLE_ADMIN_KEY": key})
    p = Api(server.url).with_key(key).portfolio()
    p.model(EXAMPLES["regime"])
    page.may_be_refused = True
    page.goto(server.url)
    for typed, reply in (("wrong", "not a key of this service"), (key, "has no ratings to follow")):
        page.get_by_label("API key").fill(typed)
        page.keyboard.press("Enter")
        expect(page.get_by_role("main")).to_contain_text(reply)
    p.post("/events", csv(random_events(7)))
    expect(page.get_by_text("Stale: the ratings end on")).to_be_visible()
    server.terminate()
    expect(page.get_by_role("alert")).to_contain_text("does not answer")
    expect(page.locator(".verdict")).to_be_visible()
