"""The engines beside other libraries, on the same data. Each comparison first checks that the answers agree."""

import contextlib
import io
import logging
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from scipy import special, stats

from app.families.ensemble.auto import Auto
from app.families.factor.links import link_named
from app.families.factor.model import Factor
from app.families.factor.responses import Gaussian, Observed
from app.families.market_factor.model import MarketFactor
from app.forecasting.fitting.version import checked_against, fit_version
from app.forecasting.served import ServedForecast
from app.inference.baum_welch import Chain, Sample, iterate
from app.inference.laplace import find_mode
from app.inference.restarts import threads
from app.intake.readers.sniffing import read_ratings
from app.modelling.calibration import Calibration
from app.modelling.filtering import fold
from app.ratings.history import History
from app.ratings.matrices import with_diagonal
from app.ratings.periods import Period, to_day
from app.ratings.scales import BUILT_IN
from app.service.operations import demo
from benchmarks.measuring import Row, in_turn
from benchmarks.papers.cousin_lelong_picard import SEVEN_REGIMES, SEVEN_SWITCHING
from tests.support.lifetimes import notched_matrix, simulated_history
from tests.support.models import LINKS, POPULATION, SCALE

LETTER = BUILT_IN["letter"]


def baum_welch() -> Iterator[Row]:
    import jax
    from dynamax.hidden_markov_model import MultinomialHMM
    from hmmlearn import hmm

    jax.config.update("jax_enable_x64", True)
    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    regimes, periods, starts, iterations, obligors, random = 7, 200, 1000, 20, 300, np.random.default_rng(0)
    path = [3]
    while len(path) < periods:
        path.append(random.choice(regimes, p=SEVEN_SWITCHING[path[-1]]))
    counts = random.multinomial(obligors, np.array(SEVEN_REGIMES)[path])
    pooled = counts.sum(axis=0) / (periods * obligors)
    # Starts that lie near the data, so that no regime is emptied; each library treats an empty one in its own way.
    matrices = (counts[random.integers(periods, size=(starts, regimes))] + 300 * pooled) / (obligors + 300)
    initial, switching = np.full(regimes, 1 / regimes), random.dirichlet(np.full(regimes, 5), (starts, regimes))

    sample = Sample(
        counts.reshape(periods, -1) * 1.0,
        np.zeros((periods, 0)),
        pooled.ravel(),
        np.arange(0, 10, 3),
        0.0,
        0.1 * regimes,
    )

    def ours() -> Any:
        chains = (
            Chain(initial, a, (b / pooled).reshape(regimes, -1)) for a, b in zip(switching, matrices, strict=True)
        )
        with ThreadPoolExecutor(threads()) as pool:
            fitted = pool.map(lambda chain: iterate(sample, chain, iterations, 0), chains)
            return np.array([chain.scales.reshape(-1, 3, 3) * pooled for chain in fitted])

    priors = {"initial_probs": 1.1, "transition_matrix": 1.1, "emission_prior": 1 + 1e-12}
    peer = MultinomialHMM(regimes, 3, 3, obligors, **{f"{name}_concentration": value for name, value in priors.items()})

    template, properties = peer.initialize(jax.random.key(0), initial_probs=initial)

    def one(switches: Any, emissions: Any) -> Any:
        start = template._replace(
            transitions=template.transitions._replace(transition_matrix=switches),
            emissions=template.emissions._replace(probs=emissions),
        )
        return peer.fit_em(start, properties, jax.numpy.asarray(counts, float), num_iters=iterations, verbose=False)[
            0
        ].emissions.probs

    mapped = jax.jit(jax.vmap(one))

    def by_hmmlearn() -> Any:
        fitted = []
        for switches, emissions in zip(switching, matrices, strict=True):
            # Three rows of equal size are one multinomial of nine cells, up to a constant.
            model = hmm.MultinomialHMM(
                regimes,
                3 * obligors,
                n_iter=iterations,
                tol=-np.inf,
                init_params="",
                startprob_prior=1.1,
                transmat_prior=1.1,
            )
            model.startprob_, model.transmat_, model.emissionprob_ = (
                initial,
                switches,
                emissions.reshape(regimes, -1) / 3,
            )
            fitted.append(3 * model.fit(counts.reshape(periods, -1)).emissionprob_.reshape(-1, 3, 3))
        return np.array(fitted)

    (own, *others), (answer, *answers) = in_turn(
        [ours, lambda: np.asarray(mapped(switching, matrices)), by_hmmlearn], 3
    )
    for name, theirs, other in zip(("dynamax", "hmmlearn"), others, answers, strict=True):
        assert np.abs(answer - other).max() < 1e-6, name
        yield Row(f"Baum–Welch, beside {name}", own, theirs, "ms", is_race=True)


