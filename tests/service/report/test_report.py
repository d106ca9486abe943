import re
from datetime import date

import pytest

from app.documents.workbook import MEDIA_TYPE
from app.ratings.periods import Period, to_date, to_day
from tests.support.api import Api
from tests.support.documents import ReadPage, workbook_rows
from tests.support.histories import csv, random_events
from tests.support.models import CALM, EXAMPLES, following, market_model
from tests.support.processes import eventually, run

SCOPES = ("read", "write")
EVENTS = random_events(5, obligors=200, days=1500)
YEARLY = {"family": "ttc", "period": "year", "parameters": {"matrix": CALM}}
TICKS = "time,value\n" + "".join(f"{2020 + n // 12}-{n % 12 + 1:02}-15,{100 + n % 7}\n" for n in range(52))


def loaded(api, events=EVENTS):
    portfolio = api.portfolio()
    portfolio.post("/events", csv(events))
    return portfolio


def fetch(model, **query):
    response = model.raw("GET", "/report", params=query)
    assert response.status_code == 200, response.text
    return response


def read(model, **query):
    page = ReadPage(fetch(model, **query).text)
    assert not re.search(r"\b(nan|inf|None(?! can| is))\b", page.text)
    return page


def backtested(portfolio, model):
    job = portfolio.finished(portfolio.post("/backtests", model.get("/validation")["backtest"]["request"], 202))
    assert job["status"] == "succeeded", job["error"]
    return job


@pytest.fixture(scope="module")
def portfolio(api):
    return loaded(api)


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_family_has_a_report_with_the_pds_that_it_serves(portfolio, name):
    model = portfolio.model(EXAMPLES[name], name.replace(" ", "-"))
    served = model.get("/default-probabilities", horizons="1y,2y,3y,5y")["cumulative"]
    rows = workbook_rows(fetch(model, format="xlsx").content)
    for grade, pds in served.items():
        assert [grade, pytest.approx(pds)] in [[row[0], row[2:]] for row in rows if len(row) == 6]
    assert any("The parameters were sent" in str(row) for row in rows)


def test_it_gives_the_intervals_that_are_served_or_says_that_there_are_none(portfolio):
    assert "their error is not measured" in read(portfolio.calibrated("sure", family="ttc")).text
    model = portfolio.calibrated("sure", family="ttc", parameter_draws=40)
    assert "their error is not measured" not in read(model).text
    served = model.get("/default-probabilities", intervals="0.05,0.95")
    rows = workbook_rows(fetch(model, format="xlsx").content)
    first = rows.index(["One-year PDs and what stands behind them"]) + 2
    for row, (grade, (pd,)) in zip(rows[first:], served["cumulative"].items(), strict=False):
        bounds = [served["intervals"][level][grade][0] for level in ("0.05", "0.95")]
        assert row[0] == grade
        assert row[1:5] == pytest.approx([pd, served["evidence"][grade]["defaults"], *bounds])


def test_an_overlay_makes_no_interval_narrower_and_no_bad_year_milder(portfolio):
    model = portfolio.calibrated("judged", family="factor", parameter_draws=20)
    plain = read(model)
    version = model.get()
    overlay = {"add": 0.2, "reason": "Energy prices", "until": "2100-01-01"}
    model.put("", version | {"options": version["options"] | {"pd_policy": {"overlay": overlay}}})
    overlaid = read(model)
    assert "for the portfolio, with an overlay" in overlaid.text
    assert "These figures leave the overlay out" in overlaid.text
    assert overlaid.table("One-year PDs and what stands") == plain.table("One-year PDs and what stands")
    bad_year = re.search(r"goes from \S+ to \S+%\.", plain.text)[0]
    assert f"without the overlay {bad_year}" in overlaid.text


def test_the_page_and_the_workbook_hold_the_same_tables(portfolio):
    model = portfolio.calibrated("both", family="trailing")
    page = read(model)
    by_accept = model.raw("GET", "/report", headers={"Accept": MEDIA_TYPE})
    assert by_accept.content == fetch(model, format="xlsx").content
    rows = workbook_rows(by_accept.content)
    assert len(page.tables) > 15
    for caption, table in page.tables.items():
        start = rows.index([caption]) + 1
        filled = [[cell for cell in row if cell not in ("", "–")] for row in table]
        assert [len(row) for row in rows[start : start + len(table)]] == [len(row) for row in filled], caption
    stem = f"{portfolio.id}-both-v1-{model.get('/state')['as_of']}"
    assert by_accept.headers["content-disposition"] == f'attachment; filename="{stem}.xlsx"'
    assert fetch(model).headers["content-security-policy"].startswith("default-src 'none'; style-src 'sha256-")


