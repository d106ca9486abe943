"""A weighted mean of other models' forecasts. Each member filters as it would alone."""

import copy
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache, partial
from typing import Annotated, Any, TypeVar, cast

import numpy as np
from pydantic import Field, PrivateAttr

from app.core.arrays import Floats
from app.core.errors import Notice
from app.core.progress import Progress, sub_progress
from app.core.schema import Json, Strict, absent
from app.families.ensemble.members import Candidate, HasMembers, Member, merge_inputs, single_families
from app.modelling import capabilities
from app.modelling.capabilities import (
    AveragesPaths,
    ChecksPortfolio,
    DescribesState,
    DrawsParameters,
    FollowsCovariates,
    Sampler,
    SamplesPaths,
    SharesScenarios,
    Simulates,
    Smooths,
    StepsProvisionally,
    TakesIndexShocks,
)
from app.modelling.drawing import sampler_of
from app.modelling.explanations import Explains, Explanation, Labelled, explanation_of
from app.modelling.family import Family, Fit, Model, Step
from app.modelling.forcing import UNFORCED, Forcing
from app.modelling.likelihoods import floored_log
from app.modelling.mixtures import mix_paths
from app.modelling.options import CommonOptions
from app.ratings.covariates import Covariate
from app.ratings.feed import Inputs, select_inputs
from app.ratings.history import History
from app.ratings.observations import Observation, Observations
from app.ratings.scales import Scale
from app.ratings.unfinished import SoFar

MAX_MEMBERS = 10
States = tuple[Any, ...]
"""One state for each member."""
Options = TypeVar("Options", bound=CommonOptions)


class EnsembleParameters(Strict):
    members: Annotated[list[Member], Field(min_length=1, max_length=MAX_MEMBERS)]
    shared_scenarios: bool | None = absent()
    """Members that cannot heed a scenario move as those that can. Otherwise they keep their own forecast."""


class EnsembleOptions(CommonOptions):
    members: list[Candidate] = Field(
        default=[Candidate(family=name) for name in ("trailing", "regime", "factor")],
        min_length=1,
        max_length=MAX_MEMBERS,
    )
    """To fit. Their weights are kept as given."""
    _inputs: Inputs = PrivateAttr(Inputs())


class NoFieldsOfItsOwn(Strict):
    """An ensemble's state is described by its members' fields."""


