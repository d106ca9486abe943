"""A model's hidden state on one day."""

from app.modelling.capabilities import describe_state
from app.service.forecasts.summary import Summary
from app.service.models.as_of import AsOfQuery, ModelAsOf, Provenance
from app.store.postgres.database import Database


class StateAnswer(Summary, Provenance):
    log_likelihood: float
    """Of every period filtered. A provisional step adds nothing."""
    impossible_events: int
    """Observed outcomes to which the parameters gave no chance. Their likelihood was floored."""


def state(database: Database, name: str, model_name: str, query: AsOfQuery) -> StateAnswer:
    with database.read() as connection:
        view = ModelAsOf.open(connection, name, model_name, query)
        return StateAnswer(
            **dict(view.provenance()),
            **describe_state(view.model, view.nowcast.state),
            log_likelihood=view.position.log_likelihood,
            impossible_events=view.position.impossible,
        )