def market_factor() -> Iterator[Row]:
    import particles
    from particles import distributions, state_space_models

    days, count, parameters = 1096, 10_000, demo.parameters()
    on_grid = MarketFactor(LETTER, Period.DAY, parameters)
    by_particles = MarketFactor(LETTER, Period.DAY, parameters, {"engine": "particles", "particles": count})
    seen = on_grid.simulate(np.array([20.0, 60, 150, 150, 60, 30, 10, 0]), days, np.random.default_rng(0))
    rates, loadings, index = np.maximum(on_grid.generator, 0), on_grid.loadings, on_grid.index
    assert index is not None
    distinct = np.unique(loadings[rates > 0])
    hazards = seen.exposure @ (rates[:, :, None] * (loadings[:, :, None] == distinct)).sum(axis=1)
    tilts, constants = (np.tensordot(seen.moves, each) for each in (loadings, np.log(rates + (rates == 0))))
    persistence, noise, gap = on_grid.dynamics.persistence, on_grid.dynamics.noise, Period.DAY.years
    sd = index.volatility * gap**0.5

    def log_likelihood(t: int, x: Any) -> Any:
        mean = (np.tanh(-index.sensitivity * x) - index.volatility**2 / 2) * gap
        of_index = -(((seen.index_return[t] - mean) / sd) ** 2) / 2 - np.log(sd * (2 * np.pi) ** 0.5)
        return constants[t] + tilts[t] * x - hazards[t] @ np.exp(distinct[:, None] * x) + of_index

    class Day(distributions.ProbDist):
        def __init__(self, t: int, x: Any) -> None:
            self.t, self.x = t, x

        def logpdf(self, _: Any) -> Any:
            return log_likelihood(self.t, self.x)

    class Declared(state_space_models.StateSpaceModel):
        def PX0(self) -> Any:
            return distributions.Normal(scale=on_grid.sd)

        def PX(self, t: int, before: Any) -> Any:
            return distributions.Normal(loc=persistence * before, scale=noise)

        def PY(self, t: int, before: Any, x: Any) -> Any:
            return Day(t, x)

    def peer() -> float:
        """As its manual does it, but branching at every step like the paper's filter."""
        model = state_space_models.Bootstrap(ssm=Declared(), data=range(days))
        run = particles.SMC(fk=model, N=count, resampling="systematic", ESSrmin=1, collect="off")
        run.run()
        return float(run.logLt)

    points = np.linspace(-8, 8, 1500) * on_grid.sd  # A plain, very fine grid gives the true value.
    moves = stats.norm.pdf(points, persistence * points[:, None], noise) * (points[1] - points[0])
    law, truth = special.softmax(-((points / on_grid.sd) ** 2) / 2), 0.0
    for t in range(days):
        law = law @ moves * np.exp(log_likelihood(t, points))
        truth, law = truth + np.log(law.sum()), law / law.sum()

    works = [lambda model=model: fold(model, seen).log_likelihood for model in (by_particles, on_grid)]  # type: ignore[misc]
    (own, gridded, theirs), answers = in_turn([*works, peer], 7)
    errors = np.abs(np.array(answers) - truth)
    assert errors.max() < 1 and errors[1] < 1e-6, errors
    yield Row("the market factor by particles, beside particles", own, theirs, "ms", is_race=True)
    accuracy = f"our log-likelihood errs by {errors[1]:.0e}, theirs by {errors[2]:.0e}"
    yield Row(f"the market factor on the grid, beside particles; {accuracy}", gridded, theirs, "ms", is_race=True)