class WeightedMembers(
    Family[EnsembleParameters, Options, States],
    HasMembers,
    AveragesPaths,
    ChecksPortfolio,
    DescribesState,
    Explains,
    DrawsParameters,
    FollowsCovariates,
    SamplesPaths,
    SharesScenarios,
    Simulates,
    Smooths,
    StepsProvisionally,
    TakesIndexShocks,
):
    """What `ensemble` and `auto` share. They differ only in how the members are chosen."""

    parameters_type = EnsembleParameters
    summary_type = NoFieldsOfItsOwn

    def load(self, given: EnsembleParameters) -> Json:
        self.members: list[Model] = [
            member.family_type(self.scale, self.period, member.parameters, member.options) for member in given.members
        ]
        weights = np.array([member.weight for member in given.members])
        self.weights = weights / weights.sum()
        self._inputs = merge_inputs(member.inputs for member in self.members)
        self.migrates = all(member.migrates for member in self.members)
        self.by_grade = any(member.by_grade for member in self.members)
        self.max_steps = min((member.max_steps for member in self.members if member.max_steps), default=None)
        stored = []
        for given_member, member in zip(given.members, self.members, strict=True):
            self.notices += _prefixed(member.name, member.notices)
            stored.append(given_member.model_dump() | {"parameters": member.parameters})
        self.shares_scenarios = bool(given.shared_scenarios)
        return given.model_dump() | {"members": stored}

    @classmethod
    def require_model_size(cls, request: Mapping[str, Any]) -> None:
        # Nothing has been parsed yet, so whatever is malformed is left for the parser to refuse.
        members = request.get("members")
        for member in members if isinstance(members, list) else ():
            if isinstance(member, dict) and (family := single_families().get(str(member.get("family")))):
                for part in (member.get("parameters"), member.get("options")):
                    if isinstance(part, dict):
                        family.require_model_size(part)

    @property
    def inputs(self) -> Inputs:
        return self._inputs

    def check_history(self, history: History) -> None:
        for member in self.members:
            capabilities.require_filterable(member, history)
            if self.options.provisional:
                capabilities.require_provisional_steps(type(member))

    def explain(self) -> Explanation:
        names = [f"member {number} ({member.name})" for number, member in enumerate(self.members, 1)]
        return Explanation(
            method="The forecast is the weighted mean of the members' matrices. Each member filters as it would alone.",
            source="A linear pool of forecasts. Each member has its own source.",
            parameters=[
                Labelled.of_columns("The members' weights", names, {"weight": self.weights.tolist()}, "probability")
            ],
            members=list(zip(names, map(explanation_of, self.members), strict=True)),
        )

    def sampler(self, observations: Observations, progress: Progress) -> Sampler:
        """A draw is that of one member, which is picked by its weight.

        The members saw the same data and so share their errors. A mean of their separate draws would be too sure.
        """

        @cache
        def of_member(place: int) -> Sampler:
            member = self.members[place]
            followed = select_inputs(observations, self.inputs_for(self.options), member.inputs_for(member.options))
            return sampler_of(member, followed, progress)

        def draw(random: np.random.Generator) -> Model:
            place = int(random.choice(len(self.members), p=self.weights))
            return of_member(place)(random).with_common(**dict(self.common))

        return draw

    def start(self) -> States:
        return tuple(member.start() for member in self.members)

    def long_run_state(self) -> States:
        return tuple(member.long_run_state() for member in self.members)

    def step(self, state: States, observation: Observation) -> Step[States]:
        after = tuple(
            member.step(member_state, select_inputs(observation, self.inputs, member.inputs)).state
            for member, member_state in self._pairs(state)
        )
        if not observation.counts.any():
            return Step(after, 0.0)
        # Members' likelihoods are of different things, so the ensemble's is that of its own forecast.
        counts = observation.counts
        chances = self.forecast(state, [Fraction(1)])[0]
        if not self.migrates:
            survival_and_default = [0, self.scale.default]
            counts = np.add.reduceat(counts, survival_and_default, axis=1)
            chances = np.add.reduceat(chances, survival_and_default, axis=1)
        return Step(after, float((counts * floored_log(chances)).sum()), int(counts[chances == 0].sum()))

    def predict(self, state: States, number: int) -> States:
        return tuple(member.predict(member_state, number) for member, member_state in self._pairs(state))

    def step_provisionally(self, state: States, so_far: SoFar) -> States:
        after = []
        for member, member_state in self._pairs(state):
            assert isinstance(member, StepsProvisionally)
            followed = select_inputs(so_far.observation, self.inputs, member.inputs)
            after.append(member.step_provisionally(member_state, replace(so_far, observation=followed)))
        return tuple(after)

    def from_own_period(self, state: States) -> States:
        return tuple(cast(StepsProvisionally, member).from_own_period(each) for member, each in self._pairs(state))

    def forecast(self, state: States, steps: Sequence[Fraction], forcing: Forcing = UNFORCED) -> Floats:
        forecasts = [
            member.forecast(member_state, steps, forcing)
            for (member, member_state), weight in zip(self._pairs(state), self.weights, strict=True)
            if weight
        ]
        return np.tensordot(self.weights[self.weights > 0], forecasts, 1)

    def with_covariates(self, state: States, latest: Mapping[Covariate, tuple[float, int]]) -> States:
        return tuple(capabilities.with_latest_covariates(*pair, latest) for pair in self._pairs(state))

    def with_at_most(self, paths: int) -> Model:
        quicker = copy.copy(self)
        quicker.members = [
            each.with_at_most(paths) if isinstance(each, AveragesPaths) else each for each in self.members
        ]
        return quicker

    @property
    def levers(self) -> dict[str, float]:
        by_member = [capabilities.levers_of(member) for member in self.members]
        names = dict.fromkeys(name for levers in by_member for name in levers)
        shares = {name: float(self.weights @ [levers.get(name, 0) for levers in by_member]) for name in names}
        return {name: 1.0 if self._shares(name) else share for name, share in shares.items()}

    def part_heeding(self, levers: Collection[str]) -> Model | None:
        heeds = [not capabilities.levers_of(member).keys().isdisjoint(levers) for member in self.members]
        if all(heeds) or not any(heeds) or not any(map(self._shares, levers)):
            return None
        part = copy.copy(self)
        part.weights = self.weights * heeds / (self.weights @ heeds)
        return part

    def _shares(self, lever: str) -> bool:
        """Every ensemble shares `one_in`, since a quantile of its members' pooled paths would mean nothing."""
        return self.shares_scenarios or lever == "one_in"

    def shocked(self, state: States, log_return: float) -> States:
        return tuple(capabilities.after_index_shock(*pair, log_return) for pair in self._pairs(state))

    def paths(
        self, state: States, steps: Sequence[Fraction], count: int, forcing: Forcing = UNFORCED
    ) -> Iterator[Floats]:
        sources = [partial(capabilities.sample_paths, *pair, steps, forcing=forcing) for pair in self._pairs(state)]
        return mix_paths(self.weights, sources, count)

    def simulate(self, opening: Floats, periods: int, random: np.random.Generator) -> Observations:
        member = self.members[random.choice(len(self.members), p=self.weights)]
        assert isinstance(member, Simulates)
        return member.simulate(opening, periods, random)

    def describe(self, state: States) -> Json:
        members = [
            {"family": member.name, "weight": weight, **capabilities.describe_state(member, member_state)}
            for member, member_state, weight in zip(self.members, state, self.weights.tolist(), strict=True)
        ]
        return {"members": members}

    def state_warnings(self, state: States) -> list[Notice]:
        notices = []
        for member, member_state in self._pairs(state):
            notices += _prefixed(member.name, capabilities.warnings_of_state(member, member_state))
        return notices

    def smooth(self, observations: Observations) -> list[Json]:
        by_member = [
            capabilities.smoothed_states(member, select_inputs(observations, self.inputs, member.inputs))
            for member in self.members
        ]
        return [{"members": list(period)} if any(period) else {} for period in zip(*by_member, strict=True)]

    def encode(self, state: States) -> Json:
        return {"members": [member.encode(member_state) for member, member_state in self._pairs(state)]}

    def decode(self, stored: Json) -> States:
        return tuple(member.decode(member_state) for member, member_state in self._pairs(stored["members"]))

    def _pairs(self, state: Sequence[Any]) -> list[tuple[Model, Any]]:
        return list(zip(self.members, state, strict=True))


