"""`creditcycle calibrate` and `creditcycle forecast`."""

import time
from typing import Any

from app.cli import display
from app.cli.client import Client
from app.core.errors import Problem

_POLL_SECONDS = 0.2


def calibrate(client: Client, portfolio: str, model: str, request: dict[str, Any], wait: bool, as_json: bool) -> None:
    job = run_job(client, ("portfolios", portfolio, "models", model, "calibrations"), request, wait, as_json)
    if job is None:
        return
    result = job["result"]
    state = "active" if result["active"] else "stored, but not active"
    print(f"Version {result['version']} of {model} is {state}.")
    print(display.describe_fit(job["request"]["family"], job["request"]["period"], result["fit"]))
    if trial := result["fit"].get("trial"):
        rows = ([each["family"], f"{each['log_score_gain']:+,.1f}", f"{each['weight']:.0%}"] for each in trial)
        display.print_table("Trial forecasts", ["family", "log score over ttc", "weight"], rows)
    display.print_warnings(result["warnings"])


def run_job(
    client: Client, path: tuple[str, ...], request: dict[str, Any], wait: bool, as_json: bool
) -> dict[str, Any] | None:
    """Submit a job. Return it only if its result is still to be printed."""
    job: dict[str, Any] = client.call("POST", *path, json=request)
    if wait:
        job = follow(client, job)
    if as_json:
        display.print_json(job)
    if job["status"] in ("failed", "cancelled"):
        raise Problem(job["error_code"] or "job_cancelled", job["error"] or "the job was cancelled")
    if not (wait or as_json):
        print(f"Queued job {job['id']}.")
    return job if wait and not as_json else None


def follow(client: Client, job: dict[str, Any]) -> dict[str, Any]:
    """Wait for a job to end. Ctrl-C cancels it."""
    try:
        with display.progress_bar(job["kind"].capitalize()) as report:
            while job["status"] in ("queued", "running"):
                time.sleep(_POLL_SECONDS)
                job = client.call("GET", "jobs", job["id"])
                report(job["progress"])
    except KeyboardInterrupt:
        job = client.call("DELETE", "jobs", job["id"])
    return job


def forecast(
    client: Client, portfolio: str, model: str, horizons: str, matrix: bool, query: dict[str, Any], as_json: bool
) -> None:
    route, asked = ("transition-matrix", "horizon") if matrix else ("default-probabilities", "horizons")
    answer = client.call("GET", "portfolios", portfolio, "models", model, route, params=query | {asked: horizons})
    if as_json:
        return display.print_json(answer)
    print(f"{portfolio}, model {model} ({answer['family']}), version {answer['version']}, as of {answer['as_of']}.")
    if matrix:
        display.print_matrix(
            f"Transitions from {answer['start']} to {answer['end']}", answer["grades"], answer["matrix"]
        )
    else:
        rows = ([grade, *map(display.percent, pds)] for grade, pds in answer["cumulative"].items())
        display.print_table(f"Cumulative PDs from {answer['start']}", ["grade", *answer["horizons"]], rows)
    stale = (
        [{"message": f"the ratings end on {answer['ratings_through']}, so this is stale"}] if answer["stale"] else []
    )
    return display.print_warnings([*answer["warnings"], *stale])
