"""From an empty service to a provision, by the pages alone and with their default settings."""

import numpy as np
from playwright.sync_api import expect

from app.ratings.periods import Period, to_date
from tests.dashboard.support import card, cell, downloaded, file
from tests.support.api import GRADES, Api
from tests.support.macro import FIRST_QUARTER, economy, eve, log_multiple, macro_csv, monthly_matrix

MACRO = economy(1)
RATED = range(68, 108)
AHEAD = range(108, 116)
SLUMP = {"growth": MACRO["growth"] - 3, "jobless": MACRO["jobless"]}
TAPE = """loan,grade,exposure,maturity_years,lgd,discount_rate,days_past_due
1,strong,4000000,5,0.4,0.04,0
2,fair,2500000,3,0.45,0.05,45
3,weak,1200000,2,0.55,0.08,0
"""


def ratings_file(obligors=3000):
    """Histories that the economy drives, as a European spreadsheet would save them, with a row of another agency."""
    random = np.random.default_rng(0)
    first_month = Period.MONTH.number(Period.QUARTER.first_day(FIRST_QUARTER + RATED[0]))
    grades = random.integers(0, 3, obligors)
    events = [(who, first_month - 1, grade) for who, grade in enumerate(grades)]
    for step in range(3 * len(RATED)):
        bounds = monthly_matrix(log_multiple(MACRO, RATED[step // 3])).cumsum(axis=1)[grades, :-1]
        moved = (random.random((obligors, 1)) > bounds).sum(axis=1)
        events += [(who, first_month + step, moved[who]) for who in np.flatnonzero(moved != grades)]
        grades = moved
    rows = [
        f"o{who};{to_date(Period.MONTH.last_day(month)):%d/%m/%Y};{GRADES[grade]};S&P" for who, month, grade in events
    ]
    return file("my book.csv", "\n".join(["Issuer;Date;Rating;Agency", *rows, "x;01/01/2010;fair;Fitch"]))


def test_from_an_empty_service_to_a_provision(page, check_page, processes, new_database):
    api = Api(processes.serve("--database-url", new_database()).url)
    page.goto(api.url)
    expect(page.get_by_role("heading", level=1)).to_have_text("Data")
    check_page()

    page.get_by_label("Drop a file").set_input_files(ratings_file())
    for label, value, complaint in (
        ("Keep only rows", "Agency:S&P", "mixes S&P"),
        ("Scale", "strong,fair,weak,D", "not on this"),
    ):
        expect(page.get_by_role("alert")).to_contain_text(complaint)
        page.get_by_label(label).fill(value)
        page.keyboard.press("Tab")
    expect(cell(page, "Dates", 0)).to_have_text("DD/MM/YYYY")
    check_page()
    assert api.get("/v1/portfolios")["items"] == []
    page.get_by_role("button", name="Load it").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("Calibrate a model of my-book")

    page.get_by_role("link", name="Load macro data").click()
    page.get_by_label("Drop a file").set_input_files(file("macro.csv", macro_csv(MACRO, range(RATED.stop))))
    page.get_by_label("Name of Output growth").fill("growth")
    page.get_by_label("Name of Jobless rate").fill("jobless")
    check_page()
    page.get_by_role("button", name="Load it").click()
    expect(page.get_by_text("Loaded macro.csv")).to_be_visible()

    page.get_by_role("link", name="Overview").click()
    check_page()
    page.get_by_role("link", name="Calibrate a model").click()
    page.get_by_role("checkbox", name="growth").check()
    page.get_by_role("checkbox", name="jobless").check()
    check_page()
    page.get_by_role("button", name="Calibrate").click()
    expect(page.get_by_role("progressbar")).to_be_visible()
    expect(page.get_by_role("heading", level=1)).to_have_text("my-book / cycle")
    check_page()
    model = api.under("/v1/portfolios/my-book/models/cycle")
    assert model.get()["family"] == "auto"
    served = model.get("/default-probabilities")["cumulative"]
    assert {row[0]: [float(row[2])] for row in downloaded(page, "1y PDs")[1:-1]} == served

    slump = macro_csv(SLUMP, AHEAD, "Slump")
    page.get_by_role("link", name="Data", exact=True).click()
    page.get_by_label("Drop a file").set_input_files(file("slump.csv", slump))
    page.get_by_role("button", name="Use it as a scenario").click()
    page.get_by_role("link", name="Stress and provisions of my-book / cycle").click()
    expect(card(page, "PDs under the scenarios").get_by_role("columnheader", name="Slump")).to_be_visible()
    page.get_by_label("Drop a loan tape").set_input_files(file("loans.csv", TAPE))
    page.get_by_role("combobox", name="Standard").select_option("cecl")

    query = {"start": eve(AHEAD[0]), "standard": "cecl"}
    stressed = model.call("POST", "/losses", 200, query, files={"file": TAPE, "scenarios": slump})["total"]["provision"]
    assert stressed > model.post("/losses", TAPE, **query)["total"]["provision"]
    provision = page.locator(".figures > div").filter(has_text="Total provision").locator("dd")
    expect(provision).to_have_text(f"{stressed:,.0f}")
    check_page()

    for tab in ("Obligors", "Evidence", "Versions", "Stress and provisions"):
        page.get_by_role("link", name=tab, exact=True).click()
        expect(page.get_by_role("link", name=tab, exact=True)).to_have_attribute("aria-current", "page")
        check_page()
    expect(provision).to_have_text(f"{stressed:,.0f}")
