"""Checks and summaries of transition matrices and generators."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from app.core.arrays import Floats
from app.core.errors import Invalid, Notice

Rows = Sequence[Sequence[float]]
Kind = Literal["downgrade", "upgrade", "default"]
KINDS: tuple[Kind, ...] = ("downgrade", "upgrade", "default")

ROUNDING = 0.005
"""How far a published row may miss its sum: 22 entries, each rounded to 0.05%, stay well inside it."""
_EXACT = 1e-12
_MAX_RATE = 1e4


def kind_masks(size: int) -> Floats:
    """Return [3, R, R] the cells of downgrades short of default, of upgrades and of defaults."""
    origin, target = np.indices((size, size))
    live = origin < size - 1
    default = target == size - 1
    return np.array([live & (target > origin) & ~default, live & (target < origin), live & default], float)


def mobility(matrix: Floats) -> float:
    """Return the mean singular value of P − I (Jafry and Schuermann, 2004)."""
    return float(np.linalg.svd(matrix - np.eye(len(matrix)), compute_uv=False).mean())


def with_diagonal(off_diagonal: Floats, total: float) -> Floats:
    """Copy [..., R, R] and set the diagonal so that rows sum to `total`: 1 for a matrix, 0 for a generator."""
    eye = np.eye(off_diagonal.shape[-1])
    cells = off_diagonal * (1 - eye)
    return np.asarray(cells + eye * (total - cells.sum(axis=-1, keepdims=True)))


def stationary(matrix: Floats) -> Floats:
    """Return a chain's long-run distribution. A reducible chain has several, and gets their least-squares mixture."""
    size = len(matrix)
    system = np.vstack([matrix.T - np.eye(size), np.ones(size)])
    probabilities = np.maximum(np.linalg.lstsq(system, np.eye(size + 1)[-1], rcond=None)[0], 0)
    return np.asarray(probabilities / probabilities.sum())


def read_probabilities(values: Sequence[float], name: str, notices: list[Notice]) -> Floats:
    """Check a probability vector that a user sent as `name`, and add any repair of it to `notices`."""
    return np.asarray(normalised(np.array([values], float), name, notices)[0])


def read_stochastic(rows: Rows, size: int, name: str, notices: list[Notice]) -> Floats:
    """Check a square matrix of probabilities that a user sent, and add any repair of it to `notices`."""
    return normalised(square(rows, size, name), name, notices)


def read_matrix(rows: Rows, size: int, name: str, notices: list[Notice]) -> Floats:
    """Read a transition matrix as agencies publish it: perhaps in percent, with an NR column or no default row."""
    if (
        len({len(row) for row in rows}) != 1
        or len(rows) not in (size - 1, size)
        or len(rows[0]) not in (size, size + 1)
    ):
        raise Invalid("invalid_matrix", f"{name} must have {size} rows of {size} values, one for each grade")
    given = np.array(rows, float)
    if len(given) == size and given[-1].any() and given[-1].sum() != given[-1, size - 1]:
        normalised(given, name, [])  # A transposed matrix gets the more useful message.
        raise Invalid("invalid_matrix", f"{name}: the last grade is default, so its row must be 0, ..., 0, 1")
    live = normalised(given[: size - 1], name, notices)
    if live.shape[1] > size:
        rated = live[:, :size].sum(axis=1, keepdims=True)
        if not rated.all():
            raise Invalid("invalid_matrix", f"{name}: a row holds nothing but withdrawals")
        live = live[:, :size] / rated
        message = f"{name} has one column too many; it was read as NR, and the rows were renormalised without it"
        notices.append(Notice("withdrawals_removed", message))
    return np.vstack([live, np.eye(size)[-1]])


def read_generator(rows: Rows, size: int, name: str, notices: list[Notice], absorbing: bool = True) -> Floats:
    """Check a generator, in rates per year, that a user sent, and add any repair of it to `notices`."""
    given = square(rows, size, name)
    if (given * (1 - np.eye(size)) < 0).any() or np.abs(given).max() > _MAX_RATE:
        raise Invalid(
            "invalid_generator", f"{name}: rates off the diagonal must lie between 0 and {_MAX_RATE:g} a year"
        )
    if absorbing and given[-1].any():
        raise Invalid("invalid_generator", f"{name}: the last state is default, so its row must be all zeros")
    sums = given.sum(axis=1)
    worst = int(np.abs(sums).argmax())
    if abs(sums[worst]) > ROUNDING:
        hint = "; the columns do, so it may be transposed" if np.abs(given.sum(axis=0)).max() <= ROUNDING else ""
        raise Invalid("invalid_generator", f"{name}: row {worst + 1} sums to {sums[worst]:.6g}, not to 0{hint}")
    if abs(sums[worst]) <= _EXACT:
        return given
    notices.append(Notice("renormalised", f"the diagonal of {name} was reset, as a row summed to {sums[worst]:.2g}"))
    return with_diagonal(given, 0)


def square(rows: Rows, size: int, name: str) -> Floats:
    if len(rows) != size or any(len(row) != size for row in rows):
        raise Invalid("invalid_matrix", f"{name} must have {size} rows of {size} values")
    return np.array(rows, float)


def normalised(given: Floats, name: str, notices: list[Notice]) -> Floats:
    """Scale rows of fractions or percentages to sum to one, and refuse any that miss by more than rounding."""
    if not given.size or given.min() < 0 or given.max() > 100 * (1 + ROUNDING):
        raise Invalid("invalid_matrix", f"{name} must hold probabilities, as fractions or in percent")
    unit = 100 if np.median(given.sum(axis=1)) > 50 else 1
    sums = given.sum(axis=1) / unit
    worst = int(np.abs(sums - 1).argmax())
    error = abs(sums[worst] - 1)
    if error > ROUNDING:
        transposed = np.abs(given.sum(axis=0) / unit - 1).max() <= ROUNDING
        hint = '; the columns do, so it may be transposed: rows are "from"' if transposed else ""
        where = f"{name}: row {worst + 1}" if len(given) > 1 else name
        raise Invalid("invalid_matrix", f"{where} sums to {sums[worst] * unit:.6g}, not to {unit}{hint}")
    if unit == 100:
        notices.append(Notice("percent", f"{name} was read as percentages"))
    if error > 1e-9:
        notices.append(Notice("renormalised", f"{name} was renormalised, as a row missed its sum by {error:.2g}"))
    return given if unit == 1 and error <= _EXACT else np.asarray(given / given.sum(axis=1, keepdims=True))
