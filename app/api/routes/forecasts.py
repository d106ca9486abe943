"""Routes for a model's state and forecasts."""

from typing import Annotated

from fastapi import APIRouter, Path, Query, Request, Response

from app.api.requests import Db, Name
from app.api.responses import CSV, reply
from app.api.traits import traits
from app.core.complaints import described
from app.service.forecasts import (
    by_grade,
    changes,
    history,
    lifetimes,
    obligors,
    outlooks,
    reports,
    sensitivities,
    states,
)
from app.service.forecasts.change_schema import ChangesAnswer, ChangesQuery
from app.service.forecasts.history_schema import HistoryAnswer, HistoryQuery

_OBLIGOR_PATTERN = described(r"^[^\x00]{1,200}$", "an id of 1 to 200 characters")
router = APIRouter(prefix="/v1/portfolios/{portfolio}/models/{model}", tags=["forecasts"])


@router.get("/state", response_model=states.StateAnswer)
@traits(scope="read", cached=True)
def get_state(
    request: Request, db: Db, portfolio: Name, model: Name, query: Annotated[states.StateQuery, Query()]
) -> Response:
    """Where the credit cycle stands."""
    return reply(request, states.state(db, portfolio, model, query))


@router.get("/outlook", response_model=outlooks.OutlookAnswer)
@traits(scope="read", cached=True)
def get_outlook(
    request: Request, db: Db, portfolio: Name, model: Name, query: Annotated[outlooks.OutlookQuery, Query()]
) -> Response:
    """The stress in a word, and the forecast beside the through-the-cycle one."""
    return reply(request, outlooks.get(db, portfolio, model, query))


@router.get("/history", response_model=HistoryAnswer, responses=CSV)
@traits(scope="read", heavy=True, cached=True)
def get_history(
    request: Request, db: Db, portfolio: Name, model: Name, query: Annotated[HistoryQuery, Query()]
) -> Response:
    """The state after each period or day, with the rates that were predicted for it and those that were observed."""
    return reply(request, history.get(db, portfolio, model, query))


@router.get("/transition-matrix", response_model=by_grade.MatrixAnswer, responses=CSV)
@traits(scope="read", heavy_with="intervals", cached=True)
def get_transition_matrix(
    request: Request, db: Db, portfolio: Name, model: Name, query: Annotated[by_grade.MatrixQuery, Query()]
) -> Response:
    """Rows are "from" and columns "to"."""
    return reply(request, by_grade.transition_matrix(db, portfolio, model, query))


@router.get("/default-probabilities", response_model=by_grade.PdAnswer, responses=CSV)
@traits(scope="read", heavy_with="intervals", cached=True)
def get_default_probabilities(
    request: Request, db: Db, portfolio: Name, model: Name, query: Annotated[by_grade.GradesQuery, Query()]
) -> Response:
    return reply(request, by_grade.default_probabilities(db, portfolio, model, query))


@router.get("/changes", response_model=ChangesAnswer, responses=CSV)
@traits(scope="read", heavy=True, cached=True)
def get_changes(
    request: Request, db: Db, portfolio: Name, model: Name, query: Annotated[ChangesQuery, Query()]
) -> Response:
    """Why the PDs moved since a date: parts that sum to the change, and the days that moved the state most."""
    return reply(request, changes.get(db, portfolio, model, query))


@router.get("/obligors", response_model=obligors.ObligorsAnswer, responses=CSV)
@traits(scope="read", cached=True)
def list_obligors(
    request: Request, db: Db, portfolio: Name, model: Name, query: Annotated[obligors.ObligorsQuery, Query()]
) -> Response:
    """Each obligor's grade at `through`, or at `as_of`, with that grade's PDs. Filters combine."""
    return reply(request, obligors.page(db, portfolio, model, query))


@router.get("/obligors/{obligor:path}", response_model=obligors.ObligorAnswer)
@traits(scope="read", cached=True)
def get_obligor(
    request: Request,
    db: Db,
    portfolio: Name,
    model: Name,
    obligor: Annotated[str, Path(pattern=_OBLIGOR_PATTERN)],
    query: Annotated[by_grade.PdQuery, Query()],
) -> Response:
    return reply(request, obligors.get(db, portfolio, model, obligor, query))


@router.get("/contagion", response_model=reports.ContagionAnswer, responses=CSV)
@traits(scope="read", heavy=True, cached=True)
def get_contagion(
    request: Request, db: Db, portfolio: Name, model: Name, query: Annotated[reports.ContagionQuery, Query()]
) -> Response:
    """Each grade's default intensity just before and just after each default."""
    return reply(request, reports.contagion(db, portfolio, model, query))


@router.get("/bayes-factor", response_model=reports.BayesFactorAnswer, responses=CSV)
@traits(scope="read", heavy=True, cached=True)
def get_bayes_factor(
    request: Request, db: Db, portfolio: Name, model: Name, query: Annotated[reports.BayesFactorQuery, Query()]
) -> Response:
    """Whether the model's index says anything of the credit cycle."""
    return reply(request, reports.bayes_factor(db, portfolio, model, query))


@router.get("/sensitivity", response_model=sensitivities.SensitivityAnswer, responses=CSV)
@traits(scope="read", heavy=True, cached=True)
def get_sensitivity(
    request: Request, db: Db, portfolio: Name, model: Name, query: Annotated[sensitivities.SensitivityQuery, Query()]
) -> Response:
    """The state and the PDs when the whole history is filtered again with one parameter changed."""
    return reply(request, sensitivities.get(db, portfolio, model, query))


@router.get("/lifetimes", response_model=lifetimes.LifetimeAnswer, responses=CSV)
@traits(scope="read", heavy=True, cached=True)
def get_lifetimes(
    request: Request, db: Db, portfolio: Name, model: Name, query: Annotated[lifetimes.LifetimeQuery, Query()]
) -> Response:
    """For `hidden_classes`: the laws of a firm's remaining life, of the number of defaults, and of the k-th default."""
    return reply(request, lifetimes.get(db, portfolio, model, query))
