"""A weighted mean of other models' forecasts. Each member filters as it would alone."""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import partial
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import Field, PrivateAttr

from app.core.arrays import Floats
from app.core.errors import Invalid, Notice
from app.core.progress import Progress, sub_progress
from app.core.schema import Id, Json, Strict
from app.families.ensemble.choosing import choose, offered_inputs
from app.families.ensemble.members import SINGLE, Candidate, Member, merge_inputs
from app.families.shared.path_sampling import mixed
from app.modelling.family import Family, Fit, Model, Step
from app.modelling.forcing import UNFORCED, Forcing
from app.modelling.likelihoods import floored_log
from app.modelling.options import CommonOptions
from app.ratings.feed import Inputs, select_inputs
from app.ratings.history import History
from app.ratings.observations import Observation, Observations
from app.ratings.scales import Scale

MAX_MEMBERS = 10
_CHOOSING_SHARE = 0.8
States = tuple[Any, ...]
Options = TypeVar("Options", bound=CommonOptions)


class EnsembleParameters(Strict):
    members: Annotated[list[Member], Field(min_length=1, max_length=MAX_MEMBERS)]


class EnsembleOptions(CommonOptions):
    members: list[Candidate] = Field(
        default=[Candidate(family=name) for name in ("trailing", "regime", "factor")],
        min_length=1,
        max_length=MAX_MEMBERS,
    )
    """To fit. Their weights are kept as given."""
    _inputs: Inputs = PrivateAttr(Inputs())


class AutoOptions(CommonOptions):
    index: Id | None = None
    """A series whose returns may lead the cycle."""


class _Weighted(Family[EnsembleParameters, Options, States]):
    parameters_type = EnsembleParameters

    def load(self, given: EnsembleParameters) -> Json:
        self.members: list[Model] = [
            each.kind(self.scale, self.period, each.parameters, each.options) for each in given.members
        ]
        weights = np.array([each.weight for each in given.members])
        self.weights = weights / weights.sum()
        self._inputs = merge_inputs(member.inputs for member in self.members)
        self.migrates = all(member.migrates for member in self.members)
        self.by_grade = any(member.by_grade for member in self.members)
        self.notices += [notice for member in self.members for notice in _of(member.name, member.notices)]
        stored = zip(given.members, self.members, strict=True)
        return {"members": [each.model_dump() | {"parameters": member.parameters} for each, member in stored]}

    @property
    def inputs(self) -> Inputs:
        return self._inputs

    def check_history(self, history: History) -> None:
        for member in self.members:
            member.check_history(history)

    def start(self) -> States:
        return tuple(member.start() for member in self.members)

    def step(self, state: States, observation: Observation) -> Step[States]:
        after = tuple(
            member.step(own, select_inputs(observation, self.inputs, member.inputs)).state
            for member, own in self._each(state)
        )
        if not observation.counts.any():
            return Step(after, 0.0)
        # Members' likelihoods are of different things, so the ensemble's is that of its own forecast.
        counts, chances = observation.counts, self.forecast(state, [Fraction(1)])[0]
        if not self.migrates:
            counts, chances = (np.add.reduceat(table, [0, self.scale.default], axis=1) for table in (counts, chances))
        return Step(after, float((counts * floored_log(chances)).sum()), int(counts[chances == 0].sum()))

    def predict(self, state: States, number: int) -> States:
        return tuple(member.predict(own, number) for member, own in self._each(state))

    def forecast(self, state: States, steps: Sequence[Fraction]) -> Floats:
        return np.tensordot(self.weights, [member.forecast(own, steps) for member, own in self._each(state)], 1)

    @property
    def levers(self) -> dict[str, float]:
        names = dict.fromkeys(name for member in self.members for name in member.levers)
        return {name: float(self.weights @ [each.levers.get(name, 0) for each in self.members]) for name in names}

    def shocked(self, state: States, log_return: float) -> States:
        return tuple(member.shocked(own, log_return) for member, own in self._each(state))

    def forecast_along(self, state: States, steps: Sequence[Fraction], forcing: Forcing) -> Floats:
        forecasts = [member.forecast_along(own, steps, forcing) for member, own in self._each(state)]
        return np.tensordot(self.weights, forecasts, 1)

    def paths(
        self, state: States, steps: Sequence[Fraction], count: int, forcing: Forcing = UNFORCED
    ) -> Iterator[Floats]:
        sources = [partial(member.paths, own, steps, forcing=forcing) for member, own in self._each(state)]
        return mixed(self.weights, sources, count)

    def simulate(self, opening: Floats, periods: int, random: np.random.Generator) -> Observations:
        return self.members[random.choice(len(self.members), p=self.weights)].simulate(opening, periods, random)

    def describe(self, state: States) -> Json:
        weighted = zip(self._each(state), self.weights.tolist(), strict=True)
        return {"members": [{"family": each.name, "weight": w, **each.describe(own)} for (each, own), w in weighted]}

    def state_warnings(self, state: States) -> list[Notice]:
        return [notice for member, own in self._each(state) for notice in _of(member.name, member.state_warnings(own))]

    def smooth(self, observations: Observations) -> list[Json]:
        own = [member.smooth(select_inputs(observations, self.inputs, member.inputs)) for member in self.members]
        return [{"members": list(period)} if any(period) else {} for period in zip(*own, strict=True)]

    def encode(self, state: States) -> Json:
        return {"members": [member.encode(own) for member, own in self._each(state)]}

    def decode(self, stored: Json) -> States:
        return tuple(member.decode(own) for member, own in self._each(stored["members"]))

    def _each(self, state: Sequence[Any]) -> list[tuple[Model, Any]]:
        return list(zip(self.members, state, strict=True))


