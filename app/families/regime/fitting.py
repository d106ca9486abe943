"""Calibrate regimes, and choose how many the data support."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from app.core.arrays import Floats, Ints
from app.core.errors import Notice, plural
from app.core.progress import Progress, sub_progress
from app.core.schema import Json
from app.families.regime.cells import Cells
from app.inference.baum_welch import Chain, Sample, log_likelihoods, log_prior
from app.inference.finite import posterior
from app.inference.restarts import Search, best_chain
from app.modelling.options import CommonOptions
from app.ratings.observations import Observations
from app.ratings.ttc_prior import DEFAULT_SHRINKAGE, Shrinkage

MAX_REGIMES = 20
_MOST_CHOSEN = 10
_MISSES_BEFORE_STOPPING = 2


class RegimeOptions(CommonOptions):
    regimes: Annotated[int, Field(ge=1, le=MAX_REGIMES)] | None = None
    """Unset, it is chosen from the data."""
    transitions: Literal["all", "adjacent"] | tuple[str, str] = "all"
    """The moves that depend on the regime: all, one-grade downgrades, or one pair such as ["B", "CCC"]."""
    shrinkage: Shrinkage = DEFAULT_SHRINKAGE
    starts: Annotated[int, Field(ge=1, le=100_000)] = 40
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    max_iterations: Annotated[int, Field(ge=1, le=1_000_000)] = 2000
    tolerance: Annotated[float, Field(gt=0)] = 1e-6
    """A start has converged when an iteration gains less than this, in nats."""


@dataclass(frozen=True)
class Regimes:
    chain: Chain
    sample: Sample
    diagnostics: Json
    notices: list[Notice]

    def by_stress(self, cells: Cells, observations: Observations, years: float) -> tuple[Ints, Json]:
        """The regimes from calm to stressed, and the fit's figures. The cells are rates or chances over `years`."""
        weights = observations.exposure.sum(axis=0) / observations.exposure.sum()
        downgrades = np.triu(cells.scaled(self.chain.scales), 1).sum(axis=2) @ weights / years
        order = np.argsort(downgrades, kind="stable")
        return order, self.diagnostics | {
            "converged": self.chain.converged,
            "iterations": self.chain.iterations,
            "regimes": len(order),
            "downgrade_rates": downgrades[order].tolist(),
        }


def fit_regimes(
    cells: Cells, observations: Observations, options: RegimeOptions, cohort: bool, progress: Progress
) -> Regimes:
    sample = cells.sample(observations, options.shrinkage, cohort)
    search = Search(options.starts, options.seed, options.max_iterations, options.tolerance)
    periods = int(observations.exposure.any(axis=1).sum())
    diagnostics: Json = {}
    notices = []
    if not len(sample.base):
        chain = Chain(np.ones(1), np.ones((1, 1)), np.ones((1, 0)), converged=True)
    elif options.regimes is None:
        chain, diagnostics["selection"] = _choose(sample, periods, search, progress)
    else:
        for count in range(min(options.regimes, periods), 0, -1):
            chain = best_chain(sample, count, search, progress)
            if _distinct(sample, chain):
                break
    count = len(chain.initial)
    if options.regimes is not None and count < options.regimes:
        message = f"the data support only {plural(count, 'regime')}, so that many were fitted, not {options.regimes}"
        notices.append(Notice("fewer_regimes", message))
    elif options.regimes is None and count == 1:
        notices.append(
            Notice("no_cycle", "the data show no cycle, so one regime was fitted: PDs are through the cycle")
        )
    return Regimes(chain, sample, diagnostics, notices)


def _choose(sample: Sample, periods: int, search: Search, progress: Progress) -> tuple[Chain, list[Json]]:
    """Add regimes until the criterion stops rising."""
    most = min(_MOST_CHOSEN, max(periods // 2, 1))
    tried: list[tuple[float, Chain]] = []
    for count in range(1, most + 1):
        # The work grows with the number of regimes.
        done = (count - 1) ** 2 / most**2
        share = (2 * count - 1) / most**2
        chain = best_chain(sample, count, search, sub_progress(progress, done, share))
        if not _distinct(sample, chain):
            break
        tried.append((_criterion(sample, chain), chain))
        if count - 1 - np.argmax([score for score, _ in tried]) >= _MISSES_BEFORE_STOPPING:
            break
    table = [{"regimes": len(chain.initial), "criterion": score - tried[0][0]} for score, chain in tried]
    return max(tried, key=lambda pair: pair[0])[1], table


def _criterion(sample: Sample, chain: Chain) -> float:
    """The log evidence, by Laplace's approximation: the fit, less what the data had to teach each parameter.

    A scale with n events behind it narrows its prior by √(1 + n / shrinkage). Counting every cell as a whole
    parameter, as BIC does, would charge for the many that the prior holds still.
    """
    states = len(chain.initial)
    regimes = posterior(chain.initial, chain.switching, log_likelihoods(sample, chain.scales))
    events: Floats = regimes.smoothed.T @ sample.counts
    if not sample.exposure.shape[1]:  # A multinomial block's largest category follows from the others.
        totals = events.sum(axis=0)
        edges = zip(sample.edges[:-1], sample.edges[1:], strict=True)
        events = np.delete(events, [low + totals[low:high].argmax() for low, high in edges], axis=1)
    if sample.shrinkage:
        pulled = log_prior(sample._replace(pseudo_switches=0.0), chain)
        scales = pulled - 0.5 * np.log1p(events / sample.shrinkage).sum()
    else:
        scales = -0.5 * events.size * np.log(len(sample.counts))
    switches = -0.5 * np.log1p(regimes.switches[~np.eye(states, dtype=bool)] * states).sum()
    return float(regimes.log_likelihood + scales + switches - (states - 1) * np.log(len(sample.counts)) / 2)


def _distinct(sample: Sample, chain: Chain) -> bool:
    """Every regime is visited, and no two explain the data alike."""
    logs = log_likelihoods(sample, chain.scales)
    visits = posterior(chain.initial, chain.switching, logs).smoothed.sum(axis=0)
    gaps = np.abs(logs[:, :, None] - logs[:, None, :]).sum(axis=0) + np.eye(len(visits))
    return bool(visits.min() >= 0.5 and gaps.min() >= 1)
