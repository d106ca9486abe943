"""A simulated portfolio to try the service on. No row of it describes a real obligor."""

from datetime import date

import numpy as np
import polars as pl

from app.core.errors import Conflict, NotFound
from app.core.schema import Json
from app.families.market_factor.model import MarketFactor
from app.families.registry import DEFAULT_FAMILY, family_named
from app.forecasting.fitting.version import cohorts_to_fit, fit_version
from app.ratings.generators import generator_of
from app.ratings.matrices import kind_masks, with_diagonal
from app.ratings.periods import DAYS_A_YEAR, Period, to_date, to_day
from app.ratings.scales import BUILT_IN, WITHDRAWN
from app.ratings.simulation import simulate_events
from app.service.common.clock import today
from app.service.ledger import portfolios, uploads
from app.service.models import calibrations, versions
from app.service.series import ticks
from app.store import derived, jobs
from app.store import portfolios as stored_portfolios
from app.store.postgres.database import Database, taking_turns

PORTFOLIO = "demo"
SERIES = "demo-simulated-index"
MODELS = ("regime", "ttc", "market_factor")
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
_SENSITIVITY, _INDEX_VOLATILITY = 2.7142, 0.2291  # For TOPIX (Table 4).
# R&I saw few CCC obligors, and they defaulted less often than its B ones. The demo gives them twice B's rate.
_CCC_OVER_B = 2
_POPULATION = (150, 450, 1000, 1200, 700, 400, 100, 0)
_YEARS = 15
_RECESSIONS = ((4.0, 0.6, 0.65), (11.0, 0.45, 0.5))  # Peak in years from the start, width in years, height.
_EARLIER_CLOSES = 70
_SEED = 2012


def parameters() -> Json:
    """The `market_factor` model that the demo is simulated from, except that its factor follows a set path."""
    rates = np.array(_PUBLISHED) / 100
    rates[6, 7] = _CCC_OVER_B * rates[5, 7]
    return {
        "generator": generator_of(with_diagonal(rates, 1), "weighted").tolist(),
        "loadings": np.tensordot(_LOADINGS, kind_masks(len(rates)), 1).tolist(),
        "mean_reversion": 0.5,
        "volatility": 0.2,
        "index": {"series": SERIES, "sensitivity": _SENSITIVITY, "volatility": _INDEX_VOLATILITY},
    }


def simulate(through: date) -> tuple[bytes, bytes]:
    """Return the events and the ticks, as CSV."""
    scale = BUILT_IN["letter"]
    random = np.random.default_rng(_SEED)
    days = int(_YEARS * DAYS_A_YEAR)
    years = np.arange(days) / DAYS_A_YEAR
    first = to_day(through) - days
    opening = np.array(_POPULATION)
    bumps = [height * np.exp(-(((years - peak) / width) ** 2) / 2) for peak, width, height in _RECESSIONS]
    path = np.sum(bumps, axis=0) - np.sum(bumps) / days
    model = MarketFactor(scale, Period.DAY, parameters())
    events = simulate_events(model.forecaster.generators(path), first, opening, 0.04, random)
    ratings = pl.col("grade").replace_strict(dict(enumerate(scale.grades)) | {WITHDRAWN: "NR"})
    events = events.select("obligor", date=pl.col("day").cast(pl.Date), rating=ratings)
    returns = model.simulate_along(path, opening.astype(float), random).index_return
    # The closes begin before the ratings, so that the first months have a return and a volatility too.
    earlier_returns = random.normal(0, _INDEX_VOLATILITY / DAYS_A_YEAR**0.5, _EARLIER_CLOSES)
    levels = 1000 * np.exp(np.append(earlier_returns, returns).cumsum())
    dates = pl.Series(first + 1 + np.arange(-_EARLIER_CLOSES, days)).cast(pl.Date)
    ticks = pl.DataFrame({"time": dates, "value": levels.round(2)})
    return events.write_csv().encode(), ticks.filter(pl.col("time").dt.weekday() < 6).write_csv().encode()


def load(database: Database) -> None:
    """Add whatever of the demo is missing. What is there, changed or not, stays."""
    with taking_turns(database, "demo"):
        _complete(database)


def _complete(database: Database) -> None:
    try:
        portfolio = portfolios.get(database, PORTFOLIO)
    except NotFound:
        new = portfolios.NewPortfolio(id=PORTFOLIO, scale="letter", description=DESCRIPTION)
        portfolio = portfolios.create(database, new)
    if portfolio.description != DESCRIPTION:
        raise Conflict("portfolio_exists", f'a portfolio of yours is called "{PORTFOLIO}"; start without --demo')
    if portfolio.through is None:
        through = to_date(to_day(today()) - 1)
        events, levels = simulate(through)
        ticks.upload(database, SERIES, levels, ticks.TickUpload(kind="index"))
        uploads.upload_events(database, PORTFOLIO, events, uploads.EventUpload(through=through))
    for name in MODELS:
        try:
            versions.get(database, PORTFOLIO, name, 1)
        except NotFound:
            _add_model(database, name)
    _queue_default_model(database)


def _queue_default_model(database: Database) -> None:
    """Leave `auto` to a worker, since its fit would keep a new user waiting for the first forecast."""
    with database.read() as connection:
        portfolio = stored_portfolios.get(connection, PORTFOLIO)
        queue = jobs.load(connection, [portfolio.id])
    try:
        versions.get(database, PORTFOLIO, DEFAULT_FAMILY, 1)
    except NotFound:
        if not queue.queued and not queue.running:
            request = calibrations.CalibrationRequest(options={"index": SERIES})
            calibrations.submit(database, PORTFOLIO, DEFAULT_FAMILY, request)


def _add_model(database: Database, name: str) -> None:
    """Here and not in a worker, so that the demo also works without one."""
    if name == MarketFactor.name:  # Fitting fifteen years of days would keep a new user waiting.
        versions.put(
            database, PORTFOLIO, name, versions.NewVersion(family=name, period=Period.DAY, parameters=parameters())
        )
        return
    family = family_named(name)
    with database.write() as connection:
        portfolio = stored_portfolios.get(connection, PORTFOLIO)
        history = derived.history(connection, portfolio)
        observations = history.whole_periods(family.default_period)
        cohorts = cohorts_to_fit(family, {}, history, observations)
        fitted = fit_version(family, portfolio.scale, observations, cohorts, {})
        versions.add_version(connection, portfolio.id, name, fitted.model, fitted.fit, fitted.notices, activate=True)
