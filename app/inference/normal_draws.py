"""Draw parameters about a maximum, from Laplace's approximation to their posterior."""

import numpy as np

from app.core.arrays import Bools, Floats
from app.inference.maximise import Maximum

_FEWEST_EVENTS = 5
"""With fewer, the posterior of a log rate is too skewed for a normal law."""
_AT_BOUND = 2e-3  # In rough standard errors.


class NormalDraws:
    """Draws of P parameters, without the noise that counting events gives to some of them.

    Those are the logarithms of rates, whose rough standard error is one over the root of their events. The caller
    draws that noise from its exact law. What is left here is what the hidden state and the other parameters add.
    """

    def __init__(self, maximum: Maximum, scales: Floats, bounds: Floats, is_log_rate: Bools) -> None:
        """`scales` [P] and `bounds` [P, 2] are those that the maximum was found with."""
        self._point = maximum.point
        self._scales = scales
        self._bounds = bounds
        covariance = maximum.covariance / np.outer(scales, scales)
        is_thin = is_log_rate & (scales**-2 < _FEWEST_EVENTS)
        of_others = covariance[np.ix_(~is_thin, ~is_thin)]
        variances, directions = np.linalg.eigh(of_others - np.diag(is_log_rate[~is_thin].astype(float)))
        root = directions * np.sqrt(np.maximum(variances, 0))
        self._root = np.zeros((len(scales), len(root)))
        self._root[~is_thin] = root
        # A thin rate only follows the others.
        self._root[is_thin] = covariance[np.ix_(is_thin, ~is_thin)] @ np.linalg.pinv(of_others, hermitian=True) @ root

        # A parameter at a bound has no curvature, so it leaves the bound by its rough standard error.
        is_at_lower, is_at_upper = (np.abs(bounds - self._point[:, None]) < _AT_BOUND * scales[:, None]).T
        self._inwards = np.where(is_log_rate, 0, is_at_lower.astype(float) - is_at_upper)

    def draw(self, random: np.random.Generator, stretch: float) -> Floats:
        """Return a draw [P], with its distance from the maximum multiplied by `stretch`."""
        steps = self._root @ random.standard_normal(self._root.shape[1])
        steps += self._inwards * np.abs(random.standard_normal(len(steps)))
        return np.asarray(np.clip(self._point + stretch * self._scales * steps, *self._bounds.T))
