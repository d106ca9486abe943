"""What the tests of the dashboard ask of a page."""

import csv

from playwright.sync_api import expect


def cell(within, row, column):
    """`within` is the page or a part of it."""
    header = getattr(within, "page", within).get_by_role("rowheader", name=row, exact=True)
    return within.get_by_role("row").filter(has=header).locator("td").nth(column)


def card(page, title):
    return page.locator(".card").filter(has=page.get_by_role("heading", name=title, exact=True))


def settled(page):
    """Wait until nothing is loading, and every chart is drawn."""
    expect(page.get_by_role("heading", level=1)).to_be_visible()
    expect(page.locator(".loading, [aria-busy=true], .chart:visible:not(:has(svg))")).to_have_count(0)


def drawn(page, count):
    expect(page.locator(".chart:has(svg)")).to_have_count(count)
    expect(page.locator(".loading")).to_have_count(0)


def download(page, name):
    with page.expect_download() as started:
        page.get_by_role("button", name=f"Download CSV: {name}", exact=True).click()
    return started.value


def downloaded(page, name):
    return list(csv.reader(download(page, name).path().read_text("utf-8-sig").splitlines()))


def file(name, text):
    """A file for `set_input_files`."""
    return {"name": name, "mimeType": "text/csv", "buffer": text.encode()}
