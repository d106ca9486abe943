"""A day's work: post its events and its close, and read fresh PDs."""

import json
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import polars as pl

from app.service.operations import demo
from benchmarks.measuring import Row
from benchmarks.serving import END, events, other_commit, other_service, service
from tests.support.api import Api

_TEN_YEARS = ",".join(f"{year}y" for year in range(1, 11))
_WEEKS = 6
_EVENTS_A_DAY = 100


@dataclass(frozen=True)
class Book:
    """A portfolio with a model `m`, which follows an index of the portfolio's name."""

    portfolio: Api
    obligors: Sequence[str]
    last_close: float
    moves_daily: bool = True

    def day(self, day: date, horizons: str, random: np.random.Generator) -> float:
        """Return the milliseconds that one day takes."""
        chosen = random.choice(len(self.obligors), _EVENTS_A_DAY, replace=False)
        rows = "obligor,date,rating\n" + "".join(f"{self.obligors[n]},{day},BB\n" for n in chosen)
        series = Api(self.portfolio.url, f"/v1/series/{self.portfolio.id}", self.portfolio.http)
        started = time.perf_counter()
        self.portfolio.post("/events", rows, through=str(day))
        series.post("/ticks", f"time,value\n{day},{self.last_close * (1 + random.normal() / 100):.2f}")
        answer = self.portfolio.get("/models/m/default-probabilities", horizons=horizons)
        assert answer["as_of"] == str(day) or not self.moves_daily
        return 1000 * (time.perf_counter() - started)


def _by_week(books: Sequence[Book], horizons: str) -> list[list[float]]:
    """Take the books through the same days in turn, and return each one's median day of each week."""
    random = np.random.default_rng(1)
    days = [END + timedelta(n + 1) for n in range(7 * _WEEKS)]
    times = np.array([[book.day(day, horizons, random) for book in books] for day in days])
    return np.median(times.T.reshape(len(books), _WEEKS, 7), axis=2).tolist()


def _sized(api: Api, obligors: int, years: int) -> Book:
    portfolio = api.portfolio("letter")
    days = pl.date_range(END - timedelta(365 * years), END, eager=True)
    levels = 100 * np.exp(np.random.default_rng(1).normal(0, 0.01, len(days)).cumsum())
    api.post(f"/v1/series/{portfolio.id}/ticks", pl.DataFrame({"time": days, "value": levels}).write_csv())
    portfolio.post("/events", events(obligors, years, "letter").write_csv(), through=str(END))
    return Book(portfolio, [f"obligor-{n:07}" for n in range(obligors)], levels[-1])


def _demo_with_auto(api: Api, moves_daily: bool = True) -> Book:
    ratings, closes = demo.simulate(END)
    portfolio = api.portfolio("letter")
    api.post(f"/v1/series/{portfolio.id}/ticks", closes)
    portfolio.post("/events", ratings, through=str(END))
    portfolio.calibrated(options={"index": portfolio.id})
    obligors = pl.read_csv(ratings)["obligor"].unique(maintain_order=True).to_list()
    return Book(portfolio, obligors, pl.read_csv(closes)["value"][-1], moves_daily)


def daily() -> Iterator[Row]:
    with service("--no-worker") as (api, *_):
        books = [_sized(api, 100_000, 20), _sized(api, 10_000, 2)]
        for book in books:
            parameters = demo.parameters()
            parameters["index"]["series"] = book.portfolio.id
            book.portfolio.model({"family": "market_factor", "period": "day", "parameters": parameters})
        large, small = _by_week(books, "1y")
    yield Row("a day of `market_factor`, beside a tenth of the history and obligors", large, small, "ms")


def daily_auto() -> Iterator[Row]:
    with service() as (api, *_), other_service() as other:
        ours = _demo_with_auto(api)
        theirs = _demo_with_auto(other, moves_daily=False)
        now, before = _by_week([ours, theirs], _TEN_YEARS)
        yield Row(f"a day of `auto` to ten years of PDs, beside {other_commit()}", now, before, "ms", is_race=True)

        fitted = ours.portfolio.raw("GET", "/models/m").text
        books = [_sized(api, 100_000, 20), _sized(api, 10_000, 2)]
        for book in books:
            book.portfolio.model(json.loads(fitted.replace(ours.portfolio.id, book.portfolio.id)))
        large, small = _by_week(books, _TEN_YEARS)
    yield Row("a day of `auto`, beside a tenth of the history and obligors", large, small, "ms")
