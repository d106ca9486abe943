"""What users of a running service wait for, beside another commit: a fit, the first answer after a write, a history."""

import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from app.ratings.matrices import with_diagonal
from app.ratings.periods import to_date
from app.ratings.scales import BUILT_IN
from benchmarks.measuring import Row, timed
from benchmarks.serving import other_commit, other_service, service
from tests.support.api import Api
from tests.support.lifetimes import as_csv, notched_matrix, simulated_history

_REAL_DATA = Path(__file__).parents[2] / "shared" / "data"
_TEN_YEARS = ",".join(f"{year}y" for year in range(1, 11))
_AUTO = {"options": {"index": "index"}}
_DAILY = {"family": "market_factor", "period": "day"}


def _files() -> tuple[bytes, bytes]:
    """Return Moody's histories and the S&P 500, or a simulation of their size where those are absent."""
    if _REAL_DATA.is_dir():
        return (_REAL_DATA / "moodys_histories.csv").read_bytes(), (_REAL_DATA / "sp500.csv").read_bytes()
    notched = BUILT_IN["notched"]
    calm = notched_matrix(len(notched.live))
    stressed = with_diagonal(calm * np.where(np.tri(notched.size), 0.5, 3), 1)
    history = simulated_history(([calm] * 36 + [stressed] * 10) * 3, 3500, scale=notched)
    days = pl.date_range(date(1970, 1, 1), to_date(history.through), eager=True)
    levels = 100 * np.exp(np.random.default_rng(1).normal(0, 0.01, len(days)).cumsum())
    return as_csv(history).encode(), pl.DataFrame({"time": days, "value": levels}).write_csv().encode()


@dataclass
class _Book:
    """A portfolio that can be sent one more day of ratings."""

    portfolio: Api
    through: date

    @classmethod
    def loaded(cls, api: Api, scale: str, ratings: bytes) -> "_Book":
        portfolio = api.portfolio(scale)
        portfolio.post("/events", ratings)
        return cls(portfolio, pl.read_csv(io.BytesIO(ratings), try_parse_dates=True)["date"].max())

    def post_a_day(self) -> None:
        self.through += timedelta(1)
        event = f"obligor,date,rating\nnew-{self.through},{self.through},B"
        self.portfolio.post("/events", event, through=str(self.through))

    def ten_years(self) -> None:
        self.portfolio.get("/models/auto/default-probabilities", horizons=_TEN_YEARS)

    def day_and_ten_years(self) -> None:
        self.post_a_day()
        self.ten_years()


def _race(work: str, books: Sequence[_Book], ask: Callable[[_Book], Any], rounds: int) -> Row:
    """Time a request in turn. A write comes before each, so no answer is cached, and the first round only warms."""

    def milliseconds(book: _Book) -> float:
        book.post_a_day()
        return 1000 * timed(lambda: ask(book))[0]

    ours, theirs = zip(*[[milliseconds(book) for book in books] for _ in range(rounds + 1)][1:], strict=True)
    return Row(f"{work}, beside {other_commit()}", ours, theirs, "ms", is_race=True)


def waits() -> Iterator[Row]:
    ratings, closes = _files()
    with service() as (ours, *_), other_service() as theirs:
        for api in (ours, theirs):
            api.post("/v1/series/index/ticks", closes)
        letter = [_Book.loaded(api, "letter", ratings) for api in (ours, theirs)]
        notched = [_Book.loaded(api, "notched", ratings) for api in (ours, theirs)]
        for book in letter:
            book.portfolio.calibrated("auto", **_AUTO)
            book.portfolio.calibrated("daily", **_DAILY)

        yield _race("fitting `auto`, notched", notched, lambda book: book.portfolio.calibrated("auto", **_AUTO), 3)
        yield _race("ten years of PDs from `auto`, notched, not cached", notched, _Book.ten_years, 7)
        yield _race("a day's event and then those PDs, by letter", letter, _Book.day_and_ten_years, 15)
        for name, words in (("auto", "`auto`"), ("daily", "a daily model")):

            def history(book: _Book, name: str = name) -> None:
                book.portfolio.all(f"/models/{name}/history", one_year=True)

            yield _race(f"the history of {words} with one-year PDs, by letter", letter, history, 3)
