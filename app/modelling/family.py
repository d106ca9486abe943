"""The core that every model family provides. What a family may add to it is in `capabilities.py`."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from fractions import Fraction
from typing import Any, ClassVar, Generic, Literal, NamedTuple, Self, TypeVar

import numpy as np

from app.core.arrays import Floats
from app.core.errors import Invalid, Notice
from app.core.limits import Limits, require_within
from app.core.progress import Progress
from app.core.schema import Json, Strict, parse
from app.modelling.forcing import UNFORCED, Forcing
from app.modelling.options import CommonOptions, PdPolicy
from app.modelling.parameters import CommonParameters
from app.ratings.feed import Inputs
from app.ratings.observations import Observation, Observations
from app.ratings.periods import Period
from app.ratings.scales import Scale

State = TypeVar("State")
Parameters = TypeVar("Parameters", bound=Strict)
Options = TypeVar("Options", bound=CommonOptions)
NOT_STORED = {"stored": False}
"""The metadata of a state's field that only a predicted or a provisional state uses. Neither is ever stored."""


class Step(NamedTuple, Generic[State]):
    """The result of filtering one period."""

    state: State
    log_likelihood: float
    """The log-likelihood of this period, given the earlier ones."""
    impossible: int = 0
    """The number of events to which the parameters gave no chance."""


@dataclass(frozen=True)
class Fit:
    """The parameters that a family estimated, with its figures on the fit and its warnings."""

    parameters: Json
    diagnostics: Json = field(default_factory=lambda: {"converged": True})
    notices: Sequence[Notice] = ()


@dataclass(frozen=True)
class WarmUp:
    """Tiny models whose use compiles a family's kernels. They are weekly, on two live grades and default."""

    models: Sequence[tuple[Json, Json]] = ()
    """The parameters and the options of each model that is filtered."""
    fit_options: Json | None = None
    """The options of a fit that a worker runs, if fitting has kernels of its own."""


