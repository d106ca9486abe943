"""Calibrate a `factor` model: set up its objective, run the engine, test the covariates, and report."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from app.core.arrays import Bools, Floats
from app.core.errors import Invalid, Notice, plural
from app.core.progress import Progress, sub_progress
from app.core.schema import Json
from app.families.factor.choices import check_options, factors_by_pca
from app.families.factor.covariates import Components
from app.families.factor.designs import Evidenced, design_for, moved_kinds
from app.families.factor.dynamics import dynamics_parts
from app.families.factor.links import Arrays, CellLink
from app.families.factor.objective import Objective, Sample
from app.families.factor.responses import Gaussian
from app.families.factor.schema import FactorOptions
from app.inference.maximise import Maximum, maximise
from app.inference.particles import smoothed_maximum
from app.modelling.family import Fit
from app.ratings.observations import Observations
from app.ratings.scales import Scale
from app.ratings.ttc_prior import DEFAULT_SHRINKAGE, prior_counts, ttc_generator, ttc_matrix

_FEWEST_WITH_COVARIATES = 8
_PRIOR_SHARE = 0.5
_MOMENT_ROUNDS = 2


def nullable(array: Floats) -> Any:
    return np.where(np.isnan(array), np.array(None), array).tolist()


class Fitting:
    def __init__(self, scale: Scale, observations: Observations, options: FactorOptions) -> None:
        self.scale, self.options, self.notices = scale, options, list[Notice]()
        self.figures: Json = {}
        self.link, self.engine = check_options(scale, options, observations.defaults_only)
        observations, covariates = self._with_covariates(observations)
        self.factors = self._count_factors(observations)
        leads, self.index = self._leads(observations)

        response = self.link.response
        counts = observations.counts if response.cohort else observations.moves
        at_risk = observations.counts.sum(axis=(0, 2)) if response.cohort else observations.exposure.sum(axis=0)
        moves, more = prior_counts(
            counts.sum(axis=0) * (1 - np.eye(scale.size)), at_risk, options.shrinkage, observations.defaults_only
        )
        imagined = moves + np.diag(np.maximum(more - moves.sum(axis=1), 0)) if response.cohort else moves
        pooled = (ttc_matrix if response.cohort else ttc_generator)(observations, options.shrinkage)
        self.evidenced = Evidenced(scale.grades, pooled, counts.sum(axis=0) + moves, self.factors, self.names, options)
        design = design_for(self.link, self.evidenced)
        sample = Sample(
            response,
            response.data(counts, observations.exposure),
            covariates,
            leads,
            response.data(imagined[None], more[None]),
        )
        if self.engine == "linearised":
            total = sample.data.sum(axis=0) + sample.imagined[0]
            sample = replace(sample, response=Gaussian(), data=response.linearised(sample.data, total))
        full = options.autoregression == "full"
        # Without correlation the two-factor likelihood is the product of the paper's two steps.
        moving = dynamics_parts(
            self.factors,
            observations.period.years,
            len(observations),
            full,
            self.engine != "stepwise",
            bool(self.index),
        )
        self.objective = Objective(
            self.link, design, moving, sample, options.shrinkage / DEFAULT_SHRINKAGE, full, self.engine == "grid"
        )
        self._warn_of_defaults(counts.sum(axis=0), observations.defaults_only)

    def run(self, progress: Progress) -> Fit:
        kept = list(range(len(self.names)))
        share = 1 / (1 + len(kept) + (self.engine == "particle_gpr") * 3)
        found = self._maximise(kept, self._start(sub_progress(progress, 0, 0)), sub_progress(progress, 0, share))
        dropped = []
        while True:
            tests = [
                self._test(found, kept, c, sub_progress(progress, share * (n + 1), share)) for n, c in enumerate(kept)
            ]
            weakest = max(range(len(kept)), key=lambda n: tests[n]["p_value"], default=None)
            if (
                weakest is None
                or self.options.selection == "all"
                or tests[weakest]["p_value"] <= self.options.significance
            ):
                break
            dropped.append(tests[weakest])
            del kept[weakest]
            found = self._maximise(kept, found.point, sub_progress(progress, 0, share))
        if self.engine == "particle_gpr" and self.factors:
            found = self._by_particles(found, sub_progress(progress, 1 - 3 * share, 3 * share))
        if self.names:
            self.figures |= {"covariate_tests": tests, "covariates_dropped": dropped}
        return self._report(found, kept)

    def _with_covariates(self, observations: Observations) -> tuple[Observations, Floats]:
        """Leave out the ratings of periods in which a covariate is missing."""
        covariates, values = self.options.covariates, observations.covariates[:, 0]
        self.components, self.names = Components.read(None, 0), []
        if not covariates:
            return observations, values
        missing = np.isnan(values) & observations.rated[:, None]
        usable = observations.rated & ~missing.any(axis=1)
        gaps = [
            f"{covariate.label} is missing in {plural(int(gap.sum()), observations.period)}, "
            f"first in {observations.period.label(observations.first + int(gap.argmax()))}"
            for covariate, gap in zip(covariates, missing.T, strict=True)
            if gap.any()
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

    def _count_factors(self, observations: Observations) -> int:
        asked, counts = self.options.factors, self.link.factor_counts
        if isinstance(self.link, CellLink):
            kinds = len(moved_kinds(ttc_generator(observations, self.options.shrinkage)))
            if not kinds:
                raise Invalid("no_data", "nobody moves in these data, so without shrinkage there is nothing to fit")
            counts = counts[: kinds + 1]
            if isinstance(asked, int) and asked > kinds:
                raise Invalid(
                    "invalid_options",
                    f"options: these data have {plural(kinds, 'kind')} of move, too few for {asked} factors",
                )
        most = 1 if self.engine == "grid" else counts[-1]
        if asked == "pca":
            asked, self.figures["pca"] = factors_by_pca(self.scale, observations)
            needed = bool(self.options.index) or self.engine in ("particle_gpr", "stepwise")
            return min(count for count in counts if count >= min(max(asked, needed), most))
        return most if asked is None else asked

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
                self.objective.design = design_for(self.link, replace(self.evidenced, held=held))
                if again:
                    point = self._maximise([], point, progress, curvature=False).point
        return point

    def _free(self, kept: list[int]) -> Bools:
        """All but the loadings of the covariates that are not kept."""
        free, theirs = np.ones(len(self.objective.start), bool), self.objective.part_of == "covariates"
        if self.names:
            free[theirs] = np.repeat(np.isin(np.arange(len(self.names)), kept), theirs.sum() // len(self.names))
        return free

    def _maximise(self, kept: list[int], start: Floats, progress: Progress, curvature: bool = True) -> Maximum:
        bounds = self.objective.bounds * self._free(kept)[:, None]
        return maximise(self.objective, start, self.objective.scales, bounds, progress, curvature)

    def _test(self, found: Maximum, kept: list[int], covariate: int, progress: Progress) -> Json:
        """The likelihood ratio against the model without one covariate."""
        others = [c for c in kept if c != covariate]
        statistic = max(2 * (found.value - self._maximise(others, found.point, progress, curvature=False).value), 0)
        degrees = int(self._free(kept).sum() - self._free(others).sum())
        return {
            "covariate": self.names[covariate],
            "statistic": statistic,
            "degrees": degrees,
            "p_value": float(special.chdtrc(degrees, statistic)),
        }

    def _by_particles(self, found: Maximum, progress: Progress) -> Maximum:
        """Search the loadings and the dynamics around Laplace's estimate. The rest stay where that put them."""
        searched = np.isin(self.objective.part_of, ["loadings", "persistence", "correlation", "push"])
        point = found.point.copy()

        def noisy(values: Floats) -> float:
            point[searched] = values
            return self.objective.by_particles(point, self.options.particles, self.options.seed)

        spread = found.covariance + np.diag(~found.identified * self.objective.scales**2)
        point[searched], inside = smoothed_maximum(
            noisy,
            found.point[searched],
            spread[np.ix_(searched, searched)],
            self.objective.bounds[searched],
            self.options.seed,
            progress,
        )
        return replace(found, point=point, converged=found.converged and inside)

    def _written(self, vector: Floats, kept: list[int]) -> Arrays:
        own, drivers, moving = self.objective.arrays(vector)
        return (
            self.link.written(own, drivers[[*range(self.factors), *(self.factors + c for c in kept)]], self.factors)
            | moving
        )

    def _report(self, found: Maximum, kept: list[int]) -> Fit:
        arrays, errors = self._written(found.point, kept), self._standard_errors(found, kept)
        if self.engine == "stepwise" and self.factors:  # The paper's third step.
            path = self.objective.mode(found.point).point
            shocks = (
                path[1:]
                - arrays["persistence"] * path[:-1]
                - np.outer(np.nan_to_num(self.objective.sample.leads[1:]), arrays["push"])
            )
            products = shocks.T @ shocks + 1e-12 * np.eye(2)
            between = np.clip(products[0, 1] / np.sqrt(products[0, 0] * products[1, 1]), -0.999, 0.999)
            arrays["correlation"], errors["correlation"] = (
                np.array([[1, between], [between, 1]]),
                np.full((2, 2), np.nan),
            )
        push, push_errors = arrays.pop("push"), errors.pop("push")
        components, used = self.components.keeping(kept)
        parameters = {name: nullable(array) for name, array in arrays.items()} | {
            "link": self.link.name,
            "index_lead": self.index and self.index | {"loadings": push.tolist()},
            "covariates": [self.options.covariates[u].model_dump() for u in used],
            "covariate_model": components.written(),
        }
        standard_errors = {name: nullable(array) for name, array in errors.items()}
        if self.index:
            standard_errors["index_lead"] = {"loadings": nullable(push_errors)}

        weak = ~found.identified | (np.diag(found.covariance) * self.objective.own_precision > _PRIOR_SHARE)
        if labels := [
            label for label, flag in zip(self.objective.labels, weak & self._free(kept), strict=True) if flag
        ]:
            more = f", and {len(labels) - 4} more" if len(labels) > 4 else ""
            self.notices.append(Notice("not_identified", f"the data do not identify {'; '.join(labels[:4])}{more}"))
        diagnostics = {
            "converged": found.converged,
            "link": self.link.name,
            "engine": self.engine,
            "factors": self.factors,
        }
        return Fit(parameters, diagnostics | self.figures | {"standard_errors": standard_errors}, self.notices)

    def _standard_errors(self, found: Maximum, kept: list[int]) -> Arrays:
        """By the delta method. NaN for what is fixed, or rests on a parameter that is not identified."""
        here = self._written(found.point, kept)
        moved = [self._written(found.point + step, kept) for step in 1e-6 * np.eye(len(found.point))]
        errors = {}
        for name, array in here.items():
            slopes = np.nan_to_num(
                np.array([other[name] - array for other in moved]).reshape(len(moved), array.size) / 1e-6
            )
            variances = (found.covariance @ slopes * slopes).sum(axis=0)
            known = (variances > 1e-18) & (np.abs(slopes[~found.identified & self._free(kept)]) < 1e-3).all(axis=0)
            errors[name] = np.sqrt(np.where(known, variances, np.nan)).reshape(array.shape)
        return errors
