"""The page on starting without a history is run as it is written, on the real files, and its figures come out."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from tests.support.manual import commands, serving_page

PAGE = Path(__file__).parents[1] / "docs/starting.md"


@pytest.fixture(scope="module")
def printed(reference, tmp_path_factory):
    """What each command prints, by the command."""
    with serving_page(PAGE, reference, tmp_path_factory.mktemp("starting")) as run:
        return {tuple(words): run(words) for words in commands(PAGE)}


def outputs(printed, word):
    return [text for command, text in printed.items() if word in command]


def test_the_provisions_are_those_that_the_page_states(printed):
    totals = [re.search(r"^total .* ([\d,]+) *$", text, re.MULTILINE)[1] for text in outputs(printed, "provisions")]
    assert totals == ["12,917", "11,874", "31,152", "12,975"]
    assert all(total in PAGE.read_text() for total in totals)


def test_the_pds_are_those_that_the_page_states(printed):
    texts = [*outputs(printed, "forecast"), *outputs(printed, "stress")]
    of_b = [re.search(r"^B +([\d.]+)% +([\d.]+)%", text, re.MULTILINE).groups() for text in texts]
    figures = [f"{float(pd):.1f}%" for pair in of_b for pd in pair]
    assert figures == ["3.3%", "39.8%", "2.9%", "20.8%", "3.1%", "7.4%"]
    assert all(figure in PAGE.read_text() for figure in figures)
    assert "Asset correlation 0.094, persistence 0.54" in outputs(printed, "load-model")[-1]


def test_the_long_run_pds_are_the_files_mean_rates(printed, reference):
    rates = np.loadtxt(reference / "data/sp_annual_default_rates.csv", delimiter=",", skiprows=1)[:, 1:]
    parameters = json.loads(outputs(printed, "curl")[0])["parameters"]
    assert np.array(parameters["matrix"])[:-1, -1] == pytest.approx(rates.mean(axis=0) / 100, abs=1e-12)
    assert np.array(parameters["hazard_factors"]["factors"])[:, 0] == pytest.approx(1)
