"""What every model family provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from fractions import Fraction
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from app.core.arrays import Floats
from app.core.errors import Notice
from app.core.progress import Progress
from app.core.schema import Json, Strict, parse
from app.modelling.forcing import UNFORCED, Forcing
from app.modelling.options import CommonOptions
from app.ratings.feed import Inputs
from app.ratings.history import History
from app.ratings.observations import Observation, Observations
from app.ratings.periods import Period
from app.ratings.scales import Scale

State = TypeVar("State")
Parameters = TypeVar("Parameters", bound=Strict)
Options = TypeVar("Options", bound=CommonOptions)


class Step(NamedTuple, Generic[State]):
    state: State
    log_likelihood: float
    """Of this period, given the earlier ones."""
    impossible: int = 0
    """Events to which the parameters gave no chance."""


@dataclass(frozen=True)
class Fit:
    parameters: Json
    diagnostics: Json = field(default_factory=lambda: {"converged": True})
    notices: Sequence[Notice] = ()


class Family(ABC, Generic[Parameters, Options, State]):
    """A model family. An instance is one model: parameters on a scale, stepping by a period.

    A state is a frozen dataclass of arrays. Methods never change a state or the model.
    """

    name: ClassVar[str]
    default_period: ClassVar[Period] = Period.MONTH
    parameters_type: type[Parameters]
    options_type: type[Options]
    state_type: type[State]

    cohort: bool = True
    """It reads cohort counts and interpolates between whole periods. Otherwise it reads moves and exposure."""
    by_grade: bool = True
    """Otherwise all live grades form one pool."""
    migrates: bool = True
    """Otherwise it models only defaults, and has no transition matrix."""

    def __init__(
        self, scale: Scale, period: Period, parameters: Mapping[str, Any], options: Mapping[str, Any] | None = None
    ) -> None:
        self.scale = scale
        self.period = period
        self.options = self.read_options(scale, options or {})
        self.notices: list[Notice] = []
        self.parameters = self.load(parse(self.parameters_type, parameters, "parameters"))

    @classmethod
    def read_options(cls, scale: Scale, options: Mapping[str, Any]) -> Options:
        """Refuse bad options, before a job is queued."""
        return parse(cls.options_type, options, "options")

    @classmethod
    def check_fit(cls, options: Options, history: History) -> None:
        """Refuse options that cannot be fitted to this portfolio, before a job is queued."""

    def check_history(self, history: History) -> None:
        """Refuse a portfolio that this model cannot filter, before the model is stored."""

    @classmethod
    def inputs_for(cls, options: Options) -> Inputs:
        """The series that a calibration reads."""
        return Inputs()

    @property
    def inputs(self) -> Inputs:
        """The series that this model follows."""
        return Inputs()

    @property
    def exact(self) -> "Model":
        """This model without Monte Carlo error, where it has such an engine."""
        return self

    @abstractmethod
    def load(self, given: Parameters) -> Json:
        """Check the parameters and keep them as arrays. Return them as they will be stored."""

    @classmethod
    @abstractmethod
    def calibrate(cls, scale: Scale, observations: Observations, options: Options, progress: Progress) -> Fit:
        """Estimate parameters. Someone is at risk in `observations`."""

    @abstractmethod
    def start(self) -> State:
        """The state before the first period in which anyone is at risk."""

    @abstractmethod
    def step(self, state: State, observation: Observation) -> Step[State]:
        """Move to the next period and condition on it."""

    @abstractmethod
    def forecast(self, state: State, steps: Sequence[Fraction]) -> Floats:
        """[H, R, R] the expected transition matrices over rising numbers of periods."""

    @abstractmethod
    def simulate(self, opening: Floats, periods: int, random: np.random.Generator) -> Observations:
        """Draw periods that each open with the population `opening` [R]."""

    def forecast_within(self, state: State, remaining: Fraction, steps: Sequence[Fraction]) -> Floats:
        """As `forecast`, when a share of the state's own period is still to come.

        Only a family whose state follows closes beyond the ratings is ever asked.
        """
        raise NotImplementedError

    @property
    def levers(self) -> dict[str, float]:
        """What a scenario can set, each with the share of the forecast that heeds it.

        They are `regimes`, `factors`, `index_shock` and `covariates.<label>`.
        """
        return {}

    def shocked(self, state: State, log_return: float) -> State:
        """The state after a sudden move of the index."""
        return state

    def forecast_along(self, state: State, steps: Sequence[Fraction], forcing: Forcing) -> Floats:
        """As `forecast`, with some of the future fixed."""
        return self.forecast(state, steps)

    def paths(
        self, state: State, steps: Sequence[Fraction], count: int, forcing: Forcing = UNFORCED
    ) -> Iterator[Floats]:
        """[count, R, R] for each horizon, the matrices along equally likely paths of the hidden state.

        Given a path, obligors are independent. Where all paths agree, [R, R] will do.
        """
        return iter(self.forecast_along(state, steps, forcing))

    def under_policy(self, matrices: Floats, steps: Fraction) -> Floats:
        """[..., R, R] forecasts over one horizon, as they are served."""
        policy = self.options.pd_policy
        return policy.apply(matrices, float(steps) * self.period.years) if policy else matrices

    def predict(self, state: State, number: int) -> State:
        """Move to period `number`, the next one, which lies in the future."""
        return self.step(state, Observation.blank(number, self.scale.size)).state

    def describe(self, state: State) -> Json:
        """The family's fields of a state's answer."""
        return {}

    def state_warnings(self, state: State) -> list[Notice]:
        """What a user of this state should know."""
        return []

    def smooth(self, observations: Observations) -> list[Json]:
        """As `describe`, for each period given all of them. `observations` begins where the filter starts."""
        return [{} for _ in range(len(observations))]

    def encode(self, state: State) -> Json:
        return {part.name: getattr(state, part.name).tolist() for part in fields(state)}  # type: ignore[arg-type]

    def decode(self, stored: Json) -> State:
        return self.state_type(**{name: np.array(value) for name, value in stored.items()})


Model = Family[Any, Any, Any]


def first_at_risk(observations: Observations, cohort: bool) -> int:
    """The number of the first period in which anyone is at risk, or the one after the last."""
    at_risk = np.flatnonzero((observations.opening if cohort else observations.exposure).any(axis=1))
    return observations.first + (int(at_risk[0]) if len(at_risk) else len(observations))
