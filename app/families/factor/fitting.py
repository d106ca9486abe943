"""Calibrate a `factor` model: set up its objective, run the engine, test the covariates, and report."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from scipy import special

from app.core.arrays import Bools, Floats
from app.core.errors import Invalid, Notice, plural
from app.core.progress import Progress, sub_progress
from app.core.schema import Json
from app.families.factor.choices import check_options, count_factors, is_crossed
from app.families.factor.covariates import Components
from app.families.factor.designs import design_for
from app.families.factor.dynamics import Start, dynamics_parts
from app.families.factor.links import Arrays
from app.families.factor.loading_tests import loading_tests
from app.families.factor.objective import Objective, Sample
from app.families.factor.particle_search import by_particles
from app.families.factor.parts import Design, DesignBasis
from app.families.factor.responses import Gaussian
from app.families.factor.schema import FactorOptions
from app.inference.maximise import Maximum, maximise
from app.modelling.family import Fit
from app.ratings.covariates import Covariate, capped
from app.ratings.observations import Observations
from app.ratings.scales import Scale
from app.ratings.ttc_prior import DEFAULT_SHRINKAGE, prior_counts, ttc_generator, ttc_matrix

_FEWEST_WITH_COVARIATES = 8
_PRIOR_SHARE = 0.5
_MOMENT_ROUNDS = 2
_TEST_ROUNDS = 10  # About as many fits as the tests of the loadings cost.
_DIRECTIONS = {"higher": 1, "lower": -1, None: 0}


def nullable(array: Floats) -> Any:
    return np.where(np.isnan(array), np.array(None), array).tolist()


def _as_measured(covariates: Sequence[Covariate], observations: Observations) -> list[Covariate]:
    """Return the covariates of a fit's options, with the defaults that were settled on their series."""
    return [
        measured.model_copy(update={"worse": given.worse, "within": given.within})
        for given, measured in zip(covariates, observations.measured or covariates, strict=True)
    ]


