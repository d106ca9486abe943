"""Draw the parameters of a `factor` model: the cycle's from Laplace's approximation, and each cell's own rate."""

from dataclasses import replace

import numpy as np

from app.core.progress import Progress
from app.core.schema import Json
from app.families.factor.designs import design_for
from app.families.factor.fitting import Fitting
from app.inference.normal_draws import NormalDraws
from app.ratings.rate_draws import PooledRates


class Posterior:
    """A version does not store its fit's curvature, so this finds the maximum again."""

    def __init__(self, fitting: Fitting, progress: Progress) -> None:
        self._fitting = fitting
        maximum, self._kept = fitting.search(progress, tests_wanted=False)
        objective = fitting.objective
        self._level_parts = [name for name, part in objective.parts.items() if part.are_log_rates]
        is_level = np.isin(objective.part_of, self._level_parts)
        self._normal = NormalDraws(maximum, objective.scales, fitting.bounds(self._kept), is_level)
        options = fitting.options
        cohort = fitting.link.response.cohort
        self._rates = PooledRates(fitting.observations, cohort, options.shrinkage, options.smooth_grades)
        # Only levels that were fitted beside a factor know that it may have been high or low all along.
        self._lacks_cycle = not (fitting.factors and is_level.any())

    def draw(self, random: np.random.Generator) -> Json:
        fitting = self._fitting
        objective = fitting.objective
        vector = self._normal.draw(random, self._rates.cycle_stretch(random))
        pooled = self._rates.draw(random, with_cycle=self._lacks_cycle)
        # The design has a level only for what the fit found possible.
        pooled = np.where(fitting.basis.pooled != 0, pooled, 0)
        design = design_for(fitting.link, replace(fitting.basis, pooled=pooled))
        for name in self._level_parts:
            vector[objective.part_of == name] += design.parts[name].start - objective.parts[name].start
        return fitting.parameters_at(vector, self._kept, design)
