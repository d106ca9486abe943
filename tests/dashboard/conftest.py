import shutil
import subprocess
import tarfile

import pytest
from playwright.sync_api import expect

from tests.dashboard.support import settled

expect.set_options(timeout=120_000)  # It only ends a test that would hang.
_AXE = "axe-core@4.11.0"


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


@pytest.fixture(scope="session")
def axe_script(tmp_path_factory):
    """The source of axe-core, from its makers' package. npm keeps it in its cache."""
    npm = shutil.which("npm") or pytest.skip("npm is not installed")
    folder = tmp_path_factory.mktemp("axe")
    subprocess.run([npm, "pack", "--prefer-offline", "--silent", _AXE], cwd=folder, check=True, capture_output=True)
    with tarfile.open(next(folder.glob("*.tgz"))) as package:
        return package.extractfile("package/axe.min.js").read().decode()


@pytest.fixture
def check_page(page, axe_script):
    """A function that waits for the page to settle, and fails if it breaks a rule of axe-core or is too wide."""

    def check():
        settled(page)
        if not page.evaluate("'axe' in window"):
            page.evaluate(axe_script)
        violations = page.evaluate("async () => (await axe.run()).violations")
        assert [(each["id"], node["html"]) for each in violations for node in each["nodes"]] == []
        assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]

    return check
