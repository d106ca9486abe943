"""How long work, such as a fit, says how far it has come."""

from collections.abc import Callable

Progress = Callable[[float], None]
"""The work calls this with the share that is done, from 0 to 1. It may raise, to stop the work."""


def no_progress(done: float) -> None:
    """Stand in for a `Progress` where nobody is watching."""


def sub_progress(progress: Progress, before: float, share: float) -> Progress:
    """Return the `Progress` of a piece that is a `share` of the whole work, and comes after `before` of it."""
    return lambda done: progress(before + share * done)
