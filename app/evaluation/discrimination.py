"""How well PDs tell defaulters from survivors: the ECB's (2019) AUC, its variance and its test."""

import numpy as np
from scipy import special

from app.core.arrays import Floats
from app.core.schema import Strict
from app.evaluation.supervisory import Verdict


class Discrimination(Strict):
    auc: float
    """The chance that a defaulter had a higher PD than a survivor. Ties count half."""
    sd: float | None
    """Its standard deviation. Null with fewer than two defaulters or two survivors."""
    against_initial: Verdict | None = None
    """A small p-value says that the AUC has fallen below the initial one. Null without a positive `sd`."""

    def compared_with(self, initial_auc: float | None) -> "Discrimination":
        """Add the test against an initial AUC, which counts as known without error."""
        if initial_auc is None or not self.sd:
            return self
        p_value = float(special.ndtr((self.auc - initial_auc) / self.sd))
        return self.model_copy(update={"against_initial": Verdict.of(p_value)})


def discrimination(pds: Floats, defaulters: Floats, survivors: Floats) -> Discrimination | None:
    """Return the AUC of groups of obligors that share a PD, or None without a defaulter and a survivor.

    The variance is that of DeLong, DeLong and Clarke-Pearson (1988), from each obligor's share of the pairs won.
    """
    all_defaulters = float(defaulters.sum())
    all_survivors = float(survivors.sum())
    if round(all_defaulters) < 1 or round(all_survivors) < 1:
        return None
    # PDs that differ only by a rounding error are ties.
    wins = (1 + np.sign(pds[:, None] - pds) * ~np.isclose(pds[:, None], pds, rtol=1e-9, atol=0)) / 2
    of_defaulters = wins @ survivors / all_survivors
    of_survivors = defaulters @ wins / all_defaulters
    auc = float(defaulters @ of_defaulters / all_defaulters)
    if min(round(all_defaulters), round(all_survivors)) < 2:
        return Discrimination(auc=auc, sd=None)
    variance = _variance_of_mean(of_defaulters, defaulters) + _variance_of_mean(of_survivors, survivors)
    return Discrimination(auc=auc, sd=round(variance**0.5, 12))


def _variance_of_mean(values: Floats, counts: Floats) -> float:
    total = counts.sum()
    return float(counts @ (values - counts @ values / total) ** 2 / (total - 1) / total)
