"""How obligors are spread over the grades, and how far that has shifted."""

import math

import numpy as np
from scipy import special

from app.core.arrays import Floats
from app.core.schema import Strict
from app.evaluation.supervisory import Light, Verdict

_AMBER_FROM = 0.1
_RED_FROM = 0.25


class Concentration(Strict):
    herfindahl: float
    """On the ECB's scale: 0 for obligors spread evenly over the live grades, and 1 for all in one grade."""
    variation: float
    """The coefficient of variation of the grades' shares."""
    against_initial: Verdict | None
    """A small p-value says that the grades are more concentrated than at first. Null for an even spread."""


class PopulationShift(Strict):
    psi: float
    """The population stability index."""
    light: Light
    """Amber from 0.1, and red from 0.25."""


def concentration(obligors: Floats, initial: Floats) -> Concentration | None:
    """Return the ECB's (2019) measures of the `obligors` [K] in the live grades, or None if there is only one grade."""
    grades = len(obligors)
    if grades < 2:
        return None
    variation = _variation(obligors)
    test = None
    if variation > 0:
        sd = variation * math.sqrt((0.5 + variation**2) / (grades - 1))
        test = Verdict.of(float(special.ndtr((_variation(initial) - variation) / sd)))
    herfindahl = 1 + math.log((variation**2 + 1) / grades) / math.log(grades)
    return Concentration(herfindahl=herfindahl, variation=variation, against_initial=test)


def population_shift(obligors: Floats, earlier: Floats) -> PopulationShift:
    """Compare two mixes of grades. A grade that is empty in only one of them holds half an obligor there."""
    is_used = (obligors > 0) | (earlier > 0)
    now, before = (np.where(mix > 0, mix, 0.5)[is_used] / mix.sum() for mix in (obligors, earlier))
    psi = float((now - before) @ np.log(now / before))
    if psi >= _RED_FROM:
        return PopulationShift(psi=psi, light="red")
    return PopulationShift(psi=psi, light="amber" if psi >= _AMBER_FROM else "green")


def _variation(obligors: Floats) -> float:
    return float(obligors.std() / obligors.mean())
