"""Read a million rows, now that every column is looked at, beside the release that ignored the unknown ones."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import polars as pl

from benchmarks.measuring import Row, in_turn
from benchmarks.serving import events, other_commit, other_service, service


def reading() -> Iterator[Row]:
    plain = events(100_000, 20, "letter")
    tables = {"three columns": plain, "seven harmless columns more": _with_harmless_columns(plain)}
    with service() as (api, *_), other_service() as other:
        for name, table in tables.items():
            data = table.write_csv().encode()
            previews = [partial(each.post, "/v1/files/preview", data) for each in (api, other)]
            (now, before), answers = in_turn(previews, rounds=9)
            assert [answer["added"] for answer in answers] == [table.height] * 2
            yield Row(f"reading a million events with {name}, beside {other_commit()}", now, before, "ms")


def _with_harmless_columns(table: pl.DataFrame) -> pl.DataFrame:
    random = np.random.default_rng(0)

    def drawn(*texts: str) -> pl.Series:
        return pl.Series(texts).gather(random.integers(len(texts), size=table.height))

    return table.with_columns(
        sector=drawn("Energy", "Retail", "Transport"),
        outlook=drawn("Stable", "Negative", "Positive"),
        action=drawn("Upgrade", "Downgrade", "Affirmation"),
        desk=drawn("North", "South", "East", "West"),
        checked=drawn("Y", "N"),
        turnover=random.integers(10**6, size=table.height),
        loaded_at=pl.col("date") + pl.duration(days=2),
    )
