"""The routes, in one module for each folder of `app.service`."""

from app.api.routes import dashboard, files, forecasts, ledger, models, operations, risk, series, tools, validation

ROUTERS = (
    ledger.router,
    files.router,
    series.router,
    models.router,
    forecasts.router,
    risk.router,
    validation.router,
    tools.router,
    operations.router,
    dashboard.router,
)
