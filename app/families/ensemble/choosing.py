"""Choose an ensemble's members and weights by how they forecast the later part of the fitting range."""

from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

import numpy as np
from scipy import optimize, special

from app.core.arrays import Floats, Ints
from app.core.errors import Invalid, Notice, plural
from app.core.progress import Progress, sub_progress
from app.core.schema import Json
from app.evaluation.walk_forward import walk_forward
from app.families.ensemble.members import Candidate
from app.modelling.likelihoods import SCORING_FLOOR
from app.ratings.covariates import Covariate
from app.ratings.feed import Inputs, select_inputs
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
_SIMPLE = Candidate(family="ttc")


@dataclass(frozen=True)
class Choice:
    members: list[Candidate]
    trial: list[Json]
    """Each candidate's log score over that of `ttc`, and its weight before the light ones were dropped."""
    notices: list[Notice]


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
    notices, tried, forecasts = [], [], []
    if index and (observations.index_gap[: cuts[0]] > 0).sum() < _FEWEST_RETURNS:
        first_scored = observations.period.label(observations.first + cuts[0])
        message = f'"{index}" was left out: a trial needs its closes from before {first_scored}'
        notices.append(Notice("index_left_out", message))
    candidates = _candidates(observations, offered_inputs(None if notices else index), usable[usable < cuts[0]])
    for n, candidate in enumerate(candidates):
        piece_progress = sub_progress(progress, n / len(candidates), 1 / len(candidates))
        try:
            forecasts.append(_forecasts(candidate, scale, observations, offered_inputs(index), cuts, piece_progress))
            tried.append(candidate)
        except Invalid as error:
            notices.append(Notice("candidate_left_out", f"{candidate.family} was left out: {error.detail}"))
    counts = observations.counts[cuts[0] : cuts[-1]]
    chances = np.maximum(np.array(forecasts)[:, counts > 0], SCORING_FLOOR)
    weights, scores = stack(chances, counts[counts > 0]).tolist(), np.log(chances) @ counts[counts > 0]
    trial = [
        {"family": candidate.family, "options": candidate.options, "log_score_gain": gain, "weight": weight}
        for candidate, gain, weight in zip(tried, (scores - scores[0]).tolist(), weights, strict=True)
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
    factor: Json = {} if observations.defaults_only else {"link": "logit", "drift": True}
    if offered.index:
        factor["index"] = offered.index
        # A fit leaves out the ratings of periods that lack a covariate, so the volatility must be there nearly always.
        known = ~np.isnan(observations.covariates[:, 0, 0])
        if known[earliest].sum() >= _FEWEST_VOLATILITIES and known[observations.rated].mean() >= _LEAST_COVERED:
            factor["covariates"] = [each.model_dump(exclude_defaults=True) for each in offered.covariates]
    return [
        _SIMPLE,
        Candidate(family="trailing"),
        Candidate(family="regime"),
        Candidate(family="factor", options=factor),
    ]


def _forecasts(
    candidate: Candidate, scale: Scale, observations: Observations, offered: Inputs, cuts: list[int], progress: Progress
) -> Floats:
    """[T, R, R] for each period from the first cut to the last, from those before it."""
    forecasts = []
    share = 1 / (len(cuts) - 1)
    for n, (start, end) in enumerate(pairwise(cuts)):
        eves = range(observations.first + start - 1, observations.first + end - 1)
        past = observations.between(observations.first, eves[0])
        fit = candidate.fit(scale, past, offered, sub_progress(progress, n * share, share))
        model = candidate.family_type(scale, observations.period, fit.parameters, candidate.options)
        followed = select_inputs(observations.between(observations.first, eves[-1]), offered, model.inputs)
        for _, served in walk_forward(model, followed, eves):
            forecasts.append(served.matrices([Fraction(1)])[0])
            progress((n + 1) * share)
    return np.array(forecasts)
