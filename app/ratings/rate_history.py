"""Default rates by period and grade that come without numbers of obligors, and the cycle that they show."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from app.core.arrays import Bools, Floats
from app.core.errors import Invalid
from app.inference.censored import Censored, FactorFit, fit_factor
from app.ratings.periods import Period

_FEWEST_RATES = 3
_FEWEST_PERIODS = 8


@dataclass(frozen=True)
class RateHistory:
    period: Period
    first: int
    """The number of the first period."""
    rates: Floats
    """[T, L] the share of each live grade that defaulted within each period, or NaN where none is given."""

    @property
    def last(self) -> int:
        return self.first + len(self.rates) - 1

    @property
    def is_given(self) -> Bools:
        """[L] the grades that have any rate."""
        return np.asarray(~np.isnan(self.rates).all(axis=0))

    @property
    def periods(self) -> int:
        """The number of periods that have any rate."""
        return int((~np.isnan(self.rates)).any(axis=1).sum())

    @property
    def means(self) -> Floats:
        """[L] each grade's mean rate, zeros included. It is zero for a grade without rates."""
        return np.asarray(np.nansum(self.rates, axis=0) / np.maximum((~np.isnan(self.rates)).sum(axis=0), 1))

    @property
    def shows_cycle(self) -> Bools:
        """[L] the grades with enough different rates between none and all to tell a level from a spread."""
        return np.array([len(set(rates[(rates > 0) & (rates < 1)])) >= _FEWEST_RATES for rates in self.rates.T])

    def cycle(self) -> FactorFit:
        """Fit Vasicek's factor to the rates' normal quantiles, with an error of each grade's own size.

        A rate of zero says only that the period was better than the grade's least rate above zero, as Tobin's
        censored regression has it. A rate of one is its mirror image.
        """
        if self.periods < _FEWEST_PERIODS or not self.shows_cycle.any():
            need = f"{_FEWEST_PERIODS} {self.period}s, and a grade with {_FEWEST_RATES} different rates above zero"
            advice = "with fewer, send a matrix with an asset_correlation and a persistence"
            raise Invalid("too_few_rates", f"a cycle needs default rates of at least {need}; {advice}")
        rates = self.rates[:, self.shows_cycle]
        inner = np.where((rates > 0) & (rates < 1), rates, np.nan)
        bounded = rates.clip(np.nanmin(inner, axis=0), np.nanmax(inner, axis=0))
        return fit_factor(Censored(special.ndtri(bounded), sides=1.0 * (rates == 0) - (rates == 1)))
