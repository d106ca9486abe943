"""What a family can do beyond its core. A family has a capability by inheriting from its class.

Where the service can do without a capability, a function beside the class says what holds for a family that lacks it.
Where it cannot, the route refuses with `no_such_report`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from app.core.arrays import Floats
from app.core.errors import Invalid, Notice
from app.core.progress import Progress
from app.core.schema import Json, Strict
from app.inference.grid import Law
from app.modelling.family import Model
from app.modelling.forcing import UNFORCED, Forcing
from app.ratings.covariates import Covariate
from app.ratings.history import History
from app.ratings.observations import Observations
from app.ratings.unfinished import SoFar

_FEWER_PATHS = 64


class DescribesState(ABC):
    """Answers show the hidden state."""

    summary_type: ClassVar[type[Strict]]
    """The fields that `describe` may give. Each is optional, because an answer holds those of one family."""

    @abstractmethod
    def describe(self, state: Any) -> Json:
        """Return the family's fields of a state's answer."""

    def state_warnings(self, state: Any) -> list[Notice]:
        """Return what a user of this state should know."""
        return []


def describe_state(model: Model, state: Any) -> Json:
    return model.describe(state) if isinstance(model, DescribesState) else {}


def warnings_of_state(model: Model, state: Any) -> list[Notice]:
    return model.state_warnings(state) if isinstance(model, DescribesState) else []


class HoldsStates(ABC):
    """The parameters may hold states that were filtered from other data, for a portfolio without ratings."""

    @property
    @abstractmethod
    def held_periods(self) -> range:
        """The numbers of the periods whose states are held."""

    @abstractmethod
    def held_state(self, number: int) -> Any:
        """Return the state after one of those periods."""


def held_periods(model: Model) -> range:
    return model.held_periods if isinstance(model, HoldsStates) else range(0)


class Smooths(ABC):
    """A past state can be estimated with hindsight."""

    @abstractmethod
    def smooth(self, observations: Observations) -> list[Json]:
        """Describe each period's state given all periods. `observations` begins where the filter starts."""


def smoothed_states(model: Model, observations: Observations) -> list[Json]:
    if isinstance(model, Smooths):
        return model.smooth(observations)
    return [{} for _ in range(len(observations))]


class TakesScenarios(ABC):
    """The family's `forecast` heeds a forcing."""

    @property
    @abstractmethod
    def levers(self) -> dict[str, float]:
        """What a scenario can set, each with the share of the forecast that heeds it.

        The levers are `regimes`, `factors`, `index_shock` and `covariates.<label>`.
        """


def levers_of(model: Model) -> dict[str, float]:
    """Return a model's levers. Any whose hidden state has paths also has `one_in`."""
    levers = model.levers if isinstance(model, TakesScenarios) else {}
    if isinstance(model, SamplesPaths) and not isinstance(model, SharesScenarios):
        return levers | {"one_in": 1}
    return levers


class TakesIndexShocks(TakesScenarios):
    """A scenario can move the index."""

    @abstractmethod
    def shocked(self, state: Any, log_return: float) -> Any:
        """Return the state after a sudden move of the index."""


def after_index_shock(model: Model, state: Any, log_return: float) -> Any:
    return model.shocked(state, log_return) if isinstance(model, TakesIndexShocks) else state


class FollowsCovariates(ABC):
    """A forecast that starts after the ratings end can use the covariates' values up to its start."""

    @abstractmethod
    def with_covariates(self, state: Any, latest: Mapping[Covariate, tuple[float, int]]) -> Any:
        """Return a predicted state that knows the `latest` values, each with the periods from its own to the coming."""


def with_latest_covariates(model: Model, state: Any, latest: Mapping[Covariate, tuple[float, int]]) -> Any:
    return model.with_covariates(state, latest) if isinstance(model, FollowsCovariates) else state


class SharesScenarios(ABC):
    """Only a part of the model may heed a scenario. The rest can then be moved as that part moves."""

    @abstractmethod
    def part_heeding(self, levers: Collection[str]) -> Model | None:
        """Return the part that heeds any of these levers, with the same states. None means that nothing is shared."""


class SamplesPaths(ABC):
    """The future of the hidden state is uncertain, which gives bands and correlated defaults."""

    @abstractmethod
    def paths(self, state: Any, steps: Sequence[Fraction], count: int, forcing: Forcing = UNFORCED) -> Iterator[Floats]:
        """Yield for each horizon the matrices [count, R, R] along equally likely paths of the hidden state.

        Given a path, obligors are independent. Where all paths agree, [R, R] will do.
        """


def sample_paths(
    model: Model, state: Any, steps: Sequence[Fraction], count: int, forcing: Forcing = UNFORCED
) -> Iterator[Floats]:
    if isinstance(model, SamplesPaths):
        return model.paths(state, steps, count, forcing)
    return iter(model.forecast(state, steps, forcing))


class AveragesPaths(ABC):
    """A forecast is a mean over sampled paths, so its cost and its precision can be traded."""

    @abstractmethod
    def with_at_most(self, paths: int) -> Model:
        """Return the same model, which averages over no more paths than these."""


