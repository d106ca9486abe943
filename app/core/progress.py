"""How long work, such as a fit, says how far it has come and what it is doing."""

from typing import Protocol


class Progress(Protocol):
    def __call__(self, done: float, stage: str | None = None, /) -> None:
        """Take the share of the work that is `done`, from 0 to 1. This may raise, to stop the work.

        A `stage` says in a few words what is being done. It holds until another is named.
        """


def no_progress(done: float, stage: str | None = None) -> None:
    """Stand in for a `Progress` where nobody is watching."""


def sub_progress(progress: Progress, before: float, share: float, stage: str | None = None) -> Progress:
    """Return the `Progress` of a piece that is a `share` of the whole work, and comes after `before` of it.

    A `stage` names the whole piece, in place of the stages within it.
    """
    return lambda done, inner_stage=None: progress(before + share * done, stage or inner_stage)