def laplace() -> Iterator[Row]:
    from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

    model = Factor(SCALE, Period.MONTH, LINKS["two_factor_probit"] | {"link": "two_factor_probit"})
    response = link_named("two_factor_probit", SCALE.size).response

    def problem(periods: int) -> tuple[Observed, Any]:
        seen = model.simulate(POPULATION, periods, np.random.default_rng(0))
        data, offsets = response.data(seen.counts, seen.exposure), np.tile(model.intercepts, (periods, 1))
        return Observed(response, data, offsets, model.loadings.T), model.dynamics.path(np.full(periods, np.nan))

    (observed, path), longer = problem(150), problem(1500)
    # Seen with normal noise, the same nine series make Laplace's approximation exact, so the two can be compared.
    normal = replace(observed, response=Gaussian(), data=response.linearised(observed.data, observed.data.sum(axis=0)))
    series, precisions = np.split(normal.data, 2, axis=1)
    peer = KalmanFilter(series.shape[1], 2, design=observed.loadings, transition=path.transition, selection=np.eye(2))
    peer.bind(np.ascontiguousarray(series))
    peer["obs_intercept"], peer["state_cov"] = model.intercepts, model.dynamics.noise
    peer["obs_cov"] = np.eye(series.shape[1])[:, :, None] / precisions.T
    peer.initialize_known(np.zeros(2), path.noises[0])
    constant = stats.norm.logpdf(series, 0, precisions**-0.5).sum()
    assert abs(find_mode(normal, path).log_likelihood + constant - peer.loglike()) < 1e-6

    # A search starts each likelihood from the mode of the last, whose parameters were a little different.
    last = find_mode(replace(observed, loadings=1.001 * observed.loadings), path).point
    works = [lambda: find_mode(observed, path), lambda: find_mode(observed, path, last), lambda: find_mode(*longer)]
    (own, warm, long, theirs), _ = in_turn([*works, peer.loglike], 7, 21)
    yield Row("a Laplace likelihood, beside statsmodels", own, theirs, "ms", is_race=True)
    yield Row(
        "a Laplace likelihood within a fit, from the last mode, beside statsmodels", warm, theirs, "ms", is_race=True
    )
    yield Row("a Laplace likelihood over 1,500 periods, beside 150", long, own, "ms")


def cohorts() -> Iterator[Row]:
    import pandas as pd
    import transitionMatrix
    from transitionMatrix.estimators.cohort_estimator import CohortEstimator

    obligors, years, random = 10_000, 10, np.random.default_rng(0)
    grades = (
        random.integers(7, size=(obligors, 1)) + random.choice([-1, 0, 0, 0, 0, 1], (obligors, years)).cumsum(axis=1)
    ).clip(0, 6)
    table = {"obligor": np.repeat(np.arange(obligors), years), "rating": np.array(LETTER.grades)[grades.ravel()]}
    data = pl.DataFrame(table | {"date": [f"{2010 + n}-12-31" for n in range(years)] * obligors}).write_csv().encode()

    def ours() -> Any:
        events = read_ratings(data, {}, LETTER, None, date(2024, 1, 1)).rows.frame
        return (
            History.of_events(LETTER, events, to_day(date(2019, 12, 31))).whole_periods(Period.YEAR).counts[1:, :7, :7]
        )

    def peer() -> Any:
        rows = pd.read_csv(io.BytesIO(data), parse_dates=["date"])
        states = rows["rating"].map({grade: n for n, grade in enumerate(LETTER.live)})
        rows = pd.DataFrame({"ID": rows["obligor"], "Time": rows["date"].dt.year - 2010, "State": states})
        space = transitionMatrix.StateSpace([(str(n), grade) for n, grade in enumerate(LETTER.live)])
        estimator = CohortEstimator(
            states=space, cohort_bounds=list(range(years)), ci={"method": "goodman", "alpha": 0.05}
        )
        with contextlib.redirect_stdout(io.StringIO()):
            estimator.fit(rows)
        return np.array(estimator.count_set)

    (own, theirs), (answer, other) = in_turn([ours, peer], 5)
    other[-1, grades[-1, -2], grades[-1, -1]] -= 1  # It counts the file's last transition twice.
    assert (answer == other).all()
    yield Row("cohort counts from a file, beside transitionMatrix", own, theirs, "ms", is_race=True)


def grades() -> Iterator[Row]:
    """`auto` on the notched scale, beside the same events on the letter scale."""
    notched = BUILT_IN["notched"]
    calm = notched_matrix(len(notched.live))
    stressed = with_diagonal(calm * np.where(np.tri(notched.size), 0.5, 3), 1)
    on_notches = simulated_history(([calm] * 36 + [stressed] * 10) * 3, 5000, scale=notched)
    events = pl.concat(on_notches.event_slices())
    as_letters = pl.col("grade").replace({grade: LETTER.read(name) for grade, name in enumerate(notched.grades)})
    on_letters = History.of_events(LETTER, events.with_columns(as_letters), on_notches.through)

    def fit(history: History) -> Calibration:
        observations = history.whole_periods(Period.MONTH)
        cohorts = history.cohorts(observations)
        return checked_against(cohorts, fit_version(Auto, history.scale, observations, cohorts, {}))

    def ten_years(calibration: Calibration) -> Any:
        forecast = ServedForecast(calibration.model, calibration.states[max(calibration.states)])
        return forecast.matrices([Fraction(12 * years) for years in range(1, 11)])

    times, calibrations = in_turn([partial(fit, history) for history in (on_notches, on_letters)], rounds=3)
    yield Row("fitting `auto` on 22 grades, beside 8", *times, "ms")
    times, _ = in_turn([partial(ten_years, calibration) for calibration in calibrations], rounds=5)
    yield Row("ten years of PDs from `auto` on 22 grades, beside 8", *times, "ms")