def test_its_known_at_gives_the_same_files_whatever_comes_later(api):
    portfolio = loaded(api)
    index = f"index-{portfolio.id}"
    api.post(f"/v1/series/{index}/ticks", TICKS)
    model = portfolio.calibrated(family="factor", options={"index": index, "link": "z_shift", "paths": 64})
    without = fetch(model)
    assert ReadPage(without.text).says("weak", "no backtest of this version's settings")
    job = backtested(portfolio, model)
    portfolio.put("/models/m", YEARLY | {"activate": False})
    first = {kind: fetch(model, format=kind) for kind in ("html", "xlsx")}
    assert job["id"] in first["html"].text
    known_at = re.search(r"--version 1 --known-at ([^<\s]+)", first["html"].text)[1]

    portfolio.post("/events", "obligor,date,rating\no1,2021-03-03,D\nnew,2024-06-01,weak\n")
    api.post(f"/v1/series/{index}/ticks", "time,value\n2022-02-15,80\n2024-06-15,90\n")
    backtested(portfolio, model)
    portfolio.calibrated(family="ttc")
    model.put("/protection", {"protected": True})
    assert fetch(model, version=1).content != first["html"].content
    for kind, response in first.items():
        assert fetch(model, version=1, known_at=known_at, format=kind).content == response.content
    assert fetch(model, known_at=without.headers["creditcycle-known-at"]).content == without.content


def test_the_findings_follow_the_figures(api):
    portfolio = api.portfolio(period="year")
    defaults = {2010: 4, 2011: 3, 2013: 4, 2014: 5, 2015: 30, 2016: 4, 2017: 5}
    rows = "".join(f"{year},fair,800,4\n{year},weak,200,{count}\n" for year, count in defaults.items())
    portfolio.post("/counts", "period,grade,obligors,defaults\n" + rows)
    page = read(portfolio.model(YEARLY))
    assert page.says("weak", "too low, with a red light, in 1 of 7 years: 2015 (0.80% served, 3.40% realised)")
    assert page.says("weak", "red in 1 of 14 tests by grade and year: weak in 2015.")
    assert page.says("weak", "gaps: no obligors in 2012.")
    assert page.says("weak", "The ratings are stale")
    assert page.says("weak", "fair alone holds 80%")
    assert page.says("good", "7.0 years, and hold 83 defaults")

    fitted = portfolio.calibrated("fitted", family="trailing", options={"window": 1})
    result = backtested(portfolio, fitted)["result"]["models"]
    assert result["fitted"]["pd_r2"] < result["ttc"]["pd_r2"]
    page = read(fitted)
    assert page.says("weak", "The backtest lost to a long-run matrix")
    assert page.says("weak", "No year of the tests lies outside")
    assert page.says("weak", "The PDs of strong rest on the prior")
    assert read(portfolio.calibrated("early", family="ttc", to="2015-12-31")).says("good", "did not see: 2016 and 2017")


def test_users_text_stays_text_and_the_overlay_is_shown(api):
    grades = ["<b>x</b>", "=1+1", "007", "D"]
    reason = '=HYPERLINK("x") <script>alert(1)</script>'
    portfolio = api.portfolio({"grades": grades}, period="year", description="<i>mine</i>")
    rows = [{"period": "2020", "grade": grade, "obligors": 100, "defaults": 1} for grade in grades[:-1]]
    portfolio.post("/counts", rows)
    overlay = {"scale": {"007": 1.5}, "reason": reason, "until": "2021-06-30"}
    model = portfolio.model(YEARLY | {"options": {"pd_policy": {"overlay": overlay}}})
    page = read(model)
    assert not page.tags & {"b", "i", "script"}
    assert reason in page.text
    overlaid = page.table("One-year PDs with and without")
    assert overlaid["007"] == {"scaled by": "1.50", "added": "0.00%", "without": "2.00%", "with": "3.00%"}
    assert page.table("By grade, in 2020")["007"]["PD"] == "2.00%"
    assert page.says("note", "overlay until 2021-06-30. It takes the portfolio's one-year PD from 0.87% to 1.20%")
    cells = workbook_rows(fetch(model, format="xlsx").content)
    assert ["Its reason", reason] in cells
    assert {row[0] for row in cells if row} >= set(grades[:-1])


def test_what_has_little_or_no_history_still_has_a_report(api):
    unrated = api.portfolio()
    assert read(unrated.model(YEARLY)).says("weak", "no ratings of its own")
    macro = following("absent")
    macro["parameters"]["index_lead"] = None
    assert read(unrated.model(macro, "macro")).says("weak", "the series absent, which has no values")
    rates = "year,strong,fair,weak\n" + "".join(f"{2000 + n},0.1%,{1 + n % 3}%,{5 + 3 * (n % 3)}%\n" for n in range(12))
    unrated.post("/models/rates/versions", rates, 201)
    assert read(unrated.under("/models/rates")).says("weak", "was not fitted to the portfolio's ratings")
    assert not read(unrated.under("/models/rates")).says("weak", "read as percentages")

    short = loaded(api, random_events(2, days=200)).calibrated()
    assert read(short).says("weak", "No cohort has been followed")
    assert read(short).says("weak", "less than three years")

    pool = api.portfolio({"grades": ["live", "D"]}, period="quarter")
    counts = "".join(f"{2018 + n // 4}-Q{n % 4 + 1},live,400,{n % 5}\n" for n in range(12))
    pool.post("/counts", "period,grade,obligors,defaults\n" + counts)
    assert read(pool.calibrated(family="ttc")).says("note", "Counts do not say who is who")


