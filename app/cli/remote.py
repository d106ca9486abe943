"""The commands that call a running service: `load`, `load-ticks`, `calibrate`, `forecast` and `backtest`."""

import time
from collections import Counter
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

from app.cli import display
from app.cli.arguments import read_file
from app.cli.client import Client
from app.core.errors import Conflict, Fault, Invalid, NotFound, Problem, plural

_AS_IN_A_BATCH = ("added", "unchanged", "skipped", "warnings", "errors", "reading")
_NOT_STORED = {"corrected": 0, "batch": None, "through": None, "known_at": None}

_POLL_SECONDS = 0.2

_SCORES = {"log_score_gain": "+.1f", "downgrade_r2": ".3f", "pd_r2": ".3f"}


@dataclass(frozen=True)
class Upload:
    file: Path
    reading: dict[str, Any]
    """The options that say how to read it."""
    storing: dict[str, Any]
    """The options that say how to store it."""
    dry_run: bool
    idempotency_key: str | None

    def send(self, client: Client, path: tuple[str, ...], *, as_json: bool) -> None:
        answer = client.call(
            "POST",
            *path,
            content=read_file(self.file),
            params=self.reading | self.storing | {"dry_run": self.dry_run},
            headers={"Idempotency-Key": self.idempotency_key.encode()} if self.idempotency_key else {},
        )
        outcome = "Nothing was stored" if self.dry_run else f"Stored as batch {answer['batch']}"
        _print_batch(answer, outcome, dry_run=self.dry_run, as_json=as_json)


def load(client: Client, name: str, upload: Upload, settings: dict[str, Any], *, as_json: bool) -> None:
    """Upload to a portfolio, which is made if it is new. `settings` holds the scale and period that the user gave."""
    try:
        portfolio = client.call("GET", "portfolios", name)
    except NotFound:
        # The file is previewed first, so that a bad one leaves no empty portfolio behind.
        preview = _preview(client, upload, settings)
        if upload.dry_run:
            answer = {field: preview[field] for field in _AS_IN_A_BATCH} | _NOT_STORED
            outcome = f'Portfolio "{name}" does not exist. Nothing was stored'
            _print_batch(answer, outcome, dry_run=True, as_json=as_json)
            return
        new = {"id": name, "scale": preview["scale"], "period": preview["period"]}
        portfolio = client.call("POST", "portfolios", json=new)
    require_same_settings(name, portfolio, settings)
    upload.send(client, ("portfolios", name, "counts" if portfolio["period"] else "events"), as_json=as_json)


def require_same_settings(name: str, portfolio: dict[str, Any], settings: dict[str, Any]) -> None:
    for setting, value in settings.items():
        lists_grades = setting == "scale" and isinstance(value, dict)
        stored = {"grades": portfolio["grades"]} if lists_grades else portfolio[setting]
        if value != stored:
            detail = f'portfolio "{name}" exists with another {setting}; leave --{setting} out'
            raise Conflict("portfolio_exists", detail)


def _preview(client: Client, upload: Upload, settings: dict[str, Any]) -> dict[str, Any]:
    options = upload.reading | settings
    if isinstance(settings.get("scale"), dict):
        options["scale"] = ",".join(settings["scale"]["grades"])
    preview: dict[str, Any] = client.call("POST", "files", "preview", content=read_file(upload.file), params=options)
    if problem := preview["problem"]:
        raise Problem(problem["code"], problem["detail"], [Fault(**row) for row in problem["errors"]])
    return preview


def _print_batch(answer: dict[str, Any], outcome: str, *, dry_run: bool, as_json: bool) -> None:
    if as_json:
        display.print_json(answer)
        return
    print(display.describe_reading(answer["reading"]))
    if dry_run and (grades := answer["reading"]["grades"]):
        print(display.describe_grades(grades))
    row_counts = ", ".join(f"{answer[name]:,} {name}" for name in ("added", "unchanged", "corrected", "skipped"))
    through = f" The data run through {answer['through']}." if answer["through"] else ""
    print(f"{outcome}: {row_counts}.{through}")
    skipped_rows = [{"message": str(Fault(**row))} for row in answer["errors"]]
    display.print_warnings([*answer["warnings"], *skipped_rows])


def table_option(file: Path, withdrawals: dict[str, Any], settings: Any) -> dict[str, Any]:
    """Return the option `term_structure` for a file of default rates. `settings` is what -o gave for that option."""
    from app.intake.formats.files import open_table
    from app.intake.readers.default_rates import DefaultRateOptions, read_default_rates

    if not isinstance(settings, dict | None):
        raise Invalid("invalid_options", f"--default-rates cannot go with term_structure={settings}")
    settings = (settings or {}) | withdrawals
    if "withdrawn" not in settings:
        advice = "give --withdrawn censored, or --withdrawn survivors as for S&P's tables"
        raise Invalid("invalid_options", f"--default-rates: say how the table counts withdrawn obligors; {advice}")
    table = read_default_rates(open_table(read_file(file), DefaultRateOptions()), DefaultRateOptions())
    display.print_warnings({"message": f"{file.name}: {notice.message}"} for notice in table.notices)
    return {**settings, **table.fields}


