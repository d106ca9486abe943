"""The tab Stress and provisions shows the figures of the API."""

import uuid

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.dashboard.support import card, cell, download, downloaded, file, settled
from tests.support.histories import csv, random_events
from tests.support.macro import counts_csv, economy, eve, macro_csv
from tests.support.models import EXAMPLES, ensemble_of

MACRO = economy(1)
FIRST = 104  # The scenarios begin a year before the counts end.
SLUMP = {"growth": MACRO["growth"] - 3, "jobless": MACRO["jobless"]}
CALM_FILE = macro_csv(MACRO, range(FIRST, FIRST + 4), "calm")
SLUMP_FILE = macro_csv(SLUMP, range(FIRST, FIRST + 4), "<b>slump</b>")
TAPE = """loan,grade,exposure,maturity_years,lgd,discount_rate,days_past_due
1,strong,4000000,5,0.4,0.04,0
2,fair,2500000,3,0.45,0.05,45
3,weak,1200000,2,0.55,0.08,0
4,weak,600000,2,0.6,0.09,120
"""


@pytest.fixture(scope="module")
def rated(api):
    portfolio = api.portfolio()
    portfolio.post("/events", csv(random_events(7)))
    return portfolio


def open_tab(page, api, portfolio, model="m"):
    page.goto(f"{api.url}/#/models/{portfolio.id}/{model}/what-if")
    expect(page.get_by_role("heading", level=1)).to_have_text(f"{portfolio.id} / {model}")


def figure(page, title):
    return page.locator(".figures > div").filter(has=page.get_by_text(title, exact=True)).locator("dd")


def enter(page, label, text):
    page.get_by_label(label).fill(text)
    page.get_by_label(label).blur()


def numbers_by_row(page, name):
    """The downloaded table's cells that are not blank, by the first cell of each row."""
    return {row[0]: [float(text) for text in row[1:] if text] for row in downloaded(page, name)[1:]}


def test_what_if_opens_on_a_lever_that_moves_all_and_gives_the_total(page, check_page, api, rated):
    model = rated.model(ensemble_of("trailing", "regime"), "pool")
    open_tab(page, api, rated, "pool")
    check_page()
    answer = model.post("/scenarios", {"scenarios": [{"name": "bad", "one_in": 25}]})
    obligors = model.get("/outlook")["obligors"]
    base, bad = (
        np.average([each["cumulative"][grade][0] for grade in obligors], weights=list(obligors.values()))
        for each in (answer["base"], answer["scenarios"][0])
    )
    total = numbers_by_row(page, "Scenario PDs")["Portfolio"]
    assert total == pytest.approx([sum(obligors.values()), base, bad, bad / base])
    expect(figure(page, "Ratio")).to_have_text(f"{bad / base:.2f}×")
    expect(card(page, "What if").locator(".note")).to_have_count(0)

    page.get_by_label("Suppose that").select_option("regimes")
    expect(card(page, "What if").locator(".note")).to_contain_text("moves only 67% of the forecast")


def test_every_family_opens_on_figures_or_says_that_it_has_none(page, api, rated):
    by_family = {body["family"]: body for body in EXAMPLES.values()}
    for family, body in by_family.items():
        rated.model(body, family)
        open_tab(page, api, rated, family)
        if family in ("ttc", "trailing", "auto"):  # This example of `auto` holds only a long-run matrix.
            expect(card(page, "What if")).to_contain_text("has no hidden state")
        elif family == "hidden_classes":
            expect(card(page, "What if")).to_contain_text("Give a value")
        else:
            expect(page.get_by_label("Suppose that")).to_have_value("one_in")
            expect(figure(page, "Ratio")).to_contain_text("×")