class Ensemble(_Weighted[EnsembleOptions]):
    name = "ensemble"
    options_type = EnsembleOptions

    @classmethod
    def read_options(cls, scale: Scale, options: Mapping[str, Any]) -> EnsembleOptions:
        read = super().read_options(scale, options)
        read._inputs = merge_inputs(candidate.inputs(scale) for candidate in read.members)
        return read

    @classmethod
    def inputs_for(cls, options: EnsembleOptions) -> Inputs:
        return options._inputs

    @classmethod
    def check_fit(cls, options: EnsembleOptions, history: History) -> None:
        for each in options.members:
            each.kind.check_fit(each.kind.read_options(history.scale, each.options), history)

    @classmethod
    def calibrate(cls, scale: Scale, observations: Observations, options: EnsembleOptions, progress: Progress) -> Fit:
        return _fit_all(options.members, scale, observations, cls.inputs_for(options), progress)


class Auto(_Weighted[AutoOptions]):
    name = "auto"
    options_type = AutoOptions

    @classmethod
    def read_options(cls, scale: Scale, options: Mapping[str, Any]) -> AutoOptions:
        """This is the default family, so another's option usually means that the family was not named."""
        others: list[type[Model]] = [*SINGLE, Ensemble]
        for name in sorted(options.keys() - AutoOptions.model_fields.keys()):
            if takers := [family.name for family in others if name in family.options_type.model_fields]:
                advice = f"name a family that has ({', '.join(takers)}), as with --family {takers[0]}"
                raise Invalid("invalid_options", f"options.{name}: auto has no such option; {advice}")
        return super().read_options(scale, options)

    @classmethod
    def inputs_for(cls, options: AutoOptions) -> Inputs:
        return offered_inputs(options.index)

    @classmethod
    def calibrate(cls, scale: Scale, observations: Observations, options: AutoOptions, progress: Progress) -> Fit:
        choice = choose(scale, observations, options.index, sub_progress(progress, 0, _CHOOSING_SHARE))
        rest = sub_progress(progress, _CHOOSING_SHARE, 1 - _CHOOSING_SHARE)
        fit = _fit_all(choice.members, scale, observations, cls.inputs_for(options), rest)
        return Fit(fit.parameters, fit.diagnostics | {"trial": choice.trial}, [*choice.notices, *fit.notices])


def _fit_all(
    members: Sequence[Candidate], scale: Scale, observations: Observations, offered: Inputs, progress: Progress
) -> Fit:
    share = 1 / len(members)
    fits = [
        (each, each.fit(scale, observations, offered, sub_progress(progress, n * share, share)))
        for n, each in enumerate(members)
    ]
    return Fit(
        {"members": [each.model_dump() | {"parameters": fit.parameters} for each, fit in fits]},
        {
            "converged": all(fit.diagnostics["converged"] for _, fit in fits),
            "members": [{"family": each.family, **fit.diagnostics} for each, fit in fits],
        },
        [notice for each, fit in fits for notice in _of(each.family, fit.notices)],
    )


def _of(family: str, notices: Sequence[Notice]) -> list[Notice]:
    return [Notice(notice.code, f"{family}: {notice.message}") for notice in notices]