def calibrate(
    client: Client, portfolio: str, model: str, request: dict[str, Any], *, wait: bool, as_json: bool
) -> None:
    path = ("portfolios", portfolio, "models", model, "calibrations")
    job = run_job(client, path, request, wait=wait, as_json=as_json)
    if job is None:
        return
    result = job["result"]
    state = "active" if result["active"] else "stored, but not active"
    print(f"Version {result['version']} of {model} is {state}.")
    print(display.describe_fit(job["request"]["family"], job["request"]["period"], result["fit"]))
    if trial := result["fit"].get("trial"):
        header = ["family", "next period", "year ahead", "half-life", "weight"]
        display.print_table("Trial forecasts: log scores over ttc", header, map(_trial_row, trial))
    if effects := result["fit"].get("covariate_effects"):
        header = ["covariate", "worse if", "one sd", "downgrades", "defaults"]
        display.print_table("Effects of a rise by one standard deviation", header, map(_effect_row, effects))
    if checks := result["fit"].get("default_rates"):
        _print_default_rates("Default rates over the fitting range", checks, result["fit"]["cohorts"])
    display.print_warnings(result["warnings"])


def _effect_row(effect: dict[str, Any]) -> list[str]:
    changes = [effect[kind] and effect[kind] - 1 for kind in ("downgrades", "defaults")]
    return [
        effect["covariate"],
        effect["worse"] or "",
        f"{effect['sd']:.3g}",
        *(_formatted(c, "+.0%") for c in changes),
    ]


def _trial_row(candidate: dict[str, Any]) -> list[str]:
    half_life = candidate["options"].get("half_life")
    return [
        candidate["family"],
        f"{candidate['log_score_gain']:+,.1f}",
        _formatted(candidate.get("year_ahead_gain"), "+,.1f"),
        f"{half_life:.1f}y" if half_life else "",
        f"{candidate['weight']:.0%}",
    ]


def _print_default_rates(title: str, checks: list[dict[str, Any]], cohorts: str) -> None:
    def rates(cell: dict[str, Any] | None) -> str:
        if cell is None or cell["actual_rate"] is None:
            return "n/a"
        return f"{cell['expected_rate']:.2%} / {cell['actual_rate']:.2%}"

    grades = [grade for grade, cell in checks[0]["grades"].items() if cell]
    rows = [[grade, *(rates(check["grades"][grade]) for check in checks)] for grade in grades]
    rows.append(["all", *(rates(check["portfolio"]) for check in checks)])
    rows.append(["accuracy ratio", *(_formatted(check["accuracy_ratio"], ".2f") for check in checks)])
    realised = "realised" if cohorts == "followed" else "the realised matrices, chained"
    display.print_table(f"{title}: served / {realised}", ["grade", *(f"{check['years']}y" for check in checks)], rows)


def run_job(
    client: Client, path: tuple[str, ...], request: dict[str, Any], *, wait: bool, as_json: bool
) -> dict[str, Any] | None:
    """Submit a job. Return it only if its result is still to be printed."""
    job: dict[str, Any] = client.call("POST", *path, json=request)
    if wait:
        job = _follow(client, job)
    if as_json:
        display.print_json(job)
    if job["status"] in ("failed", "cancelled"):
        raise Problem(job["error_code"] or "job_cancelled", job["error"] or "the job was cancelled")
    if not (wait or as_json):
        print(f"Queued job {job['id']}.")
    return job if wait and not as_json else None


def _follow(client: Client, job: dict[str, Any]) -> dict[str, Any]:
    """Wait for a job to end. Ctrl-C cancels it."""
    try:
        with display.progress_bar(job["kind"].capitalize()) as progress:
            while job["status"] in ("queued", "running"):
                time.sleep(_POLL_SECONDS)
                job = client.call("GET", "jobs", job["id"])
                progress(job["progress"], job.get("stage"))
    except KeyboardInterrupt:
        job = client.call("DELETE", "jobs", job["id"])
    return job


def forecast(
    client: Client, portfolio: str, model: str, query: dict[str, Any], *, horizons: str, matrix: bool, as_json: bool
) -> None:
    path = ("portfolios", portfolio, "models", model)
    if matrix:
        answer = client.call("GET", *path, "transition-matrix", params=query | {"horizon": horizons})
    else:
        answer = client.call("GET", *path, "default-probabilities", params=query | {"horizons": horizons})
    if as_json:
        display.print_json(answer)
        return
    source = f"{portfolio}, model {model} ({answer['family']}), version {answer['version']}"
    print(f"{source}, as of {display.dated(answer)}.")
    if matrix:
        display.print_matrix(
            f"Transitions from {answer['start']} to {answer['end']}", answer["grades"], answer["matrix"]
        )
        for level, bounds in answer.get("intervals", {}).items():
            display.print_matrix(f"Each cell's interval at the level {level}", answer["grades"], bounds)
    else:
        _print_pds(answer)
    display.print_warnings(answer["warnings"])
    if answer["stale"]:
        display.print_warnings([{"message": f"the ratings end on {answer['ratings_through']}, so this is stale"}])


