"""The Cycle tab, and the report that shares its figures."""

import re

import pytest
from playwright.sync_api import expect

from tests.dashboard.support import card, cell, download, downloaded, drawn, settled
from tests.support.histories import csv, random_events
from tests.support.models import EXAMPLES, LINKS, factor_model, provisional
from tests.support.processes import run

COURSE = "One-year PD and stress"


def unfolded(page, title, name):
    card(page, title).get_by_text("Show as a table").click()
    return downloaded(page, name)


def served(model, **query):
    return {grade: pds[0] for grade, pds in model.get("/default-probabilities", **query)["cumulative"].items()}


def column(rows, index):
    return {row[0]: float(row[index]) for row in rows[1:] if row[0] != "Portfolio"}


def test_it_leads_with_the_pd_over_time_and_what_moved_it(page, api, check_page):
    p = api.portfolio()
    p.post("/events", csv(random_events(6)), through="2021-06-18")
    model = p.model(provisional(EXAMPLES["regime"]))
    page.goto(f"{api.url}/#/models/{p.id}/m?as_of=2021-06-15")
    expect(page.get_by_text("ratings through 2021-06-15. This is provisional")).to_be_visible()
    check_page()
    assert page.evaluate("[...document.querySelectorAll('.chart')].every(c => c._fullLayout.yaxis.type != 'date')")

    page.get_by_label("Since", exact=True).fill("2020-09-30")
    moved = model.get("/changes", since="2020-09-30", as_of="2021-06-15")["portfolio"]
    parts = column(downloaded(page, "Changes of the portfolio since 2020-09-30"), 1)
    assert parts["Rating changes"] == moved["parts"]["ratings"]
    assert parts.pop("In all") == pytest.approx(sum(parts.values()))
    expect(page.locator(".figures dd").first).to_have_text(f"{moved['after']:.1%}")
    pds = column(unfolded(page, COURSE, f"{COURSE} of the portfolio"), 2)
    assert (pds["2020-09-30"], pds["2021-06-15"]) == pytest.approx((moved["before"], moved["after"]))

    page.get_by_role("combobox", name="Of", exact=True).select_option("weak")
    page.get_by_role("combobox", name="History").select_option("days")
    expect(card(page, COURSE).get_by_role("rowheader", name="2021-06-14")).to_be_attached()
    pds = column(downloaded(page, f"{COURSE} of weak"), 2)
    assert pds["2021-06-09"] == pytest.approx(served(model, as_of="2021-06-09")["weak"])
    assert download(page, "1y PDs").suggested_filename == f"{p.id}-m-v1-1y-pds-2021-06-15.csv"


def test_models_versions_and_dates_are_compared_by_grade(page, api):
    p = api.portfolio()
    p.post("/events", csv(random_events(6)))
    model = p.model(EXAMPLES["regime"])
    model.put("", EXAMPLES["trailing"] | {"activate": False})
    other = p.model(EXAMPLES["ttc generator"], "other")
    page.goto(f"{api.url}/#/models/{p.id}/m?on=2021-01-31&pd_horizon=3y")
    for choice, title, expected in (
        ("the model other", "other", served(other, horizons="3y")),
        ("version 2", "Version 2", served(model, horizons="3y", version=2)),
        ("another date", "2021-01-31", served(model, horizons="3y", as_of="2021-01-31")),
    ):
        page.get_by_label("Compare with").select_option(label=choice)
        expect(card(page, "PDs by grade").get_by_role("columnheader", name=title)).to_be_visible()
        rows = downloaded(page, "3y PDs")
        assert (column(rows, 2), column(rows, 3)) == (served(model, horizons="3y"), expected)


