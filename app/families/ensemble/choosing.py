"""Choose an ensemble's members and weights by how they forecast the later part of the fitting range."""

from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from app.core.arrays import Floats, Ints
from app.core.errors import Invalid, Notice, plural
from app.core.progress import Progress, sub_progress
from app.core.schema import Json
from app.evaluation.walk_forward import walk_forward
from app.families.ensemble.members import Candidate
from app.forecasting.timeline import observed_year
from app.modelling.capabilities import with_fewer_paths
from app.modelling.likelihoods import SCORING_FLOOR
from app.ratings.covariates import Covariate
from app.ratings.feed import Inputs, select_inputs
from app.ratings.horizons import ONE_YEAR
from app.ratings.observations import Observations
from app.ratings.scales import Scale

_CUTS = (0.4, 0.6, 0.8, 1.0)
"""Shares of the periods with data. A fit up to each of these forecasts as far as the next."""
_FEWEST_PERIODS = 10
_FEWEST_MOVES = 50
_FEWEST_RETURNS = 4
_FEWEST_VOLATILITIES = 12
_LEAST_COVERED = 0.9
_LEAST_WEIGHT = 0.05
_YEAR_AHEAD_WEIGHT = 1
_SMOOTH = {"smooth_grades": True}
_SIMPLE = Candidate(family="ttc", options=_SMOOTH)
_REGIME_STARTS = 10
_FACTOR_PATHS = 256


@dataclass(frozen=True)
class Choice:
    members: list[Candidate]
    trial: list[Json]
    """Each candidate's two log scores over those of `ttc`, and its weight before the light ones were dropped."""
    notices: list[Notice]


class _Forecasts(NamedTuple):
    """A candidate's forecasts of the trial's periods, each from those before it."""

    next_period: Floats
    """[T, R, R]"""
    year_ahead: Floats
    """[N, L] the one-year PDs from the start of each period in which a year ahead is scored."""


class _Outcomes(NamedTuple):
    """N kinds of outcome that came about."""

    chances: Floats
    """[M, N] as each of M candidates forecast them."""
    counts: Floats

    @classmethod
    def of(cls, chances: Floats, counts: Floats) -> "_Outcomes":
        return cls(np.maximum(chances[:, counts > 0], SCORING_FLOOR), counts[counts > 0])

    @property
    def gains(self) -> Floats:
        """[M] each candidate's log score over that of the first."""
        return np.asarray(np.log(self.chances / self.chances[0]) @ self.counts)


def offered_inputs(index: str | None) -> Inputs:
    """What the candidates may read: the index's returns, and its volatility."""
    return Inputs(index, covariates=(Covariate(series=index, transform="volatility"),) if index else ())


def choose(scale: Scale, observations: Observations, index: str | None, progress: Progress) -> Choice:
    usable = np.flatnonzero(observations.counts.any(axis=(1, 2)))
    moves = int((observations.counts * (1 - np.eye(observations.size))).sum())
    if len(usable) < _FEWEST_PERIODS or moves < _FEWEST_MOVES:
        message = (
            f"{plural(len(usable), observations.period)} with {plural(moves, 'move')} cannot show "
            f"which model forecasts best, so ttc was fitted; a trial needs {_FEWEST_PERIODS} and {_FEWEST_MOVES}"
        )
        return Choice([_SIMPLE], [], [Notice("too_thin_to_choose", message)])
    cuts = [int(usable[round(share * len(usable)) - 1]) + 1 for share in _CUTS]
    notices = []
    if index and (observations.index_gap[: cuts[0]] > 0).sum() < _FEWEST_RETURNS:
        first_scored = observations.period.label(observations.first + cuts[0])
        message = f'"{index}" was left out: a trial needs its closes from before {first_scored}'
        notices.append(Notice("index_left_out", message))
    candidates = _candidates(observations, offered_inputs(None if notices else index), usable[usable < cuts[0]])
    scored = observations.between(observations.first + cuts[0], observations.first + cuts[-1] - 1)
    year_starts, year_outcomes = _years_ahead(scored)

    tried = []
    forecasts = []
    for n, candidate in enumerate(candidates):
        its_progress = sub_progress(progress, n / len(candidates), 1 / len(candidates))
        try:
            forecasts.append(
                _forecasts(candidate, scale, observations, offered_inputs(index), cuts, year_starts, its_progress)
            )
            tried.append(candidate)
        except Invalid as error:
            notices.append(Notice("candidate_left_out", f"{candidate.family} was left out: {error.detail}"))

    next_period = _Outcomes.of(np.array([each.next_period for each in forecasts]), scored.counts)
    pds = np.array([each.year_ahead for each in forecasts])
    year_ahead = _Outcomes.of(np.stack([pds, 1 - pds], axis=-1), year_outcomes)
    chances = np.hstack([next_period.chances, year_ahead.chances])
    weights = stack(chances, np.concatenate([next_period.counts, _YEAR_AHEAD_WEIGHT * year_ahead.counts])).tolist()
    trial = [
        {
            "family": candidate.family,
            "options": candidate.options,
            "log_score_gain": float(next_period.gains[n]),
            "year_ahead_gain": float(year_ahead.gains[n]),
            "weight": weights[n],
        }
        for n, candidate in enumerate(tried)
    ]
    kept = [(candidate, weight) for candidate, weight in zip(tried, weights, strict=True) if weight >= _LEAST_WEIGHT]
    total = sum(weight for _, weight in kept)
    return Choice([each.model_copy(update={"weight": weight / total}) for each, weight in kept], trial, notices)