class Family(ABC, Generic[Parameters, Options, State]):
    """A model family. An instance is one model: parameters on a scale, stepping by a period.

    A family writes the five abstract methods. The others have defaults that suit most.
    A state is a frozen dataclass of arrays. Methods never change a state or the model.
    """

    name: ClassVar[str]
    parameters_type: type[Parameters]
    options_type: type[Options]
    state_type: type[State]

    default_period: ClassVar[Period] = Period.MONTH
    default_term_structure: ClassVar[Literal["unadjusted", "cohorts"]] = "unadjusted"
    """What its default hazards are fitted to, unless an option says. Only obligors' histories have cohorts."""
    provisional_by_default: ClassVar[bool] = False
    """A calibration switches the option `provisional` on, unless the request says otherwise."""
    limited_fields: ClassVar[Mapping[str, str]] = {}
    """Each option or parameter whose value or length the operator limits, with what it counts.

    For `particles`, that limit is `max_particles` in `core/limits.py`. A fixed limit belongs on the field itself.
    """
    fit_warnings: ClassVar[frozenset[str]] = frozenset()
    """The codes of the warnings that its fit can give. An activation policy may name any of them as blocking."""
    warm_up: ClassVar[WarmUp] = WarmUp()

    # The parameters may decide these four, so `load` may set them anew.
    reads_cohorts: bool = True
    """The model reads cohort counts, and interpolates between whole periods. Otherwise it reads moves and exposure."""
    by_grade: bool = True
    """The model tells the live grades apart. Otherwise they form one pool."""
    migrates: bool = True
    """The model has a transition matrix. Otherwise it models only defaults."""
    max_steps: int | None = None
    """The most periods that the model forecasts ahead, if it has a limit."""

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        for counted in cls.limited_fields.values():
            if f"max_{counted}" not in Limits.model_fields:
                raise TypeError(f"{cls.__name__} limits its {counted}, so core/limits.py needs max_{counted}")

    def __init__(
        self, scale: Scale, period: Period, parameters: Mapping[str, Any], options: Mapping[str, Any] | None = None
    ) -> None:
        self.scale = scale
        self.period = period
        self.options = self.read_options(scale, options or {})
        self.notices: list[Notice] = []
        common = {name: value for name, value in parameters.items() if name in CommonParameters.model_fields}
        of_family = {name: value for name, value in parameters.items() if name not in common}
        self._family_parameters = self.load(parse(self.parameters_type, of_family, "parameters"))
        self.common = parse(CommonParameters, common, "parameters")
        self.common.require_grades_of(scale)

    @property
    def parameters(self) -> Json:
        """The family's parameters and the common ones, as they are stored."""
        return self._family_parameters | self.common.model_dump()

    def with_common(self, **changes: Any) -> Self:
        """Return the same model with some of its common parameters replaced."""
        changed = copy.copy(self)
        changed.common = self.common.model_copy(update=changes)
        return changed

    def with_policy(self, policy: PdPolicy | None) -> Self:
        """Return the same model under another PD policy."""
        changed = copy.copy(self)
        changed.options = self.options.model_copy(update={"pd_policy": policy})
        return changed

    def with_parameters(self, parameters: Mapping[str, Any]) -> Self:
        """Return a model with the same options and common parameters, and other `parameters` of the family's own."""
        return type(self)(
            self.scale, self.period, {**parameters, **self.common.model_dump()}, self.options.model_dump()
        )

    @abstractmethod
    def load(self, given: Parameters) -> Json:
        """Check the parameters and keep them as arrays. Return them as they will be stored."""

    @classmethod
    @abstractmethod
    def calibrate(cls, scale: Scale, observations: Observations, options: Options, progress: Progress) -> Fit:
        """Estimate parameters. Someone is at risk in `observations`."""

    @abstractmethod
    def start(self) -> State:
        """Return the state before the first period in which anyone is at risk."""

    @abstractmethod
    def step(self, state: State, observation: Observation) -> Step[State]:
        """Move to the next period, and condition on what was observed in it."""

    @abstractmethod
    def forecast(self, state: State, steps: Sequence[Fraction], forcing: Forcing = UNFORCED) -> Floats:
        """Return the expected transition matrices [H, R, R] over H rising numbers of periods.

        A family that takes no scenarios ignores `forcing`.
        """

    @classmethod
    def estimate(cls, scale: Scale, observations: Observations, options: Options, progress: Progress) -> Json:
        """Return the parameters alone, for a trial. A family may save the work that only its figures need."""
        return cls.calibrate(scale, observations, options, progress).parameters

    def long_run_state(self) -> State:
        """Return the state that knows nothing of where the cycle stands."""
        return self.start()

    @classmethod
    def read_options(cls, scale: Scale, options: Mapping[str, Any]) -> Options:
        """Refuse bad options, before a job is queued."""
        checked = parse(cls.options_type, options, "options")
        if checked.overlay:
            checked.overlay.by_grade(scale.live)
        return checked

    @classmethod
    def require_model_size(cls, request: Mapping[str, Any]) -> None:
        """Hold the options or parameters of a new request to the service's limits, before any work is spent on them."""
        for name, counted in cls.limited_fields.items():
            value = request.get(name)
            amount = len(value) if isinstance(value, list) else value
            if isinstance(amount, int | float):
                require_within(f"max_{counted}", amount, f"a model may have at most {{}} {counted}", Invalid)

    @classmethod
    def inputs_for(cls, options: Options) -> Inputs:
        """Name the series that a calibration reads."""
        return Inputs()

    @property
    def inputs(self) -> Inputs:
        """The series that this model follows."""
        return Inputs()

    def predict(self, state: State, number: int) -> State:
        """Move to period `number`, the next one, which lies in the future."""
        return self.step(state, Observation.blank(number, self.scale.size)).state

    def encode(self, state: State) -> Json:
        """Write a state as it is stored in a checkpoint."""
        parts = fields(state)  # type: ignore[arg-type]
        return {part.name: getattr(state, part.name).tolist() for part in parts if part.metadata != NOT_STORED}

    def decode(self, stored: Json) -> State:
        """Read what `encode` wrote."""
        return self.state_type(**{name: np.array(value) for name, value in stored.items()})


Model = Family[Any, Any, Any]


def first_at_risk(observations: Observations, reads_cohorts: bool) -> int:
    """Return the number of the first period in which anyone is at risk, or of the one after the last."""
    population = observations.opening if reads_cohorts else observations.exposure
    at_risk = np.flatnonzero(population.any(axis=1))
    return observations.first + (int(at_risk[0]) if len(at_risk) else len(observations))


def shows_migration(model: Model, defaults_only: bool) -> bool:
    """Say whether a model has a transition matrix to show, on data that hold only defaults or more."""
    return model.migrates and not defaults_only
