"""Cures: the moves out of default, which no model counts, because default is absorbing."""

from collections.abc import Iterable
from typing import NamedTuple

from app.core.errors import Notice
from app.ratings.periods import Period
from app.ratings.scales import Scale


class Cures(NamedTuple):
    """Of the obligors that opened one period in default."""

    cured: int
    """Those that ended it in a live grade."""
    in_default: int


def cure_notices(by_period: Iterable[Cures], scale: Scale, period: Period) -> list[Notice]:
    """Say how many cures were left out, if any were, and what that asks of the LGD."""
    periods = list(by_period)
    cured = sum(each.cured for each in periods)
    if not cured:
        return []
    in_default = sum(each.in_default for each in periods)
    message = (
        f"{cured:,} of the {in_default:,} that opened a {period} in {scale.grades[-1]} cured within it "
        f"({cured / in_default:.1%}). Default is taken as absorbing, so PDs are of reaching {scale.grades[-1]}, cured "
        "later or not. Use an LGD over all defaults, (1 - the share that cures) times the loss on the rest: "
        "that of written-off loans alone overstates the provision"
    )
    return [Notice("cures_left_out", message)]