def test_a_failed_request_leaves_no_pds_of_the_earlier_horizon(page, api):
    p = api.portfolio()
    p.post("/events", csv(random_events(6)))
    model = p.model(EXAMPLES["regime"])
    page.goto(f"{api.url}/#/models/{p.id}/m")
    by_grade = card(page, "PDs by grade")
    expect(cell(by_grade, "weak", 1)).to_be_visible()
    page.may_be_refused = True
    three_years = re.compile("/outlook.*horizon=3y")
    problem = {"code": "busy", "detail": "the service is busy"}
    page.route(three_years, lambda route: route.fulfill(status=503, json=problem))
    page.get_by_label("PD horizon").select_option("3y")
    expect(by_grade).to_contain_text("The service is busy")
    expect(by_grade.get_by_role("table")).to_have_count(0)
    page.unroute(three_years)
    assert column(downloaded(page, "3y PDs"), 2) == served(model, horizons="3y")


def test_a_grade_in_which_nobody_ever_was_is_set_apart_and_warnings_are_in_the_open(page, api, check_page):
    p = api.portfolio()
    p.post("/events", csv({key: rating for key, rating in random_events(6).items() if rating != "strong"}))
    overlay = {"reason": "Energy prices", "until": "2100-12-31", "scale": 1.5}
    obligors = p.model(EXAMPLES["regime"] | {"options": {"pd_policy": {"overlay": overlay}}}).get("/outlook")[
        "obligors"
    ]
    page.goto(f"{api.url}/#/models/{p.id}/m")
    check_page()
    by_grade = card(page, "PDs by grade")
    expect(by_grade.get_by_role("rowheader")).to_have_text(["fair", "weak", "Portfolio"])
    expect(cell(by_grade, "weak", 0)).to_have_text(str(obligors["weak"]))
    expect(by_grade.get_by_text("1 grade in which nobody ever was: strong")).to_be_visible()
    assert downloaded(page, "1y PDs")[1][::5] == ["strong", "nobody was ever in this grade"]
    expect(page.get_by_text(re.compile("include an overlay.*Energy prices"))).to_be_visible()


def test_a_model_without_ratings_shows_its_pds(page, api, check_page):
    p = api.portfolio()
    model = p.model(EXAMPLES["ttc"])
    page.goto(f"{api.url}/#/models/{p.id}/m")
    check_page()
    assert column(downloaded(page, "1y PDs"), 1) == served(model)


@pytest.mark.parametrize(
    ("body", "title"),
    [
        (EXAMPLES["factor intensity"], "Factor: Fewer upgrades"),
        (factor_model("intensity", loadings=LINKS["logit"]["loadings"] * 3), "Factor: Factor 1"),
        (
            factor_model("ordered_probit", loadings=[[0.1, 0.08, 0.04]] * 3, persistence=[0.9, 0.6, 0.3]),
            "Factor: Factor 1",
        ),
        (EXAMPLES["regime_by_move"], "Regime: fair to weak"),
    ],
)
def test_three_factors_are_named_after_kinds_of_move_only_if_each_drives_one(page, api, body, title):
    p = api.portfolio()
    p.post("/events", csv(random_events(6)))
    p.model(body)
    page.goto(f"{api.url}/#/models/{p.id}/m")
    settled(page)
    assert title in unfolded(page, "The hidden state, and what it saw", "History")[0]


def test_a_report_is_one_file_with_the_main_charts(page, tmp_path, check_page):
    grades = ["</script>", "<!--", "<b>c</b>", "D"]
    names, file = dict(zip(("strong", "fair", "weak", "D"), grades, strict=True)), tmp_path / "<i>book.csv"
    file.write_text(csv({key: names.get(rating, rating) for key, rating in random_events(5).items()}))
    arguments = "analyze", file, "--family", "regime", "--scale", ",".join(grades), "--report"
    assert run(*arguments, tmp_path / "out.html").returncode == 0
    page.goto((tmp_path / "out.html").as_uri())
    drawn(page, 5)
    check_page()
    expect(page.get_by_role("heading", level=1)).to_have_text(file.name)
    expect(page.get_by_role("rowheader")).to_have_text([*grades[:-1], "Portfolio"])
    assert "is an input" in run(*arguments, file).stderr
