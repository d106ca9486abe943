"""Independently computed answers, and real data."""

import ast
import json
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from tests.support.histories import csv, random_events
from tests.support.models import LINKS, market_model, numbers
from tests.support.processes import run

CASES = [
    "ledger",
    "baselines",
    "regime",
    "regime_counts",
    "sovereigns",
    "regime_intensity",
    "market_factor",
    "generator",
    "sp_defaults",
    "hidden_classes",
    "backtest",
]


@pytest.mark.parametrize("case", CASES)
def test_acceptance(api, reference, case):
    result = subprocess.run(
        [sys.executable, reference / "acceptance/run.py", api.url, case], capture_output=True, text=True
    )
    assert f"{case}: ok" in result.stdout, result.stdout + result.stderr


def test_files_as_people_save_them_are_read_like_their_plain_twins(api, reference):
    result = subprocess.run([sys.executable, reference / "inputs/run.py", api.url], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_default_regime_model_finds_both_of_s_and_ps_recessions(reference):
    found = json.loads(run("analyze", reference / "data/sp_monthly_counts.csv", "--family", "regime", "--json").stdout)
    worst = sorted(found["stressed_spells"], key=lambda spell: -spell["peak"])[:2]
    assert sorted((spell["start"][:4], spell["end"][:4]) for spell in worst) == [("2001", "2002"), ("2008", "2009")]


def test_analyze_reads_one_agencys_sovereign_ratings(reference):
    file = reference / "data/sovereign_ratings.csv"
    assert "where=Agency" in run("analyze", file).stderr
    assert "through the cycle" in run("analyze", file, "--where", "Agency:S&P", "--period", "year").stdout


def test_ctmcds_published_generators(api, reference):
    counts = np.loadtxt(reference / "data/sp_counts_2000.csv", delimiter=",", skiprows=1, usecols=range(1, 9)).tolist()
    repaired = api.post("/v1/matrices/generator", {"counts": counts, "method": "diagonal"})["generator"]
    assert np.diag(repaired).round(3).tolist() == [-0.110, -0.096, -0.139, -0.101, -0.143, -0.193, -0.363, 0]
    assert -3194.255 <= api.post("/v1/matrices/generator", {"counts": counts})["log_likelihood"] < -3194.25


def test_the_market_factor_peaks_in_both_of_s_and_ps_recessions(api, reference):
    p = api.portfolio("letter", period="month")
    p.post("/counts", (reference / "data/sp_monthly_counts.csv").read_bytes())
    api.post(f"/v1/series/{p.id}/ticks", (reference / "data/sp500.csv").read_bytes())
    model = p.calibrated(family="market_factor", options={"index": p.id})
    assert model.get()["fit"]["converged"]
    assert model.get()["parameters"]["index"]["sensitivity"] > 0
    months = sorted(model.get("/history", to="2012-12-31")["items"], key=lambda item: -item["factor"]["mean"][0])
    assert {item["period"][:4] for item in months[:12]} == {"2001", "2002", "2008", "2009"}


def test_topix_as_it_was_saved_moves_a_daily_model(api, reference):
    p = api.portfolio()
    p.post("/events", csv(random_events(0)), through="2021-12-31")
    assert api.post(f"/v1/series/{p.id}/ticks", (reference / "data/topix.csv").read_bytes())["through"] == "2022-01-28"
    model = p.model(market_model(series=p.id))
    calm, crash = (model.get("/state", as_of=day)["factor"]["mean"][0] for day in ("2020-02-06", "2020-03-16"))
    assert (crash > calm + 0.5, model.get("/state")["as_of"]) == (True, "2022-01-28")


def test_analyze_with_an_index(reference):
    files = reference / "data/sp_monthly_counts.csv", "--index", reference / "data/sp500.csv"
    found = json.loads(run("analyze", *files, "--family", "market_factor", "--as-of", "2009-03-13", "--json").stdout)
    assert (found["as_of"], found["level"], found["fit"]["to"]) == ("2009-03-13", "severe", "2009-02-28")
    assert found["state"]["factor"]["mean"][0] > 1
    printed = run("analyze", *files, "--as-of", "2009-03-13").stdout
    for part in (
        "Fitted auto",
        "2009-03-13 (provisional) the cycle is SEVERE",
        "Pooled models",
        "Factors (",
        "Stressed spells",
    ):
        assert part in printed


@pytest.fixture(scope="module")
def s_and_p(api, reference):
    p = api.portfolio("letter", period="month")
    p.post("/counts", (reference / "data/sp_monthly_counts.csv").read_bytes())
    for name in ("sp500", "vix", "baa_spread", "unemployment", "industrial_production"):
        api.post(f"/v1/series/{name}/ticks", (reference / f"data/{name}.csv").read_bytes())
    return p


@pytest.mark.parametrize("link", LINKS)
def test_every_link_fits_with_five_series_and_downgrades_more_in_a_falling_market(s_and_p, link):
    macro = {"lag_days": 45, "span": 3}
    covariates = [
        *("vix", "baa_spread"),
        {"series": "unemployment", "transform": "difference", **macro},
        {"series": "industrial_production", "transform": "log_return", **macro},
    ]
    model = s_and_p.calibrated(
        link, family="factor", options={"link": link, "engine": "laplace", "index": "sp500", "covariates": covariates}
    )
    fitted = model.get()
    assert fitted["fit"]["converged"]
    assert np.isfinite(numbers(fitted["parameters"])).all()
    if link != "default_probit":  # It has no downgrades. Of the other links' factors, this one drives them.
        assert fitted["parameters"]["index_lead"]["loadings"][-1 if link == "two_factor_probit" else 0] < 0
    calm, crisis = (
        model.get("/default-probabilities", as_of=day)["cumulative"]["B"] for day in ("2006-12-31", "2009-02-28")
    )
    assert crisis > calm


def test_hidden_classes_fit_the_b_grade_at_least_as_well_as_a_constant_pd(api, reference):
    file, p = reference / "data/sp_defaults_1981_2000.csv", api.portfolio({"grades": ["B", "D"]}, period="year")
    p.post("/counts", file.read_bytes(), where="Rating:B")
    obligors, defaults = np.array(
        [line.split(",")[2:] for line in file.read_text().splitlines() if ",B," in line], int
    ).T
    constant, fitted = (
        stats.binom.logpmf(defaults, obligors, defaults.sum() / obligors.sum()).sum(),
        p.calibrated(family="hidden_classes").get(),
    )
    print("constant:", constant, "fitted:", fitted["fit"]["log_likelihood"])
    assert fitted["fit"]["log_likelihood"] >= constant - 1e-9


def measured(api, reference, *arguments):
    """Run the independent measure of PDs on Moody's histories, and return the figures of its last line."""
    command = [sys.executable, reference / "acceptance/pds.py", api.url, reference / "data/moodys_histories.csv"]
    result = subprocess.run([*command, *arguments], capture_output=True, text=True, check=True)
    return ast.literal_eval(result.stdout.splitlines()[-1])


@pytest.mark.parametrize("scale", ["letter", "notched"])
def test_autos_pds_are_near_moodys_realised_rates_in_order_and_return_to_the_long_run(api, reference, scale):
    level = measured(api, reference, "level", scale)
    assert level["inside"] >= 0.75 * level["judged"]
    assert level["inverted"] == 0
    assert level["eighth_year_span"] <= 1.5


def test_auto_beats_moodys_static_pools_walking_forward(api, reference):
    skill = measured(api, reference, "skill", "2016", "letter")
    assert skill["first_year"] >= 18
    assert skill["later_years"] >= 20


def test_auto_has_more_than_half_of_a_months_news_by_its_twentieth_day(api, reference):
    gains = measured(api, reference, "daily", "2016")
    assert gains["in_the_month"] >= 105
    assert gains["in_the_month"] > gains["at_its_end"] / 2