def test_scenario_files_and_a_tape_give_the_answers_of_the_api(page, check_page, api):
    series = f"growth-{uuid.uuid4().hex[:8]}"
    api.post("/v1/series", macro_csv(MACRO), series=[f"{series}:Output growth"])
    p = api.portfolio(period="month")
    p.post("/counts", counts_csv(MACRO, 0))
    model = p.calibrated(family="factor", options={"covariates": [series]}, **{"from": "2008-01-01"})
    both = CALM_FILE + SLUMP_FILE.partition("\n")[2]
    query = {"as_of": eve(FIRST), "weights": "0.8,0.2"}

    open_tab(page, api, p)
    scenario_files = [file("calm.csv", CALM_FILE), file("slump.csv", SLUMP_FILE)]
    page.get_by_label("Drop scenario files").set_input_files(scenario_files)
    expect(page.get_by_text("the scenarios count equally")).to_be_visible()
    expect(page.get_by_text("are as of that day. They leave out the model's later data")).to_contain_text(eve(FIRST))
    enter(page, "Weight of calm", "80")
    expect(page.get_by_role("alert")).to_contain_text("sum to 130%")
    expect(card(page, "Projection")).to_contain_text("waits until")
    enter(page, "Weight of <b>slump</b>", "20")
    expect(card(page, "Projection")).to_contain_text("the portfolio's own obligors")
    answer = model.post("/scenarios", both, **query)
    forecasts = [answer["base"], *answer["scenarios"], answer["weighted"]]
    shown = numbers_by_row(page, "PDs under the scenarios")["weak"][1:]
    assert shown == pytest.approx([each["cumulative"]["weak"][0] for each in forecasts])

    def with_tape(route):
        parts = {"file": ("loans.csv", TAPE), "scenarios": ("both.csv", both)}
        return model.call("POST", route, 200, query, files=parts)

    page.get_by_label("Drop a loan tape").set_input_files(file("loans.csv", TAPE))
    losses = with_tape("/losses")
    expect(figure(page, "Total provision")).to_have_text(f"{losses['total']['provision']:,.0f}")
    expect(figure(page, "VaR 99%")).to_have_text(f"{losses['distribution']['loss']['var']['0.99']:,.0f}")
    stages = numbers_by_row(page, "Provisions by stage")
    for stage, total in losses["stages"].items():
        assert stages[f"Stage {stage}"][:2] == pytest.approx([total["exposure"], total["provision"]])
    steps = with_tape("/projections")["weighted"]["steps"]
    projected = numbers_by_row(page, "Projection in total")["Weighted"]
    assert projected[2:4] == pytest.approx([sum(step["loss"] for step in steps), steps[-1]["provision"]])
    assert download(page, "Provisions by stage").suggested_filename.endswith(f"v1-provisions-by-stage-{eve(FIRST)}.csv")
    check_page()
    expect(card(page, "Projection").locator(".chart").first).to_contain_text("<b>slump</b>")

    page.get_by_label("Losses under").select_option("base")
    alone = model.post("/losses", TAPE, as_of=eve(FIRST))
    expect(figure(page, "Expected loss")).to_have_text(f"{alone['distribution']['loss']['mean']:,.0f}")
    page.set_viewport_size({"width": 375, "height": 800})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 375")
    check_page()


def test_a_tape_needs_no_ratings_and_a_refusal_says_what_to_give(page, check_page, api):
    p = api.portfolio()
    model = p.model(EXAMPLES["regime"])
    tape = "grade,Owed,maturity_years,discount_rate\nfair,2500000,3,0.05\nweak,1200000,2,0.08\n"
    open_tab(page, api, p)
    expect(card(page, "What if")).to_contain_text("no obligors, so there is no total")

    page.may_be_refused = True
    page.get_by_label("Drop a loan tape").set_input_files(file("loans.csv", tape))
    page.get_by_role("button", name="Set columns and units").click()
    enter(page, "LGD, in percent", "45")
    page.get_by_label("Columns", exact=True).fill("exposure:Owed")
    page.keyboard.press("Tab")
    provision = model.post("/losses", tape, lgd=0.45, columns="exposure:Owed")["total"]["provision"]
    expect(figure(page, "Total provision")).to_have_text(f"{provision:,.0f}")
    page.get_by_text("How the tape was read").click()
    expect(cell(page, "Column for exposure", 0)).to_have_text("Owed")
    check_page()

    page.get_by_label("Drop scenario files").set_input_files(file("calm.csv", CALM_FILE))
    expect(page.get_by_role("alert")).to_contain_text("follows no macro series")
    expect(figure(page, "Total provision")).to_have_count(0)
    page.get_by_role("button", name="Remove calm.csv").click()
    expect(figure(page, "Total provision")).to_have_text(f"{provision:,.0f}")