class Ensemble(WeightedMembers[EnsembleOptions]):
    name = "ensemble"
    options_type = EnsembleOptions

    @classmethod
    def read_options(cls, scale: Scale, options: Mapping[str, Any]) -> EnsembleOptions:
        checked = super().read_options(scale, options)
        checked._inputs = merge_inputs(candidate.inputs(scale) for candidate in checked.members)
        return checked

    @classmethod
    def inputs_for(cls, options: EnsembleOptions) -> Inputs:
        return options._inputs

    @classmethod
    def check_fit(cls, options: EnsembleOptions, history: History) -> None:
        for member in options.members:
            family = member.family_type
            capabilities.require_fittable(family, family.read_options(history.scale, member.options), history)
            if options.provisional:
                capabilities.require_provisional_steps(family)

    @classmethod
    def calibrate(cls, scale: Scale, observations: Observations, options: EnsembleOptions, progress: Progress) -> Fit:
        return fit_members(options.members, scale, observations, cls.inputs_for(options), progress)


def fit_members(
    members: Sequence[Candidate], scale: Scale, observations: Observations, offered: Inputs, progress: Progress
) -> Fit:
    """Fit each member alone, and keep its weight."""
    share = 1 / len(members)
    stored, diagnostics, notices = [], [], []
    for n, member in enumerate(members):
        progress(n * share, f"Fitting {member.family}, member {n + 1} of {len(members)}")
        fit = member.fit(scale, observations, offered, sub_progress(progress, n * share, share))
        stored.append(member.model_dump() | {"parameters": fit.parameters})
        diagnostics.append({"family": member.family, **fit.diagnostics})
        notices += _prefixed(member.family, fit.notices)
    converged = all(figures["converged"] for figures in diagnostics)
    return Fit({"members": stored}, {"converged": converged, "members": diagnostics}, notices)


def _prefixed(family: str, notices: Sequence[Notice]) -> list[Notice]:
    return [Notice(notice.code, f"{family}: {notice.message}") for notice in notices]