def stack(chances: Floats, counts: Floats) -> Floats:
    """The weights whose mean of `chances` [M, N] best forecasts `counts` [N], given one imagined win for each model."""

    def loss(logits: Floats) -> tuple[float, Floats]:
        weights = special.softmax(logits)
        pooled = weights @ chances
        wins = weights * (chances @ (counts / pooled)) + 1
        gain = counts @ np.log(pooled / chances[0]) + special.log_softmax(logits).sum()
        return -float(gain), weights * wins.sum() - wins

    return np.asarray(special.softmax(optimize.minimize(loss, np.zeros(len(chances)), jac=True, method="BFGS").x))


def _candidates(observations: Observations, offered: Inputs, earliest: Ints) -> list[Candidate]:
    """`earliest` are the periods with data in the first fit."""
    # The logit reads cohorts, as the score does. Rates fitted to them would count a period's second moves twice.
    factor: Json = {} if observations.defaults_only else {"link": "logit", "drift": True, "fade": True}
    factor |= _SMOOTH | {"paths": _FACTOR_PATHS}
    if offered.index:
        factor["index"] = offered.index
        # A fit leaves out the ratings of periods that lack a covariate, so the volatility must be there nearly always.
        known = ~np.isnan(observations.covariates[:, 0, 0])
        if known[earliest].sum() >= _FEWEST_VOLATILITIES and known[observations.rated].mean() >= _LEAST_COVERED:
            factor["covariates"] = [each.model_dump(exclude_defaults=True) for each in offered.covariates]
    return [
        _SIMPLE,
        Candidate(family="trailing", options=_SMOOTH | {"fade": True}),
        Candidate(family="regime", options=_SMOOTH | {"starts": _REGIME_STARTS}),
        Candidate(family="factor", options=factor),
    ]


def _years_ahead(scored: Observations) -> tuple[list[int], Floats]:
    """Return the numbers of the periods from which a year ahead is scored, about four a year, and what came of them.

    That is [N, L, 2] each grade's defaults and survivors, weighted so that an obligor counts about once a year.
    """
    periods_a_year = round(1 / scored.period.years)
    spacing = max(periods_a_year // 4, 1)
    starts = []
    outcomes = []
    for position in range(0, len(scored) - periods_a_year + 1, spacing):
        if (matrix := observed_year(scored, scored.first + position - 1)) is not None:
            rates = np.nan_to_num(matrix[:-1, -1])
            starts.append(scored.first + position)
            outcomes.append(
                scored.counts[position, :-1].sum(axis=1, keepdims=True) * np.column_stack([rates, 1 - rates])
            )
    return starts, np.reshape(outcomes, (len(starts), scored.size - 1, 2)) * spacing / periods_a_year


def _forecasts(
    candidate: Candidate,
    scale: Scale,
    observations: Observations,
    offered: Inputs,
    cuts: list[int],
    year_starts: list[int],
    progress: Progress,
) -> _Forecasts:
    next_period = []
    year_ahead = []
    share = 1 / (len(cuts) - 1)
    for n, (start, end) in enumerate(pairwise(cuts)):
        eves = range(observations.first + start - 1, observations.first + end - 1)
        past = observations.between(observations.first, eves[0])
        model = with_fewer_paths(candidate.estimated(scale, past, offered, sub_progress(progress, n * share, share)))
        followed = select_inputs(observations.between(observations.first, eves[-1]), offered, model.inputs)
        for eve, served in walk_forward(model, followed, eves):
            next_period.append(served.matrices([Fraction(1)])[0])
            if eve + 1 in year_starts:
                year_ahead.append(served.pds(ONE_YEAR))
            progress((n + 1) * share)
    return _Forecasts(np.array(next_period), np.reshape(year_ahead, (len(year_starts), len(scale.live))))
