"""Many small matrix exponentials at once."""

import numpy as np

from app.core.arrays import Floats


def exponentials(generators: Floats) -> Floats:
    """Exponentiate [..., R, R] rates whose rows sum to zero, by uniformisation, which has no negative term."""
    eye = np.eye(generators.shape[-1])
    squarings = max(int(np.ceil(np.log2(8 * np.abs(generators).max() + 1e-300))), 0)
    jumps = generators / 2**squarings + eye / 8
    matrices = eye + jumps / 8
    for order in range(7, 0, -1):
        matrices = eye + jumps @ matrices / order
    matrices /= matrices.sum(axis=-1, keepdims=True)
    for _ in range(squarings):
        matrices = matrices @ matrices
    return np.asarray(matrices)