def _awaits_publication(covariate: Covariate, gap: Bools) -> bool:
    """Say whether a covariate with a delay lacks only the last tenth of the periods, at most."""
    return covariate.delay is not None and not gap[: -max(len(gap) // 10, 1)].any()


class Fitting:
    """One fit. `kept` always lists the covariates that are in the model, by their positions."""

    def __init__(self, scale: Scale, observations: Observations, options: FactorOptions) -> None:
        self.scale = scale
        self.options = options
        self.notices: list[Notice] = []
        self.figures: Json = {}
        self.link, self.engine = check_options(scale, options, observations.defaults_only)
        observations, covariates = self._with_covariates(observations)
        self.observations = observations
        self.factors, pca_figures = count_factors(self.link, self.engine, scale, observations, options)
        self.figures |= pca_figures
        crossed = is_crossed(self.link, options, self.factors)
        leads, self.index = self._leads(observations)

        response = self.link.response
        counts = observations.counts if response.cohort else observations.moves
        pool = ttc_matrix if response.cohort else ttc_generator
        pooled = pool(observations, options.shrinkage, options.smooth_grades)
        prior_moves, prior_data = self._prior(observations)
        self.basis = DesignBasis(
            grades=scale.grades,
            pooled=pooled,
            events=counts.sum(axis=0) + prior_moves,
            factors=self.factors,
            covariates=self.names,
            options=options,
            directions=[] if options.components else [_DIRECTIONS[each.worse] for each in self.covariates],
            crossed=crossed,
        )
        data = response.data(counts, observations.exposure)
        sample = Sample(response, data, covariates, leads, imagined=prior_data)
        if self.engine == "linearised":
            total = sample.data.sum(axis=0) + sample.imagined[0]
            sample = replace(sample, response=Gaussian(), data=response.linearised(sample.data, total))
        full = options.autoregression == "full"
        dynamics = dynamics_parts(
            self.factors,
            years=observations.period.years,
            periods=len(observations),
            full=full,
            # Without correlation the two-factor likelihood is the product of the paper's two steps.
            # Crossed loadings already make the moves' signals correlated.
            correlated=self.engine != "stepwise" and not crossed,
            index=bool(self.index),
            staggered=crossed,
        )
        self.objective = Objective(
            self.link,
            design_for(self.link, self.basis),
            dynamics,
            sample,
            strength=options.shrinkage / DEFAULT_SHRINKAGE,
            full=full,
            on_grid=self.engine == "grid",
            starting_law=Start.read(options.starting_law, self.factors),
        )
        self._warn_of_defaults(counts.sum(axis=0), observations.defaults_only)

    def run(self, progress: Progress) -> Fit:
        return self._report(*self.search(progress))

    def search(self, progress: Progress, tests_wanted: bool = True) -> tuple[Maximum, list[int]]:
        """Return the maximum with its curvature, and the covariates that are kept."""
        kept = list(range(len(self.names)))
        particle_rounds = 3 if self.engine == "particle_gpr" else 0
        test_rounds = _TEST_ROUNDS if tests_wanted and self.options.loading_tests else 0
        share = 1 / (1 + len(kept) + test_rounds + particle_rounds)
        maximum = self._maximise(kept, self._start(sub_progress(progress, 0, 0)), sub_progress(progress, 0, share))
        tests = []
        dropped = []
        while tests_wanted or self.options.selection != "all":
            tests = [
                self._test(maximum, kept, covariate, sub_progress(progress, share * (n + 1), share))
                for n, covariate in enumerate(kept)
            ]
            if not kept or self.options.selection == "all":
                break
            weakest = max(range(len(kept)), key=lambda n: tests[n]["p_value"])
            if tests[weakest]["p_value"] <= self.options.significance:
                break
            dropped.append(tests[weakest])
            del kept[weakest]
            maximum = self._maximise(kept, maximum.point, sub_progress(progress, 0, share))
        if test_rounds:
            of_tests = sub_progress(progress, 1 - (test_rounds + particle_rounds) * share, test_rounds * share)
            self.figures["loading_tests"] = loading_tests(
                self.objective, maximum.point, self.bounds(kept), self.names, of_tests
            )
        if self.engine == "particle_gpr" and self.factors:
            of_particles = sub_progress(progress, 1 - 3 * share, 3 * share)
            maximum = by_particles(self.objective, maximum, self.options, of_particles)
        if self.names:
            self.figures |= {"covariate_tests": tests, "covariates_dropped": dropped}
        return maximum, kept

    def estimate(self, progress: Progress) -> Json:
        """Return the parameters with all the covariates, and spend nothing on standard errors or tests."""
        kept = list(range(len(self.names)))
        point = self._maximise(kept, self._start(sub_progress(progress, 0, 0)), progress, curvature=False).point
        return self.parameters_at(point, kept)

    def parameters_at(self, vector: Floats, kept: list[int], design: Design | None = None) -> Json:
        return self._parameters(self._written(vector, kept, design), kept)

    def bounds(self, kept: list[int]) -> Floats:
        return self.objective.bounds * self._free(kept)[:, None]

    def _prior(self, observations: Observations) -> tuple[Floats, Floats]:
        """Return the moves [R, R] of the prior's obligors, and those obligors as one period of the link's data."""
        response = self.link.response
        off_diagonal = 1 - np.eye(self.scale.size)
        if response.cohort:
            moves = observations.counts.sum(axis=0) * off_diagonal
            at_risk = observations.counts.sum(axis=(0, 2))
        else:
            moves = observations.moves.sum(axis=0) * off_diagonal
            at_risk = observations.exposure.sum(axis=0)
        prior_moves, prior_at_risk = prior_counts(moves, at_risk, self.options.shrinkage, observations.defaults_only)
        table = prior_moves
        if response.cohort:
            table = prior_moves + np.diag(np.maximum(prior_at_risk - prior_moves.sum(axis=1), 0))
        data = response.data(table[None], prior_at_risk[None])
        # Smoothed rates have their prior already. Under a lasting cycle, a second would drag the long-run level along.
        return prior_moves, np.zeros_like(data) if self.options.smooth_grades else data

    def _with_covariates(self, observations: Observations) -> tuple[Observations, Floats]:
        """Leave out the ratings of periods in which a covariate is missing."""
        covariates = self.covariates = _as_measured(self.options.covariates, observations)
        values = capped(covariates, observations.driving)
        self.components = Components.read(None, 0)
        self.names: list[str] = []
        if not covariates:
            return observations, values
        missing = np.isnan(values) & observations.rated[:, None]
        usable = observations.rated & ~missing.any(axis=1)
        gaps = [
            f"{covariate.label} is missing in {plural(int(gap.sum()), observations.period)}, "
            f"first in {observations.period.label(observations.first + int(gap.argmax()))}"
            for covariate, gap in zip(covariates, missing.T, strict=True)
            if gap.any() and not _awaits_publication(covariate, gap)
        ]
        if usable.sum() < _FEWEST_WITH_COVARIATES:
            raise Invalid(
                "missing_covariates",
                "; ".join([f"covariates need {_FEWEST_WITH_COVARIATES} periods with all their values", *gaps]),
            )
        self.notices += [Notice("missing_values", f"{gap}; the fit left those periods out") for gap in gaps]
        self.components, figures = Components.fit(values, covariates, self.options.components)
        self.figures |= figures
        self.names = [f"component {c}" for c in range(self.options.components or 0)] or [
            covariate.label for covariate in covariates
        ]
        emptied = {name: (getattr(observations, name).T * usable).T for name in ("counts", "moves", "exposure")}
        # Those periods now have no data, so the number that stands for their covariates bears on nothing.
        return replace(observations, **emptied), np.nan_to_num(self.components.of(values))

    def _leads(self, observations: Observations) -> tuple[Floats, Json | None]:
        if self.options.index is None:
            return np.full(len(observations), np.nan), None
        returns = np.where(observations.index_gap > 0, observations.index_return, np.nan)
        mean, sd = float(np.nanmean(returns)), float(np.nanstd(returns))
        if sd < 1e-9:
            raise Invalid(
                "constant_covariate", f'the returns of "{self.options.index}" do not vary over the fitting range'
            )
        if missing := int(np.isnan(returns).sum()):
            self.notices.append(
                Notice(
                    "missing_values", f"the index has no return in {plural(missing, observations.period)} of the fit"
                )
            )
        return np.append(np.nan, (returns[:-1] - mean) / sd), {"series": self.options.index, "mean": mean, "sd": sd}

    def _warn_of_defaults(self, counts: Floats, defaults_only: bool) -> None:
        none = [grade for grade, defaults in zip(self.scale.live, counts[:, -1], strict=False) if not defaults]
        if none and (not self.link.migrates or defaults_only):
            source = "the prior" if self.options.shrinkage else "nothing, without shrinkage"
            self.notices.append(
                Notice("not_identified", f"{', '.join(none)} had no default, so the PD there rests on {source}")
            )
        if not self.link.migrates and not defaults_only:
            self.notices.append(
                Notice(
                    "no_migration",
                    "this link keeps survivors in their grade, so PDs over several periods leave out migration",
                )
            )

    def _start(self, progress: Progress) -> Floats:
        """Intercepts by moments are set beforehand, and again from each estimate of the loadings.

        Letting them follow the loadings within a search would bend the loadings to mend the moments' own errors.
        """
        point = self.objective.start
        if self.options.intercepts == "moments" and self.factors:
            for again in range(_MOMENT_ROUNDS, -1, -1):
                held = point[self.objective.part_of == "loadings"]
                self.basis = replace(self.basis, held=held)
                self.objective.design = design_for(self.link, self.basis)
                if again:
                    point = self._maximise([], point, progress, curvature=False).point
        if self.basis.crossed:
            point = self._in_order(self._maximise(list(range(len(self.names))), point, progress, curvature=False).point)
        return point

    def _in_order(self, point: Floats) -> Floats:
        """Put crossed factors in order of persistence, and turn each so that larger is worse on the whole.

        Neither changes the likelihood.
        """
        part_of = self.objective.part_of
        part = self.objective.parts["loadings"]
        loadings = point[part_of == "loadings"].reshape(self.factors, -1)
        precisions = np.reshape(part.scale, loadings.shape) ** -2
        turns = np.where((loadings * precisions * np.asarray(part.signs)).sum(axis=1) < 0, -1, 1)
        order = np.argsort(-point[part_of == "persistence"])
        ordered = point.copy()
        ordered[part_of == "loadings"] = (turns[:, None] * loadings)[order].ravel()
        ordered[part_of == "persistence"] = point[part_of == "persistence"][order]
        if self.index:
            ordered[part_of == "push"] = (turns * point[part_of == "push"])[order]
        return ordered

    def _free(self, kept: list[int]) -> Bools:
        """All but the loadings of the covariates that are not kept."""
        free = np.ones(len(self.objective.start), bool)
        of_covariates = self.objective.part_of == "covariates"
        if self.names:
            free[of_covariates] = np.repeat(
                np.isin(np.arange(len(self.names)), kept), of_covariates.sum() // len(self.names)
            )
        return free

    def _maximise(self, kept: list[int], start: Floats, progress: Progress, curvature: bool = True) -> Maximum:
        return maximise(self.objective, start, self.objective.scales, self.bounds(kept), progress, curvature)

    def _test(self, maximum: Maximum, kept: list[int], covariate: int, progress: Progress) -> Json:
        """The likelihood ratio against the model without one covariate."""
        others = [c for c in kept if c != covariate]
        statistic = max(2 * (maximum.value - self._maximise(others, maximum.point, progress, curvature=False).value), 0)
        degrees = int(self._free(kept).sum() - self._free(others).sum())
        return {
            "covariate": self.names[covariate],
            "statistic": statistic,
            "degrees": degrees,
            "p_value": float(special.chdtrc(degrees, statistic)),
        }

    def _written(self, vector: Floats, kept: list[int], design: Design | None = None) -> Arrays:
        link_arrays, drivers, dynamics = self.objective.arrays(vector, design)
        used_drivers = [*range(self.factors), *(self.factors + covariate for covariate in kept)]
        return self.link.written(link_arrays, drivers[used_drivers], self.factors) | dynamics

    def _parameters(self, arrays: Arrays, kept: list[int]) -> Json:
        """Return the parameters as they are stored."""
        components, used = self.components.keeping(kept)
        return {name: nullable(array) for name, array in arrays.items() if name != "push"} | {
            "link": self.link.name,
            "index_lead": self.index and self.index | {"loadings": arrays["push"].tolist()},
            "covariates": [self.covariates[position].model_dump(mode="json") for position in used],
            "covariate_model": components.written(),
        }

    def _report(self, maximum: Maximum, kept: list[int]) -> Fit:
        arrays = self._written(maximum.point, kept)
        errors = self._standard_errors(maximum, kept)
        if self.engine == "stepwise" and self.factors:
            arrays["correlation"] = self._correlation_of_shocks(arrays, maximum.point)
            errors["correlation"] = np.full((2, 2), np.nan)
        push_errors = errors.pop("push")
        standard_errors = {name: nullable(array) for name, array in errors.items()}
        if self.index:
            standard_errors["index_lead"] = {"loadings": nullable(push_errors)}

        rests_on_prior = np.diag(maximum.covariance) * self.objective.own_precision > _PRIOR_SHARE
        is_held_by_sign = (self.objective.part_of == "covariates") & (self.objective.bounds == 0).any(axis=1)
        is_held_by_sign &= np.abs(maximum.point) < 1e-3
        is_weak = (~maximum.identified | rests_on_prior) & self._free(kept) & ~is_held_by_sign
        if labels := list(compress(self.objective.labels, is_weak)):
            more = f", and {len(labels) - 4} more" if len(labels) > 4 else ""
            self.notices.append(Notice("not_identified", f"the data do not identify {'; '.join(labels[:4])}{more}"))
        diagnostics = {
            "converged": maximum.converged,
            "link": self.link.name,
            "engine": self.engine,
            "factors": self.factors,
            **self.figures,
            "standard_errors": standard_errors,
        }
        return Fit(self._parameters(arrays, kept), diagnostics, self.notices)

    def _correlation_of_shocks(self, arrays: Arrays, point: Floats) -> Floats:
        """Return [2, 2] the correlation of the shocks along the likeliest path, which is the paper's third step."""
        path = self.objective.mode(point).point
        pushes = np.outer(np.nan_to_num(self.objective.sample.leads[1:]), arrays["push"])
        shocks = path[1:] - arrays["persistence"] * path[:-1] - pushes
        products = shocks.T @ shocks + 1e-12 * np.eye(2)
        between = np.clip(products[0, 1] / np.sqrt(products[0, 0] * products[1, 1]), -0.999, 0.999)
        return np.array([[1, between], [between, 1]])

    def _standard_errors(self, maximum: Maximum, kept: list[int]) -> Arrays:
        """By the delta method. NaN for what is fixed, or rests on a parameter that is not identified."""
        here = self._written(maximum.point, kept)
        moved = [self._written(maximum.point + step, kept) for step in 1e-6 * np.eye(len(maximum.point))]
        errors = {}
        for name, array in here.items():
            slopes = np.nan_to_num(
                np.array([other[name] - array for other in moved]).reshape(len(moved), array.size) / 1e-6
            )
            variances = (maximum.covariance @ slopes * slopes).sum(axis=0)
            known = (variances > 1e-18) & (np.abs(slopes[~maximum.identified & self._free(kept)]) < 1e-3).all(axis=0)
            errors[name] = np.sqrt(np.where(known, variances, np.nan)).reshape(array.shape)
        return errors
