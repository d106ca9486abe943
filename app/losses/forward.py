"""The PDs that each grade will have at a later date, as a served curve implies them.

An obligor that defaults after a date has some grade on that date. So the served chance of default in each later month
is the matrix up to the date times the grades' forward PDs. Inverting the matrix would give negative PDs wherever the
curve is not a Markov chain's, as with a hidden state or hazard factors. The iteration of Richardson (1972) and Lucy
(1974) keeps them positive, and what it leaves unexplained is shared out for each opening grade, so that totals are
exact. L is the number of live grades, and U that of the months after the date.
"""

from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats
from app.forecasting.term_structure import TermStructure

_ITERATIONS = 200
_TINY = 1e-30


@dataclass(frozen=True)
class Forward:
    month: int
    """The date, in months from the start."""
    reached: Floats
    """[L, L] the served chance of each grade on that date, by opening grade."""
    served: Floats
    """[L, U] the served chance of default in each later month, by opening grade."""
    marginal: Floats
    """[L, U] the chance of default in each later month, by the grade on that date."""

    @classmethod
    def of(cls, structure: TermStructure, month: int, long_run: Floats) -> "Forward":
        """`structure` has a horizon for each month. The search starts from the `long_run` marginal PDs [R, months]."""
        reached = structure.matrices[month - 1, :-1, :-1] + _TINY
        served = structure.marginal[:-1, month:] + _TINY**2
        marginal = long_run[:-1, : served.shape[1]] + _TINY
        origins = (reached / reached.sum(axis=0)).T
        for _ in range(_ITERATIONS):
            marginal = np.maximum(marginal * (origins @ (served / (reached @ marginal))), _TINY**3)
        return cls(month, reached, served, marginal)

    def shares(self, opening_grade: int) -> Floats:
        """Return [L, U] the share of an opening grade's defaults in each month that had each grade on the date."""
        joint = self.reached[opening_grade, :, None] * self.marginal
        return np.asarray(joint / joint.sum(axis=0))

    def cumulative(self, opening_grade: int) -> Floats:
        """Return [L, U] the PDs of obligors of one opening grade, by their grade on the date."""
        correction = self.served[opening_grade] / (self.reached[opening_grade] @ self.marginal)
        return np.asarray(np.minimum((self.marginal * correction).cumsum(axis=1), 1))
