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
_EXTREME = 14  # The largest log odds, so that no length of spell is impossible.


@dataclass(frozen=True)
class Spells:
    hazards: Floats
    """[K, A]"""
    successors: Floats
    """[K, K] which regime follows, with a zero diagonal."""

    @classmethod
    def of(cls, hazards: Floats, switching: Floats) -> "Spells":
        leaving = switching * (1 - np.eye(len(switching)))
        return cls(hazards, leaving / np.maximum(leaving.sum(axis=1, keepdims=True), 1e-300))

    @property
    def ages(self) -> int:
        return int(self.hazards.shape[1])

    def start(self, initial: Floats) -> Floats:
        return np.repeat(initial / self.ages, self.ages)

    def chain(self) -> Floats:
        """[K · A, K · A]"""
        regimes, ages = self.hazards.shape
        moves, (regime, age) = np.zeros((regimes, ages, regimes, ages)), np.indices(self.hazards.shape)
        moves[:, :, :, 0] = self.hazards[:, :, None] * self.successors[:, None, :]
        moves[regime, age, regime, np.minimum(age + 1, ages - 1)] = 1 - self.hazards
        return moves.reshape(regimes * ages, -1)

    def remaining(self) -> Floats:
        """[K, A] the expected number of further periods."""
        further = 1 / self.hazards[:, -1:] - 1 + np.zeros_like(self.hazards)
        for age in range(self.ages - 2, -1, -1):
            further[:, age] = (1 - self.hazards[:, age]) * (1 + further[:, age + 1])
        return further


def fit_spells(found: Regimes, options: RegimeOptions, ages: int | None, progress: Progress) -> tuple[Regimes, Floats]:
    """Carry EM on from the Markov fit, with the log odds of ending linear in log age. Also return the hazards."""
    chain, sample = found.chain, found.sample
    regimes, ending = len(chain.initial), (1 - np.diag(chain.switching)).clip(1e-6, 1 - 1e-6)
    ages = min(ages or max(int(min(3 / ending.min(), len(sample.counts))), _FEWEST_AGES), MAX_STATES // regimes)
    # Centred on the typical length, level and slope are nearly independent.
    log_ages = np.log(np.arange(1, ages + 1) * np.maximum(ending, 1 / ages)[:, None])
    lines = np.column_stack([special.logit(ending), np.zeros(regimes)])
    pseudo, spells = sample.pseudo_switches / regimes, Spells.of(_hazards(lines, log_ages), chain.switching + 1e-12)
    precision = sample.pseudo_switches / _SD_OF_SLOPE**2
    chain = replace(chain, objective=-np.inf, converged=False)
    while not chain.converged and chain.iterations < found.chain.iterations + options.max_iterations:
        progress(1)
        logs = np.repeat(log_likelihoods(sample, chain.scales), ages, axis=1)
        laws = posterior(spells.start(chain.initial), spells.chain(), logs)
        objective = (
            laws.log_likelihood
            + log_prior(sample._replace(pseudo_switches=0.0), chain)
            - precision * (lines[:, 1] ** 2).sum() / 2
        )
        objective += special.xlogy(pseudo, [*chain.initial, *spells.successors[np.eye(regimes) == 0]]).sum()

        flows = laws.switches.reshape(regimes, ages, regimes, ages).sum(axis=3)
        stayed = flows[np.arange(regimes), :, np.arange(regimes)]
        lines = np.array(
            [
                _fit_line(*parts, precision)
                for parts in zip(lines, log_ages, flows.sum(axis=2) - stayed, stayed, strict=True)
            ]
        )
        spells = Spells.of(_hazards(lines, log_ages), flows.sum(axis=1) + pseudo + 1e-300)
        weights = laws.smoothed.reshape(-1, regimes, ages).sum(axis=2)
        chain = replace(
            chain,
            initial=(weights[0] + pseudo) / (1 + sample.pseudo_switches),
            scales=fit_scales(sample, weights),
            objective=objective,
            iterations=chain.iterations + 1,
            converged=bool(abs(objective - chain.objective) < options.tolerance),
        )
    # The diagonal is that of the Markov chain with the same mean lengths.
    leaving = 1 / (1 + spells.remaining()[:, :1])
    return replace(
        found, chain=replace(chain, switching=leaving * spells.successors + (1 - leaving) * np.eye(regimes))
    ), spells.hazards


def _hazards(lines: Floats, log_ages: Floats) -> Floats:
    return np.asarray(special.expit(np.clip(lines[..., :1] + lines[..., 1:] * log_ages, -_EXTREME, _EXTREME)))


def _fit_line(line: Floats, log_ages: Floats, ended: Floats, stayed: Floats, precision: float) -> Floats:
    """A logistic regression on expected counts."""

    def loss(tried: Floats) -> tuple[float, Floats]:
        odds = tried[0] + tried[1] * log_ages
        surprise = (ended + stayed) * special.expit(odds) - ended
        value = ended @ np.logaddexp(0, -odds) + stayed @ np.logaddexp(0, odds) + precision * tried[1] ** 2 / 2
        return float(value), np.array([surprise.sum(), surprise @ log_ages + precision * tried[1]])

    return optimize.minimize(
        loss, line, jac=True, method="L-BFGS-B", bounds=optimize.Bounds([-14, -5], [14, 40]), tol=1e-12
    ).x
