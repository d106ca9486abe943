from playwright.sync_api import expect

from tests.dashboard.support import card, cell, download, downloaded, drawn
from tests.support.models import EXAMPLES

ODD_ID = "<b>a</b>/?#%"
EVENTS = f"""obligor,date,rating
{ODD_ID},2020-01-15,strong
{ODD_ID},2020-05-15,NR
{ODD_ID},2020-08-15,strong
{ODD_ID},2021-03-15,fair
..,2020-01-15,fair
..,2020-09-15,weak
gone,2020-01-15,weak
gone,2020-06-15,NR
failed,2020-01-15,weak
failed,2021-02-15,D
steady,2020-01-15,strong
"""


def open_tab(page, api):
    p = api.portfolio()
    p.post("/events", EVENTS, through="2021-06-30")
    model = p.model(EXAMPLES["ttc"])
    page.goto(f"{api.url}/#/models/{p.id}/m/obligors")
    return p, model


def test_it_opens_on_the_riskiest_live_obligors_and_keeps_its_filters_in_the_address(page, check_page, api):
    open_tab(page, api)
    listed = card(page, "Obligors").get_by_role("rowheader")
    expect(listed).to_have_text(["..", ODD_ID, "steady"])
    expect(page.get_by_text("PDs as of 2021-06-30")).to_be_visible()
    check_page()
    page.get_by_role("combobox", name="List").select_option("downgrade")
    page.get_by_role("combobox", name="Status").select_option("live,defaulted")
    expect(listed).to_have_text([ODD_ID, "failed", ".."])
    expect(cell(page, "failed", 3)).to_have_text("weak")
    page.get_by_label("Downgraded since").fill("2021-01-01")
    page.get_by_role("combobox", name="Grade").select_option("fair")
    page.reload()
    expect(listed).to_have_text([ODD_ID])
    expect(page.get_by_role("combobox", name="Grade")).to_have_value("fair")


def test_an_obligor_has_its_history_whatever_its_id(page, check_page, api):
    p, model = open_tab(page, api)
    page.set_viewport_size({"width": 375, "height": 800})
    page.get_by_role("button", name=ODD_ID).click()
    drawn(page, 2)
    check_page()
    assert [row[1] for row in downloaded(page, "Rating history")[1:]] == ["fair", "strong", "withdrawn", "strong"]
    served = model.get("/default-probabilities", horizons="1y,2y,3y,4y,5y")["cumulative"]["fair"]
    assert [float(row[1]) for row in downloaded(page, "Term structure")[1:]] == served
    assert download(page, "Term structure").suggested_filename == f"{p.id}-m-b-a-b-v1-term-structure-2021-06-30.csv"

    page.get_by_role("button", name="..", exact=True).click()
    page.get_by_label("As of", exact=True).fill("2020-06-30")
    expect(card(page, "History of ..")).to_contain_text("In grade fair since 2020-01-15")
    expect(page.get_by_text("This leaves out 1 later rating")).to_be_visible()