def _print_pds(answer: dict[str, Any]) -> None:
    header = ["grade", *answer["horizons"]]
    rows = {grade: [grade, *map(display.percent, pds)] for grade, pds in answer["cumulative"].items()}
    if plain := answer.get("without_overlay"):
        header += [f"{horizon} without the overlay" for horizon in answer["horizons"]]
        for grade, row in rows.items():
            row += map(display.percent, plain[grade])
    if prudent := answer.get("prudent_bounds"):
        header.append(f"prudent 1y at {prudent['confidence']:.0%}")
        for grade, row in rows.items():
            row.append(display.percent(prudent["one_year"][grade]) if grade in prudent["one_year"] else "")
    if evidence := answer.get("evidence"):
        header += ["obligor-years", "defaults", ""]
        for grade, data in evidence.items():
            mark = "from the prior" if data["from_prior"] else ""
            rows[grade] += [f"{data['obligor_years']:,.0f}", f"{data['defaults']:,}", mark]
    display.print_table(f"Cumulative PDs from {answer['start']}", header, rows.values())
    if intervals := answer.get("intervals"):
        header = ["grade", *(f"{horizon} at {level}" for horizon in answer["horizons"] for level in intervals)]
        by_grade = {grade: zip(*(pds[grade] for pds in intervals.values()), strict=True) for grade in rows}
        bounds = [[grade, *map(display.percent, chain(*by_horizon))] for grade, by_horizon in by_grade.items()]
        display.print_table("Intervals for the uncertainty of the parameters", header, bounds)


def backtest(client: Client, portfolio: str, request: dict[str, Any], *, wait: bool, as_json: bool) -> None:
    job = run_job(client, ("portfolios", portfolio, "backtests"), request, wait=wait, as_json=as_json)
    if job is None:
        return
    plan = job["request"]
    result = job["result"]
    periods = plural(result["periods"], plan["period"])
    print(f"Forecast {periods}, {plan['start']} to {plan['end']}, with a refit every {plan['refit']}.")
    if day := plan.get("day"):
        print(f"Each forecast saw the data up to day {day} of the month before its {plan['period']}.")
    display.print_table(
        "Scores against the pooled matrix; higher is better",
        ["model", *_SCORES, "years with a red PD test"],
        ([name, *_scores(model), _red_years(model["pd_tests"])] for name, model in result["models"].items()),
    )
    differences = (
        [f"{pair['first']} - {pair['second']}", *(_difference(pair[name], form) for name, form in _SCORES.items())]
        for pair in result["comparisons"]
    )
    display.print_table("Differences, with standard errors; * is beyond noise", ["models", *_SCORES], differences)
    if result.get("cohorts"):  # Daily and weekly counts have none, and an older service does not follow them.
        _print_lifetimes(result["models"], result["cohorts"])
    for name, model in result["models"].items():
        warnings = [warning for refit in model["refits"] for warning in refit["warnings"]]
        latest = {warning["code"]: warning["message"] for warning in warnings}
        display.print_warnings(
            {"message": f"{name}, in {plural(times, 'refit')}: {latest[code]}"}
            for code, times in Counter(warning["code"] for warning in warnings).items()
        )


def _print_lifetimes(models: dict[str, Any], cohorts: str) -> None:
    gains = {
        name: [f"{year['log_score_gain']:+.1f}" for year in model["years_ahead"]] for name, model in models.items()
    }
    if years := max(map(len, gains.values())):
        header = ["model", *(f"year {year + 1}" for year in range(years))]
        rows = ([name, *by_year] for name, by_year in gains.items())
        display.print_table("Log score of each year's defaults over static pools", header, rows)
    for name, model in models.items():
        if model["default_rates"]:
            _print_default_rates(f"Default rates of {name}", model["default_rates"], cohorts)


def _scores(model: dict[str, Any]) -> list[str]:
    return [_formatted(model[name], number_format) for name, number_format in _SCORES.items()]


def _formatted(value: float | None, number_format: str) -> str:
    return "n/a" if value is None else format(value, number_format)


def _red_years(tests: list[dict[str, Any]]) -> str:
    red = sum(year["portfolio"]["jeffreys"]["light"] == "red" for year in tests)
    return f"{red} of {len(tests)}"


def _difference(test: dict[str, Any] | None, number_format: str) -> str:
    if test is None:
        return "n/a"
    digits = number_format.lstrip("+")
    error = "n/a" if test["standard_error"] is None else format(test["standard_error"], digits)
    star = "* " if test["beyond_noise"] else ""
    return f"{star}{test['difference']:+{digits}} ({error})"
