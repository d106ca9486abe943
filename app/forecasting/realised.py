"""A model's one-year forecast beside the year that followed."""

from functools import reduce

import numpy as np

from app.core.arrays import Floats
from app.ratings.horizons import ONE_YEAR
from app.ratings.observations import Observations


def observed_year(observations: Observations, number: int) -> Floats | None:
    """The product of the cohort matrices of the year after a period, or None until all are there.

    Within a period, a grade with nobody in it keeps whoever arrived. NaN marks one that was empty from the start.
    """
    periods = round(ONE_YEAR.steps(observations.period))
    year = observations.between(number + 1, number + periods)
    if len(year) < periods or not year.rated.all():
        return None
    at_risk = year.counts.sum(axis=2, keepdims=True)
    matrix: Floats = reduce(
        np.matmul,
        np.where(at_risk > 0, year.counts / np.maximum(at_risk, 1), np.eye(observations.size)),
        np.eye(observations.size),
    )
    matrix[:-1][at_risk[0, :-1, 0] == 0] = np.nan
    return matrix
