"""Keep an upload from making a second obligor of one that is stored in another spelling."""

from dataclasses import replace

import polars as pl
import sqlalchemy as sa

from app.intake.cells.ids import as_stored, likely_spellings
from app.intake.options import Rows
from app.ratings.counting import obligors_of
from app.store import derived
from app.store.portfolios import Portfolio

_FEW_OBLIGORS = 20_000  # Their ids are fetched and compared within some hundredths of a second.
_SPELLINGS_AN_ID = 10


def with_stored_spellings(connection: sa.Connection, portfolio: Portfolio, rows: Rows) -> Rows:
    """Give each new id the spelling of a stored one that looks the same, and warn of those that are only similar.

    A small upload to a large portfolio looks up only the likely spellings, so that its time does not grow with it.
    """
    if not portfolio.obligors:
        return rows
    sent = obligors_of(rows.frame)
    new = sent.filter(~sent.is_in(derived.stored_ids(connection, portfolio, sent).implode()))
    if not len(new):
        return rows
    compares_all = portfolio.obligors <= max(_FEW_OBLIGORS, _SPELLINGS_AN_ID * len(new))
    stored = derived.stored_ids(connection, portfolio, None if compares_all else likely_spellings(new))
    spellings, notices = as_stored(new, stored, sent)
    rows = replace(rows, notices=[*rows.notices, *notices])
    if not spellings:
        return rows
    respelled = pl.col("obligor").replace(spellings)
    priors = None if rows.undated_priors is None else rows.undated_priors.with_columns(respelled)
    return replace(rows, frame=rows.frame.with_columns(respelled).sort("obligor", "day"), undated_priors=priors)
