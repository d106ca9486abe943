"""A model's hidden state on one day."""

from app.core.errors import Conflict
from app.core.schema import Strict, absent
from app.forecasting import reports
from app.modelling.capabilities import HasOneFactor, describe_state, levers_of, on_exact_engine
from app.modelling.filtering import fold
from app.service.forecasts.summary import Summary
from app.service.models.as_of import AsOfQuery, ModelAsOf, Provenance
from app.store.postgres.database import Database


class StateQuery(AsOfQuery):
    distribution: bool = False
    """Add the factor's distribution function, with and without the index."""


class FactorDistribution(Strict):
    values: list[float]
    """Of the factor, evenly spaced. Less than a millionth of the chance lies beyond either end."""
    probabilities: list[float]
    """Of each value or less."""
    without_index: list[float] | None = absent()
    """The same, had the filter seen the ratings alone."""


class StateAnswer(Summary, Provenance):
    log_likelihood: float
    """Of every period filtered. A provisional step adds nothing."""
    impossible_events: int
    """Observed outcomes to which the parameters gave no chance. Their likelihood was floored."""
    lever_shares: dict[str, float]
    """What a scenario can set, such as `one_in` or `covariates.gdp`, each with the share of the forecast that moves."""
    distribution: FactorDistribution | None = absent()


def state(database: Database, name: str, model_name: str, query: StateQuery) -> StateAnswer:
    with database.read() as connection:
        view = ModelAsOf.open(connection, name, model_name, query)
        return StateAnswer(
            **dict(view.provenance()),
            **describe_state(view.model, view.nowcast.state),
            log_likelihood=view.position.log_likelihood,
            impossible_events=view.position.impossible,
            lever_shares=levers_of(view.model),
            distribution=_distribution(view) if query.distribution else None,
        )


def _distribution(view: ModelAsOf) -> FactorDistribution:
    model = on_exact_engine(view.model)
    if not isinstance(model, HasOneFactor):
        raise Conflict("no_such_report", f"the family {view.version.family} has no distribution function of a factor")
    if view.lacks_ratings:
        states = [model.long_run_state()] * 2
    else:
        observations = view.observed()
        positions = (fold(model, each) for each in (observations, reports.without_index(observations)))
        states = [position.state for position in positions if position]
    values, (with_index, without_index) = reports.distribution_functions([model.factor_law(each) for each in states])
    return FactorDistribution(
        values=values.tolist(),
        probabilities=with_index.tolist(),
        without_index=without_index.tolist() if model.inputs.index else None,
    )
