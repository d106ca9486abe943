"""How long a pool's firms will last, and how many will default."""

from datetime import date

from pydantic import Field

from app.core.complaints import described
from app.core.errors import Conflict, Invalid
from app.core.schema import Strict, absent
from app.modelling.capabilities import CountsDefaults, describe_state
from app.ratings.horizons import Horizon, parse_horizons
from app.service.common.tables import Record, Tabular, flat
from app.service.forecasts.summary import Summary
from app.service.models.as_of import AsOfQuery, ModelAsOf, Provenance
from app.store.postgres.database import Database

_RANKS_PATTERN = described(
    r"^[1-9][0-9]{0,8}(,[1-9][0-9]{0,8}){0,49}$",
    "up to 50 whole numbers from 1 with commas between them, such as 1,5,10",
)
_LARGEST_BASKET = 50
_LEVELS = (0.05, 0.5, 0.95, 0.99, 0.999)


class LifetimeQuery(AsOfQuery):
    horizons: str = "1y"
    """Rising, such as `6m,1y,5y`."""
    k: str = Field("1", pattern=_RANKS_PATTERN)
    """For the time to the k-th default, such as `1,5,10`."""
    basket: str | None = Field(None, max_length=500)
    """A horizon for each of up to 50 firms, in any order, such as `1y,1y,5y`."""


class DefaultCount(Strict):
    mean: float
    quantiles: dict[str, int]
    first: int
    probabilities: list[float]
    """Of `first`, `first` + 1, ... defaults."""


class Lifetime(Strict):
    horizon: str
    end: date
    survival: float
    """The chance that a firm alive today outlives the horizon."""
    defaults: DefaultCount
    """Among today's survivors."""
    kth_default: dict[str, float]
    """By k, the chance that the k-th default has come by then."""


class Basket(Strict):
    """The joint lifetimes of some of today's survivors."""

    horizons: list[str]
    all_default: float
    """The chance that each defaults by its own horizon."""
    none_default: float


class LifetimeAnswer(Tabular, Summary, Provenance):
    items: list[Lifetime]
    basket: Basket | None = absent()

    def records(self) -> list[Record]:
        basket = self.model_dump(include={"basket": {"all_default", "none_default"}})
        return [flat(item.model_dump(exclude={"defaults": {"first", "probabilities"}}) | basket) for item in self.items]


def get(database: Database, name: str, model_name: str, query: LifetimeQuery) -> LifetimeAnswer:
    horizons = parse_horizons(query.horizons)
    with database.read() as connection:
        view = ModelAsOf.open(connection, name, model_name, query)
        provenance = view.provenance()
    model = view.model
    if not isinstance(model, CountsDefaults):
        raise Conflict("no_such_report", f"the family {model.name} has no law of the number of defaults")
    state = view.position.state
    steps = [horizon.steps(model.period) for horizon in horizons]
    # Survival has to agree with the distribution beside it, which no policy changes, so it is the family's own.
    pds = model.forecast(state, steps)[:, 0, -1]
    items = []
    for horizon, pd, count in zip(horizons, pds, model.default_counts(state, steps), strict=True):
        defaults = DefaultCount(
            mean=count.expected,
            quantiles={f"{level:g}": count.quantile(level) for level in _LEVELS},
            first=count.first,
            probabilities=count.chances.tolist(),
        )
        lifetime = Lifetime(
            horizon=str(horizon),
            end=horizon.shift(provenance.as_of),
            survival=1 - pd,
            defaults=defaults,
            kth_default={k: count.chance_of_at_least(int(k)) for k in query.k.split(",")},
        )
        items.append(lifetime)
    basket = _basket(view, query.basket) if query.basket is not None else None
    return LifetimeAnswer(**dict(provenance), **describe_state(model, state), items=items, basket=basket)


def _basket(view: ModelAsOf, listed: str) -> Basket:
    model = view.model
    assert isinstance(model, CountsDefaults)
    horizons = sorted(map(Horizon.parse, listed.split(",")), key=lambda horizon: horizon.years)
    if len(horizons) > _LARGEST_BASKET:
        raise Invalid("invalid_request", f"basket: give at most {_LARGEST_BASKET} horizons")
    position = view.position
    if position.last_rated < position.number:
        raise Conflict("no_such_report", "basket: the last period has no counts, so the survivors are not known")
    steps = [horizon.steps(model.period) for horizon in horizons]
    return Basket(
        horizons=list(map(str, horizons)),
        all_default=model.basket(position.state, steps, defaulting=True),
        none_default=model.basket(position.state, steps, defaulting=False),
    )
