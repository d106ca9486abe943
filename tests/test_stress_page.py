"""The manual's stress test is run as it is written, on the real files, and its tables are what comes out."""

import csv
import json
import re
from collections import Counter
from functools import reduce
from pathlib import Path

import numpy as np
import pytest

from tests.support.manual import commands, serving_page, table_after

PAGE = Path(__file__).parents[1] / "docs/stress.md"
GRADES = ["AAA", "AA", "A", "BBB", "BB", "B", "CCC", "D"]


@pytest.fixture(scope="module")
def run(reference, tmp_path_factory):
    with serving_page(PAGE, reference, tmp_path_factory.mktemp("stress")) as run:
        yield run


@pytest.fixture(scope="module")
def printed(run):
    """What each command prints, by the command."""
    return {tuple(words): run(words) for words in commands(PAGE)}


def command_with(printed, *words):
    return next(list(command) for command in printed if set(words) <= set(command))


def shows_rows(text, rows):
    return all(re.search(" +".join(map(re.escape, row)), text) for row in rows)


def test_the_tables_are_what_the_commands_print(printed):
    everything = "\n".join(printed.values())
    for heading in ("has these effects", "the PDs of 2025", "The provision is"):
        assert shows_rows(everything, table_after(PAGE, heading)), everything


def test_the_severe_scenario_is_worse_in_every_grade_and_at_every_horizon(run, printed):
    horizons = ",".join([*(f"{quarter}q" for quarter in range(1, 14)), "5y", "10y", "30y"])
    answer = json.loads(run([*command_with(printed, "stress", "macro"), "--horizons", horizons, "--json"]))
    baseline, severe, _ = (np.array(list(each["cumulative"].values())) for each in answer["scenarios"])
    assert (severe > baseline).all()
    assert 0.07 < severe[GRADES.index("B"), 3] < 0.18
    assert not answer["warnings"]


def test_the_projection_starts_with_the_provision_and_runs_for_the_scenario_s_thirteen_quarters(run, printed):
    projecting = [*command_with(printed, "--project"), "--json"]
    steps = json.loads(run(projecting))["scenarios"][0]["steps"]
    today = json.loads(run([word for word in projecting if word != "--project"]))
    assert (len(steps), steps[-1]["end"]) == (14, "2028-03-31")
    assert steps[0]["provision"] == pytest.approx(today["total"]["provision"])


def test_the_defaults_of_2008_and_2009_beside_those_that_happened(run, printed, reference):
    with (reference / "data/sp_monthly_counts.csv").open() as file:
        counts = Counter({(row["period"], row["from"], row["to"]): int(row["count"]) for row in csv.DictReader(file)})
    months = [f"{year}-{month:02}" for year in (2008, 2009) for month in range(1, 13)]
    tables = np.array([[[counts[month, i, j] for j in GRADES] for i in GRADES] for month in months], float)
    tables[:, -1, -1] = 1
    obligors = tables[0, :-1].sum(axis=1)
    matrices = tables / tables.sum(axis=2, keepdims=True)
    happened = [obligors * reduce(np.matmul, matrices[:length])[:-1, -1] for length in (12, 24)]

    answer = json.loads(run([*command_with(printed, "stress", "to2007"), "--json"]))
    predicted = obligors * np.transpose(list(answer["scenarios"][0]["cumulative"].values()))
    expected = np.column_stack([obligors, predicted[0], happened[0], predicted[1], happened[1]])
    stated = np.array([row[1:] for row in table_after(PAGE, "observed matrices")], float)
    np.testing.assert_allclose(stated, np.vstack([expected, expected.sum(axis=0)]), atol=0.06)