def test_a_failed_request_leaves_no_figures_of_the_earlier_settings(page, api, rated):
    rated.model(EXAMPLES["regime"], "busy")
    open_tab(page, api, rated, "busy")
    page.get_by_label("Drop a loan tape").set_input_files(file("loans.csv", TAPE))
    expect(figure(page, "Expected loss")).to_be_visible()
    settled(page)
    page.may_be_refused = True
    problem = {"code": "busy", "detail": "the service is busy"}
    page.route("**/losses?*", lambda route: route.fulfill(status=503, json=problem))
    page.get_by_label("Standard").select_option("cecl")
    expect(card(page, "Provisions")).to_contain_text("The service is busy")
    expect(figure(page, "Total provision")).to_have_count(0)
    expect(figure(page, "Expected loss")).to_have_count(0)
    page.unroute("**/losses?*")
    expect(card(page, "Provisions")).to_contain_text("Under CECL")


def test_new_data_leave_alone_what_is_being_typed(page, api):
    p = api.portfolio()
    p.post("/events", csv(random_events(7)), through="2021-12-31")
    p.model(EXAMPLES["regime"])
    open_tab(page, api, p)
    expect(card(page, "What if")).to_contain_text("ratings through 2021-12-31")
    page.get_by_label("As bad as one year in").press("End")
    page.keyboard.press("Backspace")
    p.put("/through", {"through": "2022-05-31"})
    expect(card(page, "What if")).to_contain_text("ratings through 2022-05-31")
    expect(page.get_by_text("Stale: the ratings end on 2022-05-31, counting whole months")).to_be_visible()
    settled(page)
    assert page.get_by_label("As bad as one year in").input_value() == "2"


def test_a_warning_that_names_an_option_names_its_control(page, api, rated):
    rated.model(EXAMPLES["regime"], "named")
    open_tab(page, api, rated, "named")
    tape = "grade,exposure,maturity_years,lgd,discount_rate,installment\nfair,25000,3,0.4,0.05,750\n"
    page.get_by_label("Drop a loan tape").set_input_files(file("loans.csv", tape))
    expect(card(page, "Provisions")).to_contain_text('give amortisation=annuity (under "Repayment", above)')


def test_a_scenario_by_keyboard_alone(page, api):
    p = api.portfolio()
    p.post("/events", csv(random_events(7)))
    model = p.model(EXAMPLES["regime"])
    page.goto(f"{api.url}/#/models/{p.id}/m")
    for role, name, key in (
        ("link", "Stress and provisions", "Enter"),
        ("combobox", "Suppose that", "ArrowDown"),
        ("combobox", "Regime", "ArrowUp"),
    ):
        target = page.get_by_role(role, name=name, exact=True)
        expect(target).to_be_visible()
        for _ in range(20):
            page.keyboard.press("Tab")
            if target.evaluate("element => element === document.activeElement"):
                break
        page.keyboard.press(key)
    calm = model.post("/scenarios", {"scenarios": [{"name": "x", "regimes": [0], "step": "6m"}]})
    expect(cell(page, "weak", 2)).to_have_text(f"{calm['weighted']['cumulative']['weak'][0]:.1%}")
    assert "regime=0" in page.url


def test_a_scenario_says_that_its_pds_include_an_overlay(page, api):
    p = api.portfolio()
    p.post("/events", csv(random_events(7)))
    overlay = {"reason": "<b>Energy</b> prices", "until": "2100-12-31", "scale": 1.5}
    p.model(EXAMPLES["regime"] | {"options": {"pd_policy": {"overlay": overlay}}})
    page.goto(f"{api.url}/#/models/{p.id}/m")
    page.get_by_role("link", name="Stress and provisions", exact=True).click()
    expect(card(page, "What if").get_by_text("These PDs include an overlay")).to_contain_text(overlay["reason"])
