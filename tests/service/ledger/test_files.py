import csv
import gzip
import io

import numpy as np
import pytest

from tests.support.models import EXAMPLES
from tests.support.saving import as_workbook

SNAPSHOTS = {"2020-12-31": "a b c", "2021-12-31": "a d", "2022-12-31": "b d"}


def snapshots(*days):
    return "obligor,date,rating\n" + "".join(f"{id},{day},fair\n" for day in days for id in SNAPSHOTS[day].split())


def held(portfolio):
    return {(e["obligor"], e["date"], e["rating"]) for e in portfolio.all("/events") if e["status"] == "current"}


def test_snapshots_one_at_a_time_equal_one_file(api):
    whole, parts = api.portfolio(), api.portfolio()
    assert whole.post("/events", snapshots(*SNAPSHOTS), missing="withdrawn")["added"] == 10
    for day in SNAPSHOTS:
        parts.post("/events", snapshots(day), missing="withdrawn")
    assert held(parts) == held(whole) >= {("b", "2021-12-31", "NR"), ("a", "2022-12-31", "NR")}
    again = parts.post("/events", snapshots("2021-12-31"), missing="withdrawn")
    assert (again["added"], again["unchanged"], again["corrected"]) == (0, 4, 0)
    parts.post("/events", "obligor,date,rating\na,2021-12-31,fair", missing="withdrawn")
    assert ("d", "2021-12-31", "NR") in held(parts)


def test_a_dry_run_says_how_a_file_was_read(api):
    portfolio, data = api.portfolio("letter"), "Export\nIssuer;Rating Date;Grade\nSociété;13.02.2020;Baa1 *-\n"
    packed = gzip.compress(data.encode("cp1252"))
    dry = portfolio.post("/events", packed, dry_run=True)
    assert {name: value for name, value in dry["reading"].items() if value} == {
        **{"format": "csv", "compression": "gzip", "encoding": "cp1252", "separator": ";", "header_row": 2},
        **{"layout": "long", "date_format": "DD/MM/YYYY", "grades": {"Baa1 *-": "BBB"}, "rows": 1},
        "columns": {"obligor": "Issuer", "date": "Rating Date", "rating": "Grade"},
    }
    assert portfolio.all("/events") == []
    assert portfolio.post("/events", packed)["reading"] == dry["reading"]


def test_our_csv_is_safe_in_excel_and_reads_back(api):
    ids, first, second = ["=1+1", "'=x", "-a", "@b", "Société"], api.portfolio(), api.portfolio()
    first.post("/events", {"events": [{"obligor": id, "date": "2020-01-01", "rating": "fair"} for id in ids]})
    written = first.raw("GET", "/events", headers={"Accept": "text/csv"}).content
    assert written.startswith(b"\xef\xbb\xbf")
    cells = {row["obligor"] for row in csv.DictReader(io.StringIO(written.decode("utf-8-sig")))}
    assert cells == {"'=1+1", "''=x", "'-a", "'@b", "Société"}
    second.post("/events", written, rating="rating")
    assert held(second) == held(first)


@pytest.mark.parametrize(
    "data",
    [
        "from,A,B,D\nA,0.9,0.08,0.02\nB,0.1,0.7,0.2\nD,0,0,1",
        "%;NR;D;B;A\nB;50,0;10;35;5\nA;0;2;8;90",
        ",A,B,D\nA,45,4,1\nB,3,21,6",
        as_workbook({"Matrix": [["One year"], [], ["", "A", "B", "D"], ["A", 0.9, 0.08, 0.02], ["B", 0.1, 0.7, 0.2]]}),
    ],
    ids=["fractions", "percent", "counts", "workbook"],
)
def test_a_published_matrix_as_a_file(api, data):
    matrix = np.array([[0.9, 0.08, 0.02], [0.1, 0.7, 0.2], [0, 0, 1]])
    answer = api.post("/v1/matrices/transition", data, horizon="2y")
    assert (answer["grades"], answer["reading"]["layout"]) == (["A", "B", "D"], "square")
    np.testing.assert_allclose(answer["matrix"], matrix @ matrix)
    assert api.post("/v1/matrices/generator", data, method="diagonal")["error"] < 1e-12
    merged = api.post("/v1/matrices/merge", data, into=["live", "live", "D"], weights=[1, 1])
    np.testing.assert_allclose(merged["matrix"], [[0.89, 0.11], [0, 1]])


def test_too_many_grades_and_too_deep_json(api):
    many = {"id": "many", "scale": {"grades": list(map(str, range(41)))}}
    assert "CREDITCYCLE_MAX_GRADES" in api.post("/v1/portfolios", many, 413)["detail"]
    portfolio = api.portfolio()
    portfolio.model(EXAMPLES["ttc"])
    for path in ("/events", "/models/m/losses"):
        assert "nested" in portfolio.post(path, '{"a":' * 100_000, 413)["detail"]


def test_a_day_s_actions_need_their_prior_ratings_in_the_portfolio(api):
    p = api.portfolio()
    actions = "issuer,date,previous rating,rating\na,2021-03-15,fair,D\n"
    problem = p.post("/events", actions, 422)
    assert (problem["code"], problem["errors"][0]["column"]) == ("unexplained_column", "previous rating")
    assert p.post("/events", actions, ignore="previous rating", dry_run=True)["added"] == 1
    p.post("/events", snapshots("2020-12-31"))
    assert p.post("/events", actions)["reading"]["columns"]["prior_rating"] == "previous rating"
    assert ("a", "2021-03-15", "D") in held(p)


def test_exits_that_other_columns_tell_of_are_stored_and_can_be_sent_again(api):
    p = api.portfolio()
    spells = "obligor,from,to,rating,gone\na,2020-01-15,2020-06-15,fair,\nb,2020-01-15,,weak,2021-02-15\n"
    assert p.post("/events", spells, columns="default:gone")["added"] == 4
    assert held(p) >= {("a", "2020-06-15", "NR"), ("b", "2021-02-15", "D")}
    again = p.post("/events", spells, columns="default:gone")
    assert (again["added"], again["unchanged"], again["corrected"]) == (0, 4, 0)


def test_a_new_scale_that_ends_in_an_exit_is_refused(api):
    grades = ["BB", "B", "D", "Prepaid"]
    assert "withdrawn" in api.post("/v1/portfolios", {"id": "exits", "scale": {"grades": grades}}, 422)["detail"]
    preview = api.post("/v1/files/preview", "obligor,date,rating\na,2020-01-01,B\n", scale=",".join(grades))
    assert preview["problem"]["code"] == "invalid_scale"
