"""Independently computed answers, and real data."""

import json
import subprocess
import sys

import pytest

from tests.support.processes import run

CASES = ["ledger", "baselines", "regime", "regime_counts", "sovereigns"]


@pytest.mark.parametrize("case", CASES)
def test_acceptance(api, reference, case):
    result = subprocess.run(
        [sys.executable, reference / "acceptance/run.py", api.url, case], capture_output=True, text=True
    )
    assert f"{case}: ok" in result.stdout, result.stdout + result.stderr


def test_the_default_regime_model_finds_both_of_s_and_ps_recessions(reference):
    found = json.loads(run("analyze", reference / "data/sp_monthly_counts.csv", "--family", "regime", "--json").stdout)
    worst = sorted(found["stressed_spells"], key=lambda spell: -spell["peak"])[:2]
    assert sorted((spell["start"][:4], spell["end"][:4]) for spell in worst) == [("2001", "2002"), ("2008", "2009")]


def test_analyze_reads_one_agencys_sovereign_ratings(reference):
    file = reference / "data/sovereign_ratings.csv"
    assert "where=Agency" in run("analyze", file).stderr
    assert "through the cycle" in run("analyze", file, "--where", "Agency:S&P").stdout
