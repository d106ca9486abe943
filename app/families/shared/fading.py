"""How what the last months showed fades from a forecast."""

from typing import Annotated

from pydantic import Field

HalfLife = Annotated[float, Field(ge=0.01, le=100)]
"""The years in which half of a recent excess of moves fades."""


def retained(years: float, half_life: float) -> float:
    """Return the share of an excess that is left after some years.

    It is the logarithm of a multiple that fades, as a factor does. So a spike falls faster than a lull fills.
    """
    return float(0.5 ** (years / half_life))
