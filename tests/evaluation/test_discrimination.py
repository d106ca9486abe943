import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import roc_auc_score

from app.evaluation.discrimination import discrimination

PDS = np.array([0.001, 0.02, 0.02, 0.01, 0.2])
DEFAULTERS = np.array([1, 4, 0, 3, 9])
SURVIVORS = np.array([120, 40, 25, 60, 15])


def test_the_auc_is_sklearns_and_its_variance_that_of_all_pairs():
    bad, good = np.repeat(PDS, DEFAULTERS), np.repeat(PDS, SURVIVORS)
    found = discrimination(PDS, DEFAULTERS, SURVIVORS)
    assert found.auc == pytest.approx(roc_auc_score([1] * len(bad) + [0] * len(good), [*bad, *good]), abs=1e-14)
    pairs = np.array([[1 if a > b else 0.5 if a == b else 0 for b in good] for a in bad])
    variance = pairs.mean(axis=1).var(ddof=1) / len(bad) + pairs.mean(axis=0).var(ddof=1) / len(good)
    assert found.sd == pytest.approx(variance**0.5, abs=1e-12)


def test_only_a_fall_from_the_initial_auc_is_rejected():
    found = discrimination(PDS, DEFAULTERS, SURVIVORS)
    fallen = found.compared_with(found.auc + 2 * found.sd).against_initial
    assert (fallen.p_value, fallen.light) == (pytest.approx(stats.norm.sf(2)), "amber")
    assert found.compared_with(found.auc - 3 * found.sd).against_initial.light == "green"


def test_what_cannot_be_measured_is_null():
    assert discrimination(PDS, 0 * DEFAULTERS, SURVIVORS) is None
    assert discrimination(PDS, np.array([0, 0, 0, 0, 1]), SURVIVORS).sd is None
    pooled = discrimination(0.02 + 1e-17 * np.arange(5), DEFAULTERS, SURVIVORS).compared_with(0.8)
    assert (pooled.auc, pooled.sd, pooled.against_initial) == (0.5, 0, None)
