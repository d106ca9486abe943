"""From a transition matrix to a generator, and merging grades."""

import warnings
from collections.abc import Sequence
from typing import Literal

import numpy as np
from scipy import linalg, optimize

from app.core.arrays import Floats
from app.core.errors import Invalid
from app.ratings.matrices import with_diagonal

Method = Literal["least_squares", "diagonal", "weighted", "quasi_optimisation"]
_ROUNDING = 1e-12


def generator_of(matrix: Floats, method: Method) -> Floats:
    """Return a generator whose exponential is close to `matrix`, in rates per the matrix's own horizon."""
    log = logarithm(matrix)
    if method == "least_squares":
        return _least_squares(matrix, (matrix - np.eye(len(matrix)) if log is None else log))
    if log is None:
        raise Invalid("no_logarithm", "this matrix has no real logarithm to repair; use the method least_squares")
    clipped = np.where(np.eye(len(log)) == 1, log, np.maximum(log, 0))
    if method == "weighted":  # The excess of each row is taken from all its entries, by their size.
        sizes = np.abs(clipped).sum(axis=1, keepdims=True)
        clipped = clipped - np.abs(clipped) * clipped.sum(axis=1, keepdims=True) / np.where(sizes > 0, sizes, 1)
    elif method == "quasi_optimisation":
        clipped = np.array([_nearest_row(row, i) for i, row in enumerate(log)])
    return with_diagonal(np.maximum(clipped, 0), 0)


def logarithm(matrix: Floats) -> Floats | None:
    """Return the principal logarithm, or None if it is not real."""
    eigenvalues = np.linalg.eigvals(matrix)
    if ((np.abs(eigenvalues.imag) < 1e-10) & (eigenvalues.real < 1e-10)).any():
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Its accuracy shows in the error that every caller reports.
        log: Floats = np.real(linalg.logm(matrix))
    log[-1] = 0
    return log


def exact_generator_exists(matrix: Floats) -> tuple[bool | None, str]:
    """Say whether `matrix` is the exponential of some generator, and why. The answer is None if the tests cannot tell.

    The three necessary conditions are those of Israel, Rosenthal and Wei (2001).
    """
    log = logarithm(matrix)
    determinant = np.linalg.det(matrix)
    if log is not None and (log * (1 - np.eye(len(log)))).min() > -_ROUNDING:
        return True, "the matrix's logarithm is a generator"
    if determinant <= 0:
        return False, "the determinant is not positive"
    reachable = np.linalg.matrix_power((matrix > 0) + np.eye(len(matrix)), len(matrix)) > 0
    if len(gaps := np.argwhere(reachable & (matrix == 0))):
        row, column = gaps[0] + 1
        return False, f"row {row} can reach column {column} through other grades, yet that cell is zero"
    if determinant > np.diag(matrix).prod() * (1 + _ROUNDING):
        return False, "the determinant exceeds the product of the diagonal"
    # A generator's eigenvalues have imaginary parts below −log det, so under π it must be the principal logarithm.
    if determinant > np.exp(-np.pi):
        return False, "only the matrix's logarithm could be its generator, and that has negative rates"
    return None, "the principal logarithm is not a generator, but another branch of it might be"


def merge(table: Floats, groups: Sequence[int], weights: Floats) -> Floats:
    """Merge the grades of a matrix or generator: grade i joins `groups[i]`.

    Columns add up, and rows are averaged by `weights`. Adding rows would multiply a merged grade's rates.
    """
    members = np.eye(max(groups) + 1)[list(groups)]
    shares = members.T * weights
    return np.asarray(shares / shares.sum(axis=1, keepdims=True) @ table @ members)


def _nearest_row(row: Floats, diagonal: int) -> Floats:
    """Return the closest row that sums to zero with no negative rate: shift it down, for the caller to clip at zero."""
    rates = np.sort(np.delete(row, diagonal))[::-1]
    shifts = (row[diagonal] + np.cumsum([0, *rates])) / np.arange(1, len(row) + 1)
    return np.asarray(row - shifts[(rates > shifts[1:]).sum()])


def _least_squares(matrix: Floats, start: Floats) -> Floats:
    """Find the generator whose exponential is closest to `matrix`, searching from `start`."""
    free = ~np.eye(len(matrix), dtype=bool)
    free[-1] = False

    def generator(rates: Floats) -> Floats:
        cells = np.zeros_like(matrix)
        cells[free] = rates
        return with_diagonal(cells, 0)

    def loss(rates: Floats) -> tuple[float, Floats]:
        error = linalg.expm(generator(rates)) - matrix
        _, slope = linalg.expm_frechet(generator(rates).T, 2 * error)
        return float((error**2).sum()), np.real(slope - np.diag(slope)[:, None])[free]

    options = {"ftol": 0, "gtol": 1e-13, "maxiter": 2000}
    bounds = [(0, 100)] * int(free.sum())
    result = optimize.minimize(
        loss, start[free].clip(0, 100), jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )  # type: ignore[call-overload]
    return generator(result.x)