def test_a_family_with_variations_shows_those_of_its_own_route(api, portfolio):
    api.post("/v1/series/report-index/ticks", TICKS)
    model = portfolio.model(market_model("month", "report-index"), "market")
    answer = model.get("/sensitivity")
    shown = read(model).table("Each parameter lowered and raised")
    for item in answer["items"]:
        change = item["raised"]["log_likelihood"] - answer["base"]["log_likelihood"]
        cell = shown[item["parameter"]]["raised: log-likelihood"]
        assert float(cell.replace("−", "-").replace(",", "")) == pytest.approx(change, abs=0.05)


def test_the_command_runs_the_backtest_if_its_key_may(processes, new_database, tmp_path):
    database = "--database-url", new_database()
    admin = "an-admin-key-of-enough-characters"
    server = processes.serve(*database, env={"CREDITCYCLE_ADMIN_KEY": admin})
    keys = {scope: run("keys", "create", scope, "--scope", scope, *database).stdout.strip() for scope in SCOPES}
    portfolio = loaded(Api(server.url).with_key(admin))
    writer = portfolio.with_key(keys["write"])
    eventually(lambda: writer.raw("GET").status_code == 200)
    writer.calibrated(family="ttc")
    assert read(portfolio.under("/models/m")).says("weak", "No second key approved this version. The key write both")
    portfolio.put("/models/m/protection", {"protected": True})
    writer.calibrated(family="trailing", options={"window": 4})
    assert read(portfolio.under("/models/m"), version=2).says("note", "has never been active")
    portfolio.put("/models/m/active", {"version": 2})

    def report(scope, *flags):
        arguments = "report", portfolio.id, "m", "--url", server.url, *flags
        done = run(*arguments, env={"CREDITCYCLE_KEY": keys[scope]}, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr

    assert "no backtest was run" in report("read")
    (file,) = tmp_path.glob(f"{portfolio.id}-m-v2-*.html")
    page = ReadPage(file.read_text())
    assert page.says("weak", "no backtest")
    assert page.says("good", "write stored it, and (environment) activated it")

    again = report("write").partition("add ")[2].split()
    assert "Scores, beside the baselines'" in ReadPage(file.read_text()).tables
    report("read", "--output", "again.html", *again)
    assert (tmp_path / "again.html").read_bytes() == file.read_bytes()
    report("write", "--output", "tables.xlsx")
    assert ["Scores, beside the baselines'"] in workbook_rows((tmp_path / "tables.xlsx").read_bytes())
    assert len(portfolio.all("/jobs", kind="backtest")) == 1


def test_pds_that_are_far_too_high_earn_no_praise_for_their_green_lights(api):
    portfolio = api.portfolio(period="year")
    rows = "".join(f"{year},weak,2000,5\n" for year in range(2015, 2018))
    portfolio.post("/counts", "period,grade,obligors,defaults\n" + rows)
    page = read(portfolio.model(YEARLY))
    assert page.says("weak", "clearly too high, which no light shows, in 3 of 3 years")
    assert not page.says("good", "red in none")


def test_daily_counts_have_a_report_without_yearly_tests(api):
    portfolio = api.portfolio(period="day")
    rows = "".join(f"2020-01-{day:02},weak,weak,99\n2020-01-{day:02},weak,D,1\n" for day in range(1, 20))
    portfolio.post("/counts", "period,from,to,count\n" + rows)
    page = read(portfolio.calibrated(family="ttc"))
    assert page.says("weak", "Counts by day do not add up to years")
    assert page.says("weak", "the ratings span less than three years")


def test_a_weekly_model_is_offered_its_backtest(portfolio):
    model = portfolio.calibrated("weekly", family="ttc", period="week")
    job = backtested(portfolio, model)
    assert job["id"] in read(model).text


@pytest.mark.parametrize("period", [Period.WEEK, Period.DAY])
def test_weekly_counts_and_those_of_working_days_are_offered_their_backtest(api, period):
    first, last = (period.number(to_day(day)) for day in (date(2020, 1, 6), date(2023, 3, 26)))
    labels = [period.label(n) for n in range(first, last + 1) if to_date(period.first_day(n)).weekday() < 5]
    rows = "".join(f"{label},weak,weak,999\n{label},weak,D,{n % 2}\n" for n, label in enumerate(labels))
    portfolio = api.portfolio(period=period)
    portfolio.post("/counts", "period,from,to,count\n" + rows)
    model = portfolio.calibrated(family="ttc")
    job = backtested(portfolio, model)
    assert f"They forecast {job['result']['periods']} {period}s" in read(model).text
