"""The routes, in one module for each folder of `app.service`, and one that serves the dashboard's files.

A route takes typed arguments, calls one service function, and replies. It holds no logic and opens no transaction:

    @router.get("/history", response_model=HistoryAnswer, responses=CSV)
    @traits(scope="read", heavy=True, cached=True)
    def get_history(request: Request, db: Db, portfolio: Name, model: Name, query: ...) -> Response:
        return reply(request, history.get(db, portfolio, model, query))

A route function's name is its operation id, and its docstring its description, so both are public. A new route also
needs its `@traits`, an example in `app.api.examples`, and a line in the table of tests/api/test_traits.py.
"""

from app.api.routes import dashboard, forecasts, ledger, models, operations, risk, series, tools, validation

ROUTERS = (
    ledger.router,
    series.router,
    models.router,
    forecasts.router,
    risk.router,
    validation.router,
    tools.router,
    operations.router,
    dashboard.router,
)