def with_fewer_paths(model: Model) -> Model:
    """Return a model whose PDs are within a few percent, for work that adds up many forecasts."""
    return model.with_at_most(_FEWER_PATHS) if isinstance(model, AveragesPaths) else model


class StartsMidPeriod(ABC):
    """The state follows closes beyond the ratings, so a forecast can start inside the state's own period."""

    @abstractmethod
    def mid_period(self, state: Any, remaining: Fraction) -> Any:
        """Return what `forecast` and `paths` take as the state while the share `remaining` of its period is to come."""


class StepsProvisionally(ABC):
    """The model can use a period whose ratings are not complete, which the option `provisional` asks for."""

    @abstractmethod
    def step_provisionally(self, state: Any, so_far: SoFar) -> Any:
        """Move to the next period, and condition on what has been seen of it. The state is never stored.

        With nothing seen this only predicts, and with everything seen it gives the state that `step` gives.
        """

    @abstractmethod
    def from_own_period(self, state: Any) -> Any:
        """Return a provisional state in the form whose forecast begins with its own period, and not the next."""


def require_provisional_steps(family: type[Model]) -> None:
    if not issubclass(family, StepsProvisionally):
        detail = f"{family.name} cannot use an unfinished period; leave the option out, or let it step by day"
        raise Invalid("invalid_options", f"options.provisional: {detail}")


class ChecksPortfolio(ABC):
    """Some portfolios cannot be fitted or filtered, and are refused early."""

    @classmethod
    @abstractmethod
    def check_fit(cls, options: Any, history: History) -> None:
        """Refuse options that cannot be fitted to this portfolio, before a job is queued."""

    def check_history(self, history: History) -> None:  # noqa: B027 (Most models filter any portfolio.)
        """Refuse a portfolio that this model cannot filter, before the model is stored."""


def require_fittable(family: type[Model], options: Any, history: History) -> None:
    if options.provisional:
        require_provisional_steps(family)
    if issubclass(family, ChecksPortfolio):
        family.check_fit(options, history)


def require_filterable(model: Model, history: History) -> None:
    if model.options.provisional:
        require_provisional_steps(type(model))
    if isinstance(model, ChecksPortfolio):
        model.check_history(history)


class Simulates(ABC):
    """The model draws data, for the demo and for simulation studies."""

    @abstractmethod
    def simulate(self, opening: Floats, periods: int, random: np.random.Generator) -> Observations:
        """Draw periods that each open with the population `opening` [R]."""


Sampler = Callable[[np.random.Generator], Model]
"""Returns a model whose parameters are one draw. It may refuse a draw as it refuses any parameters."""


class DrawsParameters(ABC):
    """The family draws from its parameters' posterior. Any other is refitted for each draw, in `drawing.py`."""

    @abstractmethod
    def sampler(self, observations: Observations, progress: Progress) -> Sampler:
        """Return the source of this model's draws. It was calibrated on `observations`."""


class HasExactEngine(ABC):
    """The model may filter with particles, and can also filter without Monte Carlo error."""

    @property
    @abstractmethod
    def exact(self) -> Model:
        """The same model on its exact engine."""


def on_exact_engine(model: Model) -> Model:
    return model.exact if isinstance(model, HasExactEngine) else model


class HasIntensities(ABC):
    """The model has the contagion report."""

    @abstractmethod
    def default_intensities(self, state: Any) -> Floats:
        """Return each live grade's expected rate of default [R − 1] in the last period, per year."""


class HasIndexLink(ABC):
    """The model has the report of the Bayes factor for its index."""

    @abstractmethod
    def without_index_link(self) -> Model:
        """Return the same model, in which the index is a random walk that knows nothing of the factor."""


class HasOneFactor(ABC):
    """The state is the law of one continuous factor, whose distribution function can be reported."""

    @abstractmethod
    def factor_law(self, state: Any) -> Law:
        """Return that law, from a state of the exact engine."""


class HasVariations(ABC):
    """The model has the sensitivity report."""

    @abstractmethod
    def variations(self, factor: float) -> Iterator[tuple[str, Json]]:
        """Yield each parameter's name, with the changes that multiply it by a factor."""


@dataclass(frozen=True)
class DefaultCountForecast:
    """The number of defaults among today's survivors by one horizon."""

    expected: float
    first: int
    chances: Floats
    """The chances of `first`, `first` + 1, ... defaults. They are empty if only the mean was wanted."""

    def quantile(self, level: float) -> int:
        return self.first + int(np.searchsorted(self.chances.cumsum(), level))

    def chance_of_at_least(self, defaults: int) -> float:
        # Summing from the far end keeps the precision of a small tail.
        tails = np.append(self.chances[::-1].cumsum()[::-1], 0).clip(0, 1)
        return float(tails[np.clip(defaults - self.first, 0, len(self.chances))])


class CountsDefaults(ABC):
    """The model has the lifetimes report."""

    @abstractmethod
    def default_counts(self, state: Any, steps: Sequence[Fraction]) -> Iterator[DefaultCountForecast]:
        """Yield the distribution of the number of defaults by each horizon."""

    @abstractmethod
    def basket(self, state: Any, steps: Sequence[Fraction], defaulting: bool) -> float:
        """Return the chance that each of some survivors defaults by its own horizon, or that each outlives it."""
