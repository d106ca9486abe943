"""How what the last months showed fades from a forecast."""

from typing import Annotated

from pydantic import Field

HalfLife = Annotated[float, Field(ge=0.01, le=100)]
"""The years in which half of a recent excess of moves fades."""


def retained(years: float, half_life: float) -> float:
    """Return the share of an excess that is left after some years.

    The curve is a bell, as a cycle's autocorrelation is: flat at first, and all but gone after three half-lives. An
    exponential that kept as much of the first year would carry a part of a crisis on for a decade.
    """
    return float(0.5 ** ((years / half_life) ** 2))
