"""How forecasts compare with what happened, and with each other."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from app.core.arrays import Floats
from app.core.schema import Strict
from app.modelling.likelihoods import SCORING_FLOOR
from app.ratings.horizons import ONE_YEAR
from app.ratings.observations import Observations

_FEWEST_INDEPENDENT = 4
_NOISE = 0.05


class Difference(Strict):
    """A Diebold-Mariano test. Its figures are null with too few periods, or if the losses never differ."""

    difference: float
    """The first model's score less the second's."""
    standard_error: float | None
    p_value: float | None
    """Two-sided."""
    beyond_noise: bool | None
    """The p-value is below 0.05."""


@dataclass(frozen=True)
class ForecastErrors:
    """A forecaster's losses by period. Periods with nobody in them are left out."""

    observations: Observations
    forecasts: Floats
    """[T, 2, R, R] over each period, and over the year from its start if it opens a month."""

    @cached_property
    def sizes(self) -> Floats:
        """[T, R] the cohorts."""
        return np.asarray(self.observations.counts.sum(axis=2))

    @cached_property
    def expected(self) -> Floats:
        """[T, R, R] the forecast counts."""
        return np.asarray(self.sizes[:, :, None] * self.forecasts[:, 0])

    @property
    def year(self) -> int:
        return round(ONE_YEAR.steps(self.observations.period))

    def log(self) -> Floats:
        losses = -(self.observations.counts * np.log(np.maximum(self.forecasts[:, 0], SCORING_FLOOR))).sum(axis=(1, 2))
        return np.asarray(losses[self.sizes.any(axis=1)])

    def downgrade(self) -> Floats:
        return self._squared_share(np.triu(self.observations.counts - self.expected, 1).sum(axis=(1, 2)), self.sizes)

    def pd(self) -> Floats:
        """Only of periods that open a month, and whose whole following year was observed."""
        if len(self.observations) < self.year:
            return np.zeros(0)
        defaults = sliding_window_view(self.observations.counts[:, :-1, -1].sum(axis=1), self.year).sum(axis=1)
        observed = np.flatnonzero(sliding_window_view(self.observations.rated, self.year).all(axis=1)).tolist()
        whole = [t for t in observed if self.observations.period.opens_a_month(self.observations.first + t)]
        expected = (self.sizes * self.forecasts[:, 1, :, -1]).sum(axis=1)
        return self._squared_share(defaults[whole] - expected[whole], self.sizes[whole])

    def by_transition(self) -> Floats:
        """[R - 1, R] the summed squared errors of each cell's frequency."""
        errors = (self.observations.counts - self.expected) / np.maximum(self.sizes, 1)[:, :, None]
        return np.asarray((errors**2).sum(axis=0)[:-1])

    def brier(self) -> float:
        """The mean over obligors and periods of the squared errors, summed over the grades that they could end in."""
        chances = self.forecasts[:, 0]
        each = 1 - 2 * chances + (chances**2).sum(axis=2, keepdims=True)
        return float((self.observations.counts * each).sum() / self.sizes.sum())

    def default_brier(self) -> float:
        pds = self.forecasts[:, 0, :, -1]
        defaults = self.observations.counts[:, :, -1]
        return float((defaults * (1 - pds) ** 2 + (self.sizes - defaults) * pds**2).sum() / self.sizes.sum())

    @staticmethod
    def _squared_share(errors: Floats, sizes: Floats) -> Floats:
        total = sizes.sum(axis=1)
        return np.asarray((errors[total > 0] / total[total > 0]) ** 2)


def r_squared(losses: Floats, reference: Floats) -> float | None:
    return float(1 - losses.sum() / reference.sum()) if reference.sum() > 0 else None


def difference(gains: Floats, overlap: int = 1) -> Difference:
    """Test the sum of `gains`, each of which shares its outcome with `overlap` - 1 neighbours on either side.

    The variance is Newey and West's. Few independent periods make it noisy, so the law is Student's, with the degrees
    of freedom of a Bartlett window: 1.5 times the periods over its width.
    """
    count = len(gains)
    total = float(gains.sum())
    if count < _FEWEST_INDEPENDENT * overlap or np.ptp(gains) == 0:
        return Difference(difference=total, standard_error=None, p_value=None, beyond_noise=None)
    width = max(3 * overlap, round(1.3 * count**0.5))
    centred = gains - gains.mean()
    covariances = np.correlate(centred, centred, "full")
    weights = np.maximum(1 - np.abs(np.arange(1 - count, count)) / width, 0)
    # Centring takes this share out of the estimate.
    lost = width / count - (width / count) ** 2 / 3
    error = float(np.sqrt(weights @ covariances / (1 - lost)))
    p_value = float(2 * special.stdtr(1.5 * count / width, -abs(total) / error))
    return Difference(difference=total, standard_error=error, p_value=p_value, beyond_noise=p_value < _NOISE)
