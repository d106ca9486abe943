import re
import uuid

from playwright.sync_api import expect

from tests.dashboard.support import cell, file
from tests.support.histories import csv, random_events
from tests.support.models import EXAMPLES

MACRO = "Scenario,Date,GDP <b>growth</b>,Jobless rate,Oil\nActual,2020 Q1,-1.5,4,50\nActual,2020 Q2,2.0,4.5,40\n"
HELD = """async () => {
  const source = performance.getEntriesByType("resource").find(({ name }) => name.endsWith("common/files.js"));
  const { heldFiles } = await import(source.name);
  return [heldFiles.tape?.name, heldFiles.scenarios.map(({ name }) => name)];
}"""


def drop(page, name, text):
    page.get_by_label("Drop a file").set_input_files(file(name, text))
    expect(page.get_by_role("heading", name=name)).to_be_visible()


def test_ticked_series_are_loaded_and_listed_and_an_upload_is_undone(page, check_page, api):
    name = uuid.uuid4().hex[:12]
    page.goto(f"{api.url}/#/start")
    drop(page, "macro.csv", MACRO)
    expect(page.get_by_text("A table of 3 series")).to_be_visible()
    page.get_by_role("button", name="Tick none").click()
    page.get_by_role("checkbox", name="GDP <b>growth</b>").check()
    page.get_by_role("checkbox", name="Oil").check()
    page.get_by_label("Name of GDP").fill(name)
    page.get_by_label("Name of Oil").fill(f"{name}-oil")
    page.set_viewport_size({"width": 375, "height": 800})
    check_page()
    page.get_by_role("button", name="Load it").click()
    expect(page.get_by_text(f"{name}-oil: 2 added")).to_be_visible()
    expect(cell(page, name, 2)).to_have_text("2020-06-30")

    undo = page.get_by_role("button", name=re.compile(f"Undo upload .* series {name}$"))
    undo.click()
    expect(page.get_by_text("This removes the 2 values that it added")).to_be_visible()
    expect(page.get_by_text(f"also went into 1 other series ({name}-oil)")).to_be_visible()
    check_page()
    page.get_by_role("button", name="Keep it").click()
    assert len(api.get(f"/v1/series/{name}/ticks")["items"]) == 2
    undo.click()
    page.get_by_role("button", name="Undo it").click()
    expect(page.get_by_text("It is now empty")).to_be_visible()
    expect(cell(page, name, 2)).not_to_have_text("2020-06-30")
    assert api.get(f"/v1/series/{name}/ticks")["items"] == []
    expect(cell(page, f"series {name}", 3)).to_contain_text("Undone")
    assert len(api.get(f"/v1/series/{name}-oil/ticks")["items"]) == 2


def test_an_undo_warns_that_repeated_values_may_go(page, api):
    name = uuid.uuid4().hex[:12]
    first, second = (api.post(f"/v1/series/{name}/ticks", "date,value\n2020-01-02,1\n")["batch"] for _ in range(2))
    api.delete(f"/v1/series/{name}/batches/{first}")
    page.goto(f"{api.url}/#/start")
    page.get_by_role("button", name=f"Undo upload {second} to").click()
    expect(page.get_by_text("It repeated 1 value, which this removes unless")).to_be_visible()
    page.get_by_role("button", name="Undo it").click()
    expect(page.get_by_text("It is now empty")).to_be_visible()


def test_another_file_of_the_same_name_is_recognised_afresh_and_previewed_under_its_options(page, api):
    history = "Scenario,Date,GDP,Oil\nActual,01/02/2020,1,50\nActual,01/03/2020,2,40\n"
    page.goto(f"{api.url}/#/start")
    drop(page, "export.csv", history)
    page.get_by_label("Dates (date_format)").fill("DD/MM/YYYY")
    page.keyboard.press("Tab")
    expect(page.get_by_text("from 2020-02-01 to 2020-03-01")).to_be_visible()
    drop(page, "export.csv", MACRO.replace("Actual", "Severe"))
    expect(page.get_by_text("kept out of the stored history")).to_be_visible()
    drop(page, "export.csv", history)
    expect(page.get_by_text("from 2020-02-01 to 2020-03-01")).to_be_visible()


def test_a_portfolio_that_a_failed_load_leaves_behind_is_named(page, api):
    name = uuid.uuid4().hex[:12]
    page.route("**/events?*", lambda route: route.fulfill(status=200, body="cut off"), times=1)
    page.goto(f"{api.url}/#/start")
    drop(page, f"{name}.csv", "obligor,date,rating\na,2020-01-15,BB\na,2021-01-15,B\n")
    page.get_by_role("button", name="Load it").click()
    expect(page.get_by_text(f"The portfolio {name} was created, and stays")).to_be_visible()
    page.get_by_role("button", name="Load it").click()
    page.wait_for_url(f"**/calibrate/{name}")


def test_one_series_may_be_an_index_and_notches_may_be_kept(page, check_page, api):
    name = uuid.uuid4().hex[:12]
    page.goto(f"{api.url}/#/start")
    drop(page, f"{name}.csv", "Date,Open,Close\n2020-01-02,1,2\n2020-01-03,2,3\n")
    page.get_by_label("It is a market index").check()
    page.get_by_role("button", name="Load it").click()
    expect(cell(page, name, 0)).to_have_text("market index, daily")

    drop(page, "book.csv", "obligor,date,rating\na,2020-01-15,Ba1\na,2021-01-15,Ba3\nb,2020-01-15,B2\n")
    expect(page.get_by_label("Fold them into letters")).to_be_checked()
    page.get_by_label("Keep the notches").check()
    expect(page.get_by_text("BB+ (Ba1)")).to_be_visible()
    check_page()
    page.get_by_label("Portfolio", exact=True).fill(name)
    page.get_by_role("button", name="Load it").click()
    page.wait_for_url(f"**/calibrate/{name}")
    assert api.get(f"/v1/portfolios/{name}")["scale"] == "notched"


def test_scenarios_and_tapes_are_held_and_other_files_are_explained(page, check_page, api):
    p = api.portfolio()
    p.post("/events", csv(random_events(6)))
    p.model(EXAMPLES["ttc"])
    link = page.get_by_role("link", name=f"Stress and provisions of {p.id} / m")
    page.goto(f"{api.url}/#/start")
    drop(page, "matrix.csv", "from,A,B,D\nA,90.5,9,0.5\nB,5.2,80,14.8\n")
    expect(page.get_by_text("looks like a published transition matrix")).to_be_visible()
    expect(page.get_by_role("button", name="Load it")).to_be_hidden()

    drop(page, "severe.csv", MACRO.replace("Actual", "Severe"))
    expect(page.get_by_text("kept out of the stored history")).to_be_visible()
    page.get_by_label("Read it as").select_option("series")
    expect(page.get_by_text("A table of 3 series")).to_be_visible()
    page.get_by_label("Read it as").select_option("scenarios")
    page.get_by_role("button", name="Use it as a scenario").click()
    expect(link).to_be_visible()

    drop(page, "loans.csv", "loan,grade,exposure,lgd\nx,fair,100,0.4\ny,weak,250,0.5\n")
    expect(link).to_have_attribute("href", f"#/models/{p.id}/m/what-if")
    check_page()
    assert page.evaluate(HELD) == ["loans.csv", ["severe.csv"]]
