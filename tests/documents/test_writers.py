from datetime import UTC, datetime

import pytest

from app.documents.charts import draw
from app.documents.page import write_page
from app.documents.structure import Chart, Code, Document, Figure, Heading, Section, Table, fixed, percent
from app.documents.workbook import write_workbook
from tests.support.documents import ReadPage, workbook_rows

AWKWARD = [
    "<script>alert(1)</script>",
    '"><img src=x>',
    "</style>{{ 7 * 7 }}",
    "=1+1",
    "{=SUM(A1)}",
    "@A1",
    "007",
    "https://example.com",
    "<r><t>rich</t></r>",
    "<r>&</r>",
]


def document(*blocks, text="plain"):
    section = Section("Only", list(blocks))
    section.find("weak", text)
    return Document(text, text, datetime(2024, 1, 2, tzinfo=UTC), [text], [section])


@pytest.mark.parametrize("text", AWKWARD)
def test_text_stays_text_wherever_it_stands(text):
    table = Table(text, [text, text, text], [[text, percent(0.1), text]], text, chart=Chart(text, [1]))
    awkward = document(Heading(text), Code(text), Table("", [], [[text, text]]), table, text=text)
    page = ReadPage(write_page(awkward).html)
    plain_table = Table("a", ["a", "a", "a"], [["a", percent(0.1), "a"]], "a", chart=Chart("a", [1]))
    assert page.tags == ReadPage(write_page(document(Heading("a"), Code("a"), plain_table)).html).tags
    assert page.tables[text] == [[text, text, text], [text, "10.00%", text]]
    assert page.says("weak", text)
    rows = workbook_rows(write_workbook(awkward))
    assert [text, 0.1, text] in rows
    assert [text, text] in rows


def test_a_figure_is_rounded_on_the_page_and_whole_in_the_workbook():
    figures = [percent(0.0123456), percent(0.000321), percent(1e-7), fixed(-1234.5678, 1), fixed(-0.001, 1)]
    figures += [Figure(0.00004, "p_value", light="red"), Figure(0.03, "p_value", light="amber")]
    shown = document(Table("T", list("abcdefghi"), [["row", *figures, None]]))
    expected = ["row", "1.23%", "0.032%", "<0.001%", "−1,234.6", "0.0", "<0.001**", "0.030*", "–"]
    assert ReadPage(write_page(shown).html).tables["T"][1] == expected
    assert ["row", *(figure.value for figure in figures)] in workbook_rows(write_workbook(shown))


def test_a_chart_puts_its_points_on_its_rules_and_breaks_at_a_gap():
    rows = [["a", percent(0.001)], ["b", percent(0)], ["c", percent(0.01)], ["d", percent(0.1)]]
    drawing = draw(Table("", ["", "PD"], rows), Chart("", [1], logarithmic=True))
    heights = {label: height for height, label in drawing.levels}
    assert [[y for _, y in run] for run in drawing.lines[0].runs] == [
        [heights["0.1%"]],
        [heights["1%"], heights["10%"]],
    ]
    assert draw(Table("", ["", "PD"], rows[1:2]), Chart("", [1])) is None


def test_wide_tables_fit_the_printed_page_and_lose_no_cell(browser):
    tables = [
        Table("T", ["from", *names], [[name, *[figure] * len(names)] for name in names[:3]])
        for count in (4, 9, 13, 22, 40)
        for names in ([f"CCC+{n}" for n in range(count)], [f"{'Watchlist' * 9}{n}" for n in range(count)])
        for figure in (fixed(-12.34, 2), Figure(0.0001, "p_value", light="red"))
    ]
    page = browser.new_page()
    refusals = []
    page.on("console", lambda message: refusals.append(message.text))
    page.emulate_media(media="print")
    page.set_content(write_page(document(*tables)).html)
    overflows = page.eval_on_selector_all(".table", "all => all.map(each => each.scrollWidth - each.clientWidth)")
    assert page.eval_on_selector("body", "body => body.clientWidth") == round(180 / 25.4 * 96)
    assert set(overflows) == {0}
    assert page.locator("td").count() == sum(len(row) - 1 for table in tables for row in table.rows)
    assert refusals == []
