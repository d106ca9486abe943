"""A simulated portfolio to try the service on. No row of it describes a real obligor."""

from datetime import date

import numpy as np
import polars as pl

from app.arrays import Floats
from app.errors import Conflict, NotFound
from app.families.calibration import calibrate
from app.families.registry import family_named
from app.ratings.matrices import kind_masks, with_diagonal
from app.ratings.periods import DAYS_A_YEAR, to_date, to_day
from app.ratings.scales import BUILT_IN, WITHDRAWN
from app.ratings.simulation import simulate_events
from app.service import models, portfolios, uploads
from app.service.wire import today
from app.store import derived
from app.store import portfolios as stored_portfolios
from app.store.database import Database

PORTFOLIO = "demo"
MODELS = ("regime", "ttc")
DESCRIPTION = "Simulated data, from R&I's published 2012 transition matrix and two invented recessions"

# R&I's one-year matrix for 1978 to 2011, in percent and without its diagonal (Nakagawa and Takada, 2014, Table 1).
_PUBLISHED = [
    [0, 9.0314, 0, 0, 0, 0, 0, 0],
    [0.8859, 0, 5.1107, 0.0681, 0, 0, 0, 0],
    [0.0145, 1.8317, 0, 3.8959, 0.1454, 0, 0, 0.0581],
    [0, 0.0286, 3.6582, 0, 2.7151, 0.0429, 0, 0.1286],
    [0, 0, 0.2558, 7.9284, 0, 2.5575, 0.1279, 2.5575],
    [0, 0, 0, 0.7634, 9.9237, 0, 0.7634, 11.4504],
    [0, 0, 0, 0, 0, 4.7619, 0, 7.1429],
    [0, 0, 0, 0, 0, 0, 0, 0],
]
# The factor's loadings on downgrades, upgrades and defaults; the last is that of BB (the same paper, Table 3).
_LOADINGS = (2.3673, -4.0739, 3.3367)
# R&I saw few CCC obligors, and they defaulted less often than its B ones. The demo gives them twice B's rate.
_CCC_OVER_B = 2
_POPULATION = (150, 450, 1000, 1200, 700, 400, 100, 0)
_YEARS = 15
_RECESSIONS = ((4.0, 0.6, 0.65), (11.0, 0.45, 0.5))  # Peak in years from the start, width in years, height.
_SEED = 2012


def factor_path(days: int) -> Floats:
    years = np.arange(days) / DAYS_A_YEAR
    bumps = sum(height * np.exp(-(((years - peak) / width) ** 2) / 2) for peak, width, height in _RECESSIONS)
    return np.asarray(bumps - 0.1)


def events_csv(through: date) -> bytes:
    scale, days = BUILT_IN["letter"], int(_YEARS * DAYS_A_YEAR)
    rates = np.array(_PUBLISHED) / 100
    rates[6, 7] = _CCC_OVER_B * rates[5, 7]
    loadings = np.tensordot(_LOADINGS, kind_masks(scale.size), 1)
    generators = with_diagonal(rates * np.exp(factor_path(days)[:, None, None] * loadings), 0)
    events = simulate_events(
        generators, to_day(through) - days, np.array(_POPULATION), 0.04, np.random.default_rng(_SEED)
    )
    ratings = pl.col("grade").replace_strict(dict(enumerate(scale.grades)) | {WITHDRAWN: "NR"})
    return events.select("obligor", date=pl.col("day").cast(pl.Date), rating=ratings).write_csv().encode()


def load(database: Database) -> None:
    """Add whatever of the demo is missing. What is there, changed or not, stays."""
    try:
        found = portfolios.get(database, PORTFOLIO)
    except NotFound:
        found = portfolios.create(
            database, portfolios.NewPortfolio(id=PORTFOLIO, scale="letter", description=DESCRIPTION)
        )
    if found.description != DESCRIPTION:
        raise Conflict("portfolio_exists", f'a portfolio of yours is called "{PORTFOLIO}"; start without --demo')
    if found.through is None:
        through = to_date(to_day(today()) - 1)
        uploads.upload_events(database, PORTFOLIO, events_csv(through), uploads.EventUpload(through=through))
    for name in MODELS:
        try:
            models.get(database, PORTFOLIO, name, 1)
        except NotFound:
            _calibrate(database, name)


def _calibrate(database: Database, name: str) -> None:
    """Here and not in a worker, so that the demo also works without one."""
    family = family_named(name)
    with database.write() as connection:
        portfolio = stored_portfolios.lock(connection, PORTFOLIO)
        seen = derived.history(connection, portfolio).whole_periods(family.default_period)
        found = calibrate(family, portfolio.scale, seen, {})
        models.add_version(connection, portfolio, name, found.model, found.fit, found.notices, activate=True)
