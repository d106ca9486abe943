"""`creditcycle backtest`."""

from collections import Counter
from typing import Any

from app.cli import display
from app.cli.client import Client
from app.cli.modelling import run_job
from app.core.errors import plural

_SCORES = {"log_score_gain": "+.1f", "downgrade_r2": ".3f", "pd_r2": ".3f"}


def backtest(client: Client, portfolio: str, request: dict[str, Any], wait: bool, as_json: bool) -> None:
    job = run_job(client, ("portfolios", portfolio, "backtests"), request, wait, as_json)
    if job is None:
        return
    plan, result = job["request"], job["result"]
    periods = plural(result["periods"], plan["period"])
    print(f"Forecast {periods}, {plan['start']} to {plan['end']}, with a refit every {plan['refit']}.")
    display.print_table(
        "Scores against the pooled matrix; higher is better",
        ["model", *_SCORES, "years with a red PD test"],
        ([name, *_scores(model), _red_years(model["pd_tests"])] for name, model in result["models"].items()),
    )
    display.print_table(
        "Differences, with standard errors; * is beyond noise",
        ["models", *_SCORES],
        (
            [f"{pair['first']} - {pair['second']}", *(_difference(pair[name], form) for name, form in _SCORES.items())]
            for pair in result["comparisons"]
        ),
    )
    for name, model in result["models"].items():
        warnings = [warning for refit in model["refits"] for warning in refit["warnings"]]
        latest = {warning["code"]: warning["message"] for warning in warnings}
        display.print_warnings(
            {"message": f"{name}, in {plural(times, 'refit')}: {latest[code]}"}
            for code, times in Counter(warning["code"] for warning in warnings).items()
        )


def _scores(model: dict[str, Any]) -> list[str]:
    return ["n/a" if model[name] is None else format(model[name], form) for name, form in _SCORES.items()]


def _red_years(tests: list[dict[str, Any]]) -> str:
    return f"{sum(year['portfolio']['jeffreys']['light'] == 'red' for year in tests)} of {len(tests)}"


def _difference(test: dict[str, Any] | None, form: str) -> str:
    if test is None:
        return "n/a"
    digits = form.lstrip("+")
    error = "n/a" if test["standard_error"] is None else format(test["standard_error"], digits)
    return f"{'* ' if test['beyond_noise'] else ''}{test['difference']:+{digits}} ({error})"
