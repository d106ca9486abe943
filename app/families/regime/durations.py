"""Regimes whose chance of ending depends on their age, as a Markov chain on pairs of regime and age.

`hazards[k, a]` is the chance that regime k ends after its period a + 1. The last age stands for all later ones. The age
of the first regime is unknown, so every age starts equally likely.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from app.core.arrays import Floats
from app.core.progress import Progress
from app.families.regime.fitting import RegimeOptions, Regimes
from app.inference.baum_welch import fit_scales, log_likelihoods, log_prior
from app.inference.finite import posterior

MAX_STATES = 720
_FEWEST_AGES = 12
_SD_OF_SLOPE = 10.0
_MAX_LOG_ODDS = 14  # The bound keeps every length of spell possible.


@dataclass(frozen=True)
class Spells:
    """How long each of K regimes lasts, and which follows it."""

    hazards: Floats
    """[K, A] the chance of ending at each of A ages."""
    successors: Floats
    """[K, K] which regime follows, with a zero diagonal."""

    @classmethod
    def of(cls, hazards: Floats, switching: Floats) -> "Spells":
        """Take the successors from the cells of `switching` [K, K] that are off its diagonal."""
        leaving = switching * (1 - np.eye(len(switching)))
        return cls(hazards, leaving / np.maximum(leaving.sum(axis=1, keepdims=True), 1e-300))

    @property
    def ages(self) -> int:
        return int(self.hazards.shape[1])

    def start(self, initial: Floats) -> Floats:
        """Return the law [K · A] of regime and age, from the `initial` law [K] of the regime."""
        return np.repeat(initial / self.ages, self.ages)

    def chain(self) -> Floats:
        """Return the transition matrix [K · A, K · A] of the pairs of regime and age."""
        regimes, ages = self.hazards.shape
        regime, age = np.indices(self.hazards.shape)
        next_age = np.minimum(age + 1, ages - 1)
        moves = np.zeros((regimes, ages, regimes, ages))
        moves[:, :, :, 0] = self.hazards[:, :, None] * self.successors[:, None, :]
        moves[regime, age, regime, next_age] = 1 - self.hazards
        return moves.reshape(regimes * ages, -1)

    def remaining(self) -> Floats:
        """Return [K, A] the expected number of further periods of each regime at each age."""
        further = 1 / self.hazards[:, -1:] - 1 + np.zeros_like(self.hazards)
        for age in range(self.ages - 2, -1, -1):
            further[:, age] = (1 - self.hazards[:, age]) * (1 + further[:, age + 1])
        return further

    def hazards_at(self, leaving: Floats) -> Floats:
        """Return [K, A] hazards of the same shape, for regimes whose mean chances of ending are `leaving` [K]."""
        own_leaving = 1 / (1 + self.remaining()[:, 0])
        shifts = special.logit(leaving) - special.logit(own_leaving)
        return np.asarray(
            special.expit(np.clip(special.logit(self.hazards) + shifts[:, None], -_MAX_LOG_ODDS, _MAX_LOG_ODDS))
        )


def fit_spells(
    markov_fit: Regimes, options: RegimeOptions, ages: int | None, progress: Progress
) -> tuple[Regimes, Floats]:
    """Carry EM on from the Markov fit, with the log odds of ending linear in log age. Also return the hazards."""
    chain = markov_fit.chain
    sample = markov_fit.sample
    regimes = len(chain.initial)
    ending = (1 - np.diag(chain.switching)).clip(1e-6, 1 - 1e-6)
    if not ages:
        longest_spell = int(min(3 / ending.min(), len(sample.counts)))
        ages = max(longest_spell, _FEWEST_AGES)
    ages = min(ages, MAX_STATES // regimes)
    # Centred on the typical length, level and slope are nearly independent.
    log_ages = np.log(np.arange(1, ages + 1) * np.maximum(ending, 1 / ages)[:, None])
    # [K, 2] the level and the slope of each regime's log odds of ending.
    lines = np.column_stack([special.logit(ending), np.zeros(regimes)])
    spells = Spells.of(_hazards(lines, log_ages), chain.switching + 1e-12)
    pseudo_count = sample.pseudo_switches / regimes
    slope_precision = sample.pseudo_switches / _SD_OF_SLOPE**2

    last_iteration = chain.iterations + options.max_iterations
    chain = replace(chain, objective=-np.inf, converged=False)
    while not chain.converged and chain.iterations < last_iteration:
        progress(1)
        logs = np.repeat(log_likelihoods(sample, chain.scales), ages, axis=1)
        laws = posterior(spells.start(chain.initial), spells.chain(), logs)
        scales_prior = log_prior(sample._replace(pseudo_switches=0.0), chain)
        slopes_penalty = slope_precision * (lines[:, 1] ** 2).sum() / 2
        switches_prior = special.xlogy(pseudo_count, [*chain.initial, *spells.successors[np.eye(regimes) == 0]]).sum()
        objective = laws.log_likelihood + scales_prior - slopes_penalty + switches_prior

        # [K, A, K] the expected number of steps from each regime and age into each regime.
        flows = laws.switches.reshape(regimes, ages, regimes, ages).sum(axis=3)
        stayed = flows[np.arange(regimes), :, np.arange(regimes)]
        ended = flows.sum(axis=2) - stayed
        lines = np.array(
            [
                _fit_line(lines[k], log_ages[k], ended=ended[k], stayed=stayed[k], precision=slope_precision)
                for k in range(regimes)
            ]
        )
        spells = Spells.of(_hazards(lines, log_ages), flows.sum(axis=1) + pseudo_count + 1e-300)
        smoothed = laws.smoothed.reshape(-1, regimes, ages).sum(axis=2)
        chain = replace(
            chain,
            initial=(smoothed[0] + pseudo_count) / (1 + sample.pseudo_switches),
            scales=fit_scales(sample, smoothed),
            objective=objective,
            iterations=chain.iterations + 1,
            converged=bool(abs(objective - chain.objective) < options.tolerance),
        )

    # The diagonal is that of the Markov chain with the same mean lengths.
    leaving = 1 / (1 + spells.remaining()[:, :1])
    switching = leaving * spells.successors + (1 - leaving) * np.eye(regimes)
    return replace(markov_fit, chain=replace(chain, switching=switching)), spells.hazards


def _hazards(lines: Floats, log_ages: Floats) -> Floats:
    log_odds = lines[..., :1] + lines[..., 1:] * log_ages
    return np.asarray(special.expit(np.clip(log_odds, -_MAX_LOG_ODDS, _MAX_LOG_ODDS)))


def _fit_line(start: Floats, log_ages: Floats, *, ended: Floats, stayed: Floats, precision: float) -> Floats:
    """Fit one regime's level and slope, by logistic regression on the expected counts [A] at each age."""

    def loss(line: Floats) -> tuple[float, Floats]:
        level, slope = line
        log_odds = level + slope * log_ages
        residuals = (ended + stayed) * special.expit(log_odds) - ended
        value = ended @ np.logaddexp(0, -log_odds) + stayed @ np.logaddexp(0, log_odds) + precision * slope**2 / 2
        gradient = np.array([residuals.sum(), residuals @ log_ages + precision * slope])
        return float(value), gradient

    bounds = optimize.Bounds([-_MAX_LOG_ODDS, -5], [_MAX_LOG_ODDS, 40])
    return optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-12).x
