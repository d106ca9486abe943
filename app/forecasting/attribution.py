"""Share a change among causes that act together, in a way that favours no order of them."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import permutations
from typing import TypeVar

import numpy as np

from app.core.arrays import Floats

Cause = TypeVar("Cause")


def shapley_parts(causes: Sequence[Cause], outcome: Callable[[frozenset[Cause]], Floats]) -> dict[Cause, Floats]:
    """Return what each cause adds to the outcome, as the mean over all orders in which the causes can be added.

    These are Shapley's (1953) values. They sum to the outcome of all causes less that of none.
    """
    known = cache(outcome)
    added: dict[Cause, list[Floats]] = {cause: [] for cause in causes}
    for order in permutations(causes):
        for place, cause in enumerate(order):
            earlier = frozenset(order[:place])
            added[cause].append(known(earlier | {cause}) - known(earlier))
    return {cause: np.mean(changes, axis=0) for cause, changes in added.items()}
