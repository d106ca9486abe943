"""What the tests of the two factor papers share."""

from datetime import date

import numpy as np
from scipy import special

from app.ratings.periods import Period, to_day
from tests.support.histories import counts_csv

FIRST_MONTH = Period.MONTH.number(to_day(date(2000, 1, 1)))
GRADES = ["upper", "lower", "D"]


def counted(api, history):
    """Return a portfolio of two live grades that holds the monthly counts of a history, from January 2000."""
    portfolio = api.portfolio({"grades": GRADES}, period="month")
    portfolio.post("/counts", counts_csv(Period.MONTH, FIRST_MONTH, history.counts, GRADES))
    return portfolio


def report_of(model):
    response = model.raw("GET", "/report")
    assert response.status_code == 200, response.text
    return response.text


def log_likelihood_by_quadrature(chances, counts, persistence, start=None):
    """Integrate two periods' `counts` over two independent factors, on a dense grid.

    `chances` turns factors [N, 2] into the live grades' rows [N, L, R]. `start` holds the factors' means and variances
    in the period before the first.
    """
    axis = np.linspace(-7, 7, 281)
    points = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1).reshape(-1, 2)
    logs = [special.xlogy(period[:-1], chances(points)).sum(axis=(1, 2)).reshape(281, 281) for period in counts]
    first, second = (np.exp(each - each.max()) for each in logs)

    def masses(mean, variance):
        return np.exp(-((axis - mean) ** 2) / (2 * variance)) * (axis[1] - axis[0]) / np.sqrt(2 * np.pi * variance)

    means, variances = start or ([0, 0], [1, 1])
    laws = [masses(a * m, a**2 * v + 1 - a**2) for a, m, v in zip(persistence, means, variances, strict=True)]
    steps = [masses(a * axis[:, None], 1 - a**2) for a in persistence]
    predicted = steps[0].T @ (np.outer(*laws) * first) @ steps[1]
    return np.log((predicted * second).sum()) + sum(each.max() for each in logs)
