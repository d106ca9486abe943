"""The README and the walk are run as they are written, and the manual's links lead somewhere."""

import json
import os
import re
from datetime import UTC, date, datetime
from pathlib import Path

import numpy as np
import pytest

from tests.support.api import GRADES, Api
from tests.support.histories import csv, random_events
from tests.support.manual import blocks, commands, runner
from tests.support.processes import Processes, eventually

ROOT = Path(__file__).parents[1]
README, WALK = ROOT / "README.md", ROOT / "docs/walk.md"
LAST_CLOSE = date(2024, 4, 5)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The files that the two pages name."""
    folder = tmp_path_factory.mktemp("manual")
    letters = dict(zip(GRADES, ("A", "BBB", "B", "D"), strict=True))
    events = {key: letters.get(rating, rating) for key, rating in random_events(0, days=1500).items()}
    (folder / "ratings.csv").write_text(blocks(WALK, "csv")[0] + csv(events).partition("\n")[2])
    (folder / "today.csv").write_text(csv({("acme", date(2024, 4, 1)): "B"}))
    days = np.arange(np.datetime64("2019-01-01"), np.datetime64(LAST_CLOSE) + 1)
    closes = 2000 * np.exp(np.random.default_rng(0).normal(0, 0.01, len(days)).cumsum())
    for name in ("index.csv", "topix.csv"):
        (folder / name).write_text("time,value\n" + "".join(map("{},{:.2f}\n".format, days, closes)))
    (folder / ".curlrc").write_text("fail-with-body\nnoproxy = *\n")  # Otherwise a refusal exits with 0.
    return folder


@pytest.fixture(scope="module")
def url(folder):
    program, *arguments = commands(README)[1]
    assert (program, arguments[0]) == ("creditcycle", "serve")
    with Processes(folder) as processes:
        yield processes.serve(*arguments[1:], "--data-dir", folder / "data").url


@pytest.fixture
def output(folder, url):
    return runner(folder, url)


def shape(value, like):
    """The types in a JSON value, under the keys that `like` has."""
    if isinstance(like, dict):
        return {key: shape(value[key], part) for key, part in like.items()}
    return [type(item) for item in value] if isinstance(value, list) else type(value)


def test_the_readme(output):
    install, _serve, tests, request, analysis = commands(README)
    assert (install, tests) == (["pip", "install", "uv"], ["pytest"])
    sample, answer = json.loads(blocks(README, "json")[0]), json.loads(output(request))
    assert shape(answer, sample) == shape(sample, sample)
    assert "through the cycle" in output(analysis)


def test_the_readmes_downgrades_raise_the_pds_of_the_day(output, url):
    eventually(lambda: Api(url).raw("GET", "/v1/portfolios/demo/models/auto").status_code == 200, 300)
    printed = output(["bash", "-e", "-o", "pipefail", "-c", blocks(README, "bash")[0]])
    before, after = map(float, re.findall(r"^BB,1y,[-\d]+,([\d.]+)", printed, re.MULTILINE))
    assert after > 1.05 * before
    assert Api(url).get("/v1/portfolios/demo/models/auto/state")["as_of"] == str(datetime.now(UTC).date())


def test_the_walk(output, url):
    printed = [output(words) for words in commands(WALK)]
    assert "Nothing was stored" in printed[0]
    assert json.loads(printed[-1])["as_of"] == str(LAST_CLOSE)
    portfolio = Api(url, "/v1/portfolios/corporates")
    assert portfolio.get("/models/cycle/schedule")["every"] == "quarter"
    assert portfolio.get()["through"] == "2024-04-01"

    daily = re.search(r"Stored as batch (\d+): 1 added", "".join(printed))[1]
    undo = re.search(r"`DELETE (/v1/\S+)`", WALK.read_text())[1]
    output(["curl", "-X", "DELETE", url + undo.format(id=daily)])
    assert portfolio.get()["through"] == "2024-03-31"


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.DOTALL | re.MULTILINE)


def anchors(page):
    """As GitHub makes them from headings."""
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_resolves_and_every_page_is_linked():
    pages, reached, broken = {README, *(ROOT / "docs").rglob("*.md")}, {README}, []
    for page in pages:
        for link in re.findall(r"\]\((?!\w+://)([^)]+)\)", prose(page)):
            path, _, anchor = link.partition("#")
            target = Path(os.path.normpath(page.parent / path)) if path else page
            reached.add(target)
            if not target.is_file() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.relative_to(ROOT)}: {link}")
    assert broken == []
    assert pages <= reached
