"""The log posterior of a design's free parameters, with its gradient."""

import copy
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from app.core.arrays import Bools, Floats
from app.families.factor.dynamics import Dynamics, Start, dynamics_arrays
from app.families.factor.links import Arrays, Link
from app.families.factor.parts import Design, Part
from app.families.factor.responses import Observed, Response
from app.inference.laplace import Mode, find_mode, laplace_evidence
from app.inference.latent import Evidence, Path, grid_evidence
from app.inference.particles import particle_log_likelihood

_STEP = 1e-5


@dataclass(frozen=True)
class Sample:
    response: Response
    data: Floats
    covariates: Floats
    """[T, C]"""
    leads: Floats
    """[T] the standardised return that pushes each period; NaN where there is none."""
    imagined: Floats
    """[1, M] the prior's obligors, as the link's own data for a period in which all drivers are zero."""


class Objective:
    def __init__(
        self,
        link: Link,
        design: Design,
        dynamics: dict[str, Part],
        sample: Sample,
        strength: float,
        full: bool,
        on_grid: bool,
        starting_law: Start | None,
    ) -> None:
        """`dynamics` are the parts that move the factors. `strength` multiplies the normal priors' precision."""
        self.link = link
        self.design = design
        self.sample = sample
        self.full = full
        self.on_grid = on_grid
        self.starting_law = starting_law
        self.parts = design.parts | dynamics
        self.factors = len(dynamics["persistence"].labels)
        self.labels = [label for part in self.parts.values() for label in part.labels]
        self.part_of = np.array([name for name, part in self.parts.items() for _ in part.labels])
        self.start, self.scales, self.centre = map(self._gathered, ("start", "scale", "prior_mean"))
        self.bounds = np.column_stack([self._gathered("lower"), self._gathered("upper")])
        self.own_precision = strength / self._gathered("prior_sd") ** 2
        among = [
            np.zeros((0, len(part.labels))) if part.contrasts is None else part.contrasts
            for part in self.parts.values()
        ]
        self.precision = np.diag(self.own_precision) + strength * linalg.block_diag(*(rows.T @ rows for rows in among))
        self._of_dynamics: Bools = np.isin(self.part_of, list(dynamics))
        self._mode: Floats | None = None

    def arrays(self, vector: Floats, design: Design | None = None) -> tuple[Arrays, Floats, Arrays]:
        """The link's own arrays, its drivers' loadings, and the arrays of the dynamics, by this `design` or its own."""
        free = self._split(vector)
        return *(design or self.design).parameters(free), dynamics_arrays(free, self.full)

    def __call__(self, vector: Floats) -> tuple[float, Floats]:
        observed, path, intercepts = self._at(vector)
        evidence = self._evidence(observed, path)
        response = self.sample.response
        steps = evidence.steps
        no_loadings = np.zeros((len(intercepts), 0))
        scores = response.derivatives(observed.signals(steps, evidence.points), observed.data[steps], no_loadings)[1]
        scores = scores * evidence.weights[:, None]
        prior, prior_scores, _ = self.link.response.derivatives(intercepts[None], self.sample.imagined, no_loadings)
        by_intercept = scores.sum(axis=0) + prior_scores[0]
        by_loading = np.hstack([evidence.points, self.sample.covariates[steps]]).T @ scores

        def through_link(vectors: Floats) -> Floats:
            moved, loadings = self._signals(vectors)
            return np.asarray((moved - intercepts) @ by_intercept + np.tensordot(loadings, by_loading))

        def through_dynamics(vectors: Floats) -> Floats:
            return self._dynamics(vectors).expected_log_density(evidence, self.sample.leads)

        pull = self.precision @ (vector - self.centre)
        gradient = -pull
        gradient[~self._of_dynamics] += _slopes(through_link, vector, ~self._of_dynamics)
        if self.factors:
            gradient[self._of_dynamics] += _slopes(through_dynamics, vector, self._of_dynamics)
        return float(evidence.log_likelihood + prior[0] - (vector - self.centre) @ pull / 2), gradient

    def by_particles(self, vector: Floats, particles: int, seed: int) -> float:
        """The same value from the particle filter. One seed for all vectors keeps the surface smoother."""
        observed, path, intercepts = self._at(vector)
        value = particle_log_likelihood(observed, path, self.mode(vector), particles, np.random.default_rng(seed))
        prior = self.link.response.values(intercepts[None], self.sample.imagined)[0]
        return float(value + prior - (vector - self.centre) @ self.precision @ (vector - self.centre) / 2)

    def without_contrasts(self) -> "Objective":
        """Return the same objective without the prior that pulls groups' loadings towards each other."""
        apart = copy.copy(self)
        apart.precision = np.diag(self.own_precision)
        return apart

    def mode(self, vector: Floats) -> Mode:
        return self._find_mode(*self._at(vector)[:2])

    def _at(self, vector: Floats) -> tuple[Observed, Path, Floats]:
        intercepts, loadings = self._signals(vector)
        offsets = intercepts + self.sample.covariates @ loadings[self.factors :]
        observed = Observed(self.sample.response, self.sample.data, offsets, loadings[: self.factors].T)
        return observed, self._dynamics(vector).path(self.sample.leads), intercepts

    def _dynamics(self, vectors: Floats) -> Dynamics:
        return Dynamics.of(dynamics_arrays(self._split(vectors), self.full), self.starting_law)

    def _evidence(self, observed: Observed, path: Path) -> Evidence:
        if not self.factors:
            steps = np.arange(len(path.shifts))
            value = float(observed.values(steps, path.shifts).sum())
            return Evidence(value, steps, path.shifts, np.ones(len(steps)), path.shifts, path.noises)
        return (
            grid_evidence(observed, path)
            if self.on_grid
            else laplace_evidence(observed, self._find_mode(observed, path))
        )

    def _find_mode(self, observed: Observed, path: Path) -> Mode:
        mode = find_mode(observed, path, self._mode)
        if not mode.converged:  # The last mode can be a poor start after a long step of the parameters.
            mode = find_mode(observed, path)
        self._mode = mode.point if mode.converged else None
        return mode

    def _signals(self, vectors: Floats) -> tuple[Floats, Floats]:
        return self.link.signals(*self.design.parameters(self._split(vectors)), np.eye(self.factors))

    def _split(self, vectors: Floats) -> Arrays:
        edges = np.cumsum([len(part.labels) for part in self.parts.values()])[:-1]
        return dict(zip(self.parts, np.split(vectors, edges, axis=-1), strict=True))

    def _gathered(self, field: str) -> Floats:
        return np.concatenate(
            [np.broadcast_to(getattr(part, field), len(part.labels)) for part in self.parts.values()]
        ).astype(float)


def _slopes(function: Callable[[Floats], Floats], vector: Floats, which: Bools) -> Floats:
    """Central differences of a cheap and smooth map, all in one call."""
    steps = _STEP * np.eye(len(vector))[which]
    ahead, behind = np.split(function(vector + np.vstack([steps, -steps])), 2)
    return (ahead - behind) / (2 * _STEP)
