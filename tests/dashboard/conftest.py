import pytest
from playwright.sync_api import expect

expect.set_options(timeout=120_000)  # It only ends a test that would hang.


@pytest.fixture
def page(browser, processes):
    """Fails a test whose page logs an error or calls another host. It closes before any `processes` stop."""
    page, requested = browser.new_page(viewport={"width": 1280, "height": 900}), []
    page.set_default_timeout(120_000)
    errors, page.may_be_refused = [], False
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("request", lambda request: requested.append(request.url))
    yield page
    origin = "/".join(page.url.split("/")[:3]) + "/"
    page.close()
    assert [each for each in errors if not (page.may_be_refused and "Failed to load resource" in each)] == []
    assert [url for url in requested if not url.startswith((origin, "data:", "blob:"))] == []
