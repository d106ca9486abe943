"""Choose the members of `auto`, their weights and their half-lives, by a trial on the fitting range."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.errors import Invalid, Notice, plural
from app.core.progress import Progress, sub_progress
from app.core.schema import Json
from app.families.ensemble.members import Candidate
from app.families.ensemble.trial import Result, Trial
from app.ratings.covariates import Covariate
from app.ratings.feed import Inputs
from app.ratings.observations import Observations
from app.ratings.scales import Scale

_CUTS = (0.4, 0.6, 0.8, 1.0)
"""Shares of the periods with data. A fit up to each of these forecasts as far as the next."""
_HALF_LIVES = (0.5, 1.5, 4.5)
"""In years. Data that cannot tell them apart get the middle one."""
_FEWEST_PERIODS = 10
_FEWEST_MOVES = 50
_FEWEST_RETURNS = 4
_FEWEST_VOLATILITIES = 12
_LEAST_COVERED = 0.9
_LEAST_WEIGHT = 0.1
_REGIME_STARTS = 10
_FACTOR_PATHS = 128
_SMOOTH = {"smooth_grades": True}
_SIMPLE = Candidate(family="ttc", options=_SMOOTH)

Variants = Sequence[Candidate]
"""One candidate, at each of the half-lives if it has one."""


@dataclass(frozen=True)
class Choice:
    members: list[Candidate]
    trial: list[Json]
    """Each candidate's two log scores over those of `ttc`, and its weight before the light ones were dropped."""
    notices: list[Notice]


def offered_inputs(index: str | None) -> Inputs:
    """Return what the candidates may read: the index's returns, and its volatility."""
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
    trial = Trial(scale, observations, offered_inputs(index), [observations.first + cut for cut in cuts])
    notices = []
    if index and (observations.index_gap[: cuts[0]] > 0).sum() < _FEWEST_RETURNS:
        first_scored = observations.period.label(trial.cuts[0])
        message = f'"{index}" was left out: a trial needs its closes from before {first_scored}'
        notices.append(Notice("index_left_out", message))
        index = None

    candidates = _candidates(observations, offered_inputs(index), earliest=usable[usable < cuts[0]])
    results = []
    for n, variants in enumerate(candidates):
        try:
            result = trial.run(variants, sub_progress(progress, n / len(candidates), 1 / len(candidates)))
            results.append((variants, result))
        except Invalid as error:
            notices.append(Notice("candidate_left_out", f"{variants[0].family} was left out: {error.detail}"))
    weighted, table = _weigh(trial, results)
    kept = [candidate for candidate in weighted if candidate.weight >= _LEAST_WEIGHT]
    total = sum(candidate.weight for candidate in kept)
    return Choice([each.model_copy(update={"weight": each.weight / total}) for each in kept], table, notices)


def _candidates(observations: Observations, offered: Inputs, earliest: Ints) -> list[Variants]:
    """`earliest` are the periods with data in the first fit."""
    factor: Json = {}
    if offered.index:
        factor["index"] = offered.index
        # A fit leaves out the ratings of periods that lack a covariate, so the volatility must be there nearly always.
        known = ~np.isnan(observations.covariates[:, 0, 0])
        if known[earliest].sum() >= _FEWEST_VOLATILITIES and known[observations.rated].mean() >= _LEAST_COVERED:
            factor["covariates"] = [each.model_dump(exclude_defaults=True) for each in offered.covariates]
    return [
        [_SIMPLE],
        _at_each_half_life("trailing", _SMOOTH),
        [Candidate(family="regime", options=_SMOOTH | {"starts": _REGIME_STARTS})],
        factor_variants(observations, factor),
    ]


def factor_variants(observations: Observations, series_options: Json) -> Variants:
    """Return the `factor` that suits the data, with these options for its series."""
    options = _SMOOTH | {"paths": _FACTOR_PATHS} | series_options
    if observations.defaults_only:
        return [Candidate(family="factor", options=options)]
    # The logit reads cohorts, as the score does. Rates fitted to them would count a period's second moves twice.
    return _at_each_half_life("factor", options | {"link": "logit", "drift": True})


def _at_each_half_life(family: str, options: Json) -> Variants:
    return [Candidate(family=family, options=options | {"half_life": years}) for years in _HALF_LIVES]


def _weigh(trial: Trial, results: Sequence[tuple[Variants, Result]]) -> tuple[list[Candidate], list[Json]]:
    """Return the candidates with their weights, and the trial's table. The first result is that of `ttc`."""
    by_candidate = [result for _, result in results]
    ttc_scores = trial.log_scores(by_candidate[0], np.ones(1))
    weighted = []
    table = []
    for (variants, result), weights in zip(results, trial.weights(by_candidate), strict=True):
        shares = weights / weights.sum()
        candidate = _merged(variants, shares).model_copy(update={"weight": float(weights.sum())})
        next_period, year_ahead = (trial.log_scores(result, shares) - ttc_scores).tolist()
        weighted.append(candidate)
        table.append(candidate.model_dump() | {"log_score_gain": next_period, "year_ahead_gain": year_ahead})
    return weighted, table


def _merged(variants: Variants, shares: Floats) -> Candidate:
    """Return one candidate in place of its variants, with the geometric mean of their half-lives."""
    if len(variants) == 1:
        return variants[0]
    half_life = float(np.exp(shares @ np.log([variant.options["half_life"] for variant in variants])))
    return variants[0].model_copy(update={"options": variants[0].options | {"half_life": half_life}})
