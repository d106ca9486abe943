import polars as pl
import pytest

from app.api.responses import to_csv
from app.service.risk.loss_schema import LossAnswer
from tests.support.histories import csv, random_events

LOANS = 2500
TERMS = {"lgd": 0.5, "maturity": 2, "discount_rate": 0.03, "paths": 100}


@pytest.fixture(scope="module")
def model(api):
    portfolio = api.portfolio()
    portfolio.post("/events", csv(random_events(7)))
    return portfolio.calibrated(family="ttc")


def book(last_loan):
    number = pl.int_range(LOANS)
    return pl.select(
        loan=pl.when(number == LOANS - 1).then(pl.lit(last_loan)).otherwise(number.cast(pl.String)),
        grade=pl.lit(pl.Series(["strong", "fair", "weak", "D"])).gather(number % 4),
        exposure=10.0 ** (number % 30 - 12) / 3,
    ).write_csv()


@pytest.mark.parametrize("last_loan", ["plain", "Société", '="exposures":[]}'])
def test_a_long_answer_comes_in_parts_with_the_bytes_of_a_whole_one(model, last_loan):
    as_json, as_csv = (
        model.raw("POST", "/losses", content=book(last_loan), params=TERMS, headers={"Accept": accept})
        for accept in ("application/json", "text/csv")
    )
    whole = LossAnswer.model_validate_json(as_json.content)
    assert [each.row for each in whole.exposures] == list(range(2, LOANS + 2))
    assert whole.exposures[-1].loan == last_loan
    assert as_json.content == whole.model_dump_json(by_alias=True).encode()
    assert as_csv.content == to_csv(whole.records()).encode()
    assert as_csv.headers["content-type"] == "text/csv; charset=utf-8"
    assert as_csv.headers["creditcycle-version"] == "1"
    assert as_json.headers.get("transfer-encoding") == as_csv.headers.get("transfer-encoding") == "chunked"
