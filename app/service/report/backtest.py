"""The section on the backtest of the version's own settings."""

import json
import shlex
from datetime import date, datetime

from app.core.errors import plural
from app.core.schema import Json
from app.documents.structure import Cell, Code, Figure, Section, Table, Weight, fixed, signed
from app.evaluation.supervisory import PdTest
from app.ratings.periods import to_day
from app.service.report.pd_tests import p_value
from app.service.report.subject import Subject
from app.service.report.wording import listed, minute, sentence
from app.service.validation.backtests import BASELINES
from app.service.validation.own_backtest import OwnBacktest

_SCORES = {
    "log_score_gain": ("the log score of all moves", 1),
    "downgrade_r2": ("the next period's downgrades", 2),
    "pd_r2": ("the portfolio's defaults of the next year", 2),
}
_BASELINES = {"ttc": "a long-run matrix (ttc)", "trailing": "a trailing average (trailing)"}


def section(subject: Subject) -> Section:
    backtest = Section("The backtest")
    status = subject.validation.backtest
    if own := subject.backtest:
        _add_plan(backtest, subject, own)
        _add_scores(backtest, own)
        _add_years_ahead(backtest, own)
        _add_years(backtest, own)
        _add_refits(backtest, own)
    else:
        backtest.add("No backtest had this version's family, period and options. Those of other settings do not count.")
        cause = f", since {status.reason}" if status.reason else ""
        backtest.find("weak", f"There is no backtest of this version's settings{cause}.")
    if status.request and (own is None or status.outdated):
        route = f"$CREDITCYCLE_URL/v1/portfolios/{subject.view.portfolio.name}/backtests"
        backtest.add(
            "With a key that may write, creditcycle report runs the backtest first. So does this request:",
            Code(f'curl "{route}" --json {shlex.quote(json.dumps(status.request, ensure_ascii=False))}'),
        )
    elif own is None and status.reason:
        backtest.add(sentence(f"none can be run: {status.reason}"))
    return backtest


def _add_plan(backtest: Section, subject: Subject, own: OwnBacktest) -> None:
    plan = own.job.request
    backtest.add(
        f"The version's family, period and options were fitted anew each {plan['refit']}, on the data up to then. "
        f"They forecast {plural(own.result['periods'], plan['period'])}, from {plan['start']} to {plan['end']}, "
        f"each from those before it. This is job {own.job.id}, which finished at {minute(own.finished_at)}. "
        f"It read the data as they were known at {minute(datetime.fromisoformat(plan['known_at']))}."
    )
    if day := plan.get("day"):
        backtest.add(f"Each forecast saw the data up to day {day} of the month before its {plan['period']}.")
    if subject.validation.backtest.outdated:
        backtest.find("weak", f"The backtest ends on {own.end}, a year or more before the ratings do.")
    fit, observations = subject.view.version.fit, subject.observations
    if fit is None or observations is None:
        return
    if to_day(date.fromisoformat(fit["from"])) > observations.period.last_day(observations.first):
        text = f"The backtest's fits use all earlier ratings, whereas this version's begins only on {fit['from']}."
        backtest.find("note", text)


def _add_scores(backtest: Section, own: OwnBacktest) -> None:
    result = own.result
    names = _names(own)
    header = ["model", "log score gain", "R² of downgrades", "R² of a year's defaults"]
    rows: list[list[Cell]] = [
        [name, *(signed(result["models"][label][score], decimals) for score, (_, decimals) in _SCORES.items())]
        for label, name in names.items()
    ]
    note = "All are against the pooled matrix of the same fitting range. Higher is better, and zero is no gain."
    backtest.add(Table("Scores, beside the baselines'", header, rows, note))

    differences: list[list[Cell]] = []
    for baseline in list(names)[1:]:
        verdicts: dict[str, list[str]] = {}
        for score, (what, decimals) in _SCORES.items():
            if (test := _difference(result, own.label, baseline, score)) is None:
                continue
            verdict = _verdict(test)
            verdicts.setdefault(verdict, []).append(what)
            chance = None if test["p_value"] is None else Figure(test["p_value"], "p_value")
            figures = signed(test["difference"], decimals), fixed(test["standard_error"], decimals), chance
            differences.append([baseline, what, *figures, verdict])
        _find_verdicts(backtest, _BASELINES[baseline], verdicts)
    if differences:
        header = ["baseline", "score", "difference", "standard error", "p-value", "these settings are"]
        note = "Diebold and Mariano's test, two-sided. A difference is beyond noise at a p-value below 0.05."
        backtest.add(Table("These settings less each baseline", header, differences, note))


def _names(own: OwnBacktest) -> dict[str, str]:
    """Return the name to show for each label of the job that matters here, the version's own first."""
    return {own.label: "these settings"} | {label: label for label in BASELINES if label != own.label}


def _difference(result: Json, label: str, baseline: str, score: str) -> Json | None:
    """Return the test of one score, turned so that it is the model's less the baseline's."""
    pair = next(each for each in result["comparisons"] if {each["first"], each["second"]} == {label, baseline})
    test: Json | None = pair[score]
    if test is None or pair["first"] == label:
        return test
    return test | {"difference": -test["difference"]}


def _verdict(test: Json) -> str:
    if test["difference"] == 0:
        return "level"
    certainty = {True: "beyond noise", False: "within noise", None: "too few periods to test"}[test["beyond_noise"]]
    return f"{'better' if test['difference'] > 0 else 'worse'}, {certainty}"


def _find_verdicts(backtest: Section, baseline: str, verdicts: dict[str, list[str]]) -> None:
    for verdict, scores in verdicts.items():
        direction, _, certainty = verdict.partition(", ")
        certainty = certainty.replace("too few", "over too few")
        if direction == "worse":
            backtest.find("weak", f"The backtest lost to {baseline} on {listed(scores)}, {certainty}.")
        elif direction == "better" and certainty == "beyond noise":
            backtest.find("good", f"The backtest beat {baseline} on {listed(scores)}, beyond noise.")
        elif direction == "better":
            # To be ahead on some scores by chance is a weakness only where no other score shows a real gain.
            weight: Weight = "note" if "better, beyond noise" in verdicts else "weak"
            backtest.find(weight, f"The backtest's lead over {baseline} on {listed(scores)} is {certainty}.")


def _add_years_ahead(backtest: Section, own: OwnBacktest) -> None:
    models = own.result["models"]
    if not (years := models[own.label].get("years_ahead")):
        return
    rows: list[list[Cell]] = []
    for label, name in _names(own).items():
        gains = {each["year"]: each["log_score_gain"] for each in models[label]["years_ahead"]}
        rows.append([name, *(signed(gains.get(each["year"]), 1) for each in years)])
    header = ["model", *(f"year {each['year']}" for each in years)]
    note = "Static pools are each grade's own past default rates, as a bank would use them without a model."
    title = "Log score of each grade's defaults by year ahead, less that of static pools"
    backtest.add(Table(title, header, rows, note))
    if lost := [str(each["year"]) for each in years if each["log_score_gain"] < 0]:
        when = f"In year{'s' if len(lost) > 1 else ''} {listed(lost)} ahead"
        backtest.find("weak", f"{when}, the backtest's PDs did worse than each grade's own past default rates.")


def _add_years(backtest: Section, own: OwnBacktest) -> None:
    tests = {str(year["year"]): PdTest.model_validate(year["portfolio"]) for year in own.scores["pd_tests"]}
    rows: list[list[Cell]] = [
        [year, fixed(test.obligors * test.pd, 1), fixed(test.defaults), p_value(test.jeffreys)]
        for year, test in tests.items()
    ]
    period = own.job.request["period"]
    note = f"Each {period}'s defaults were forecast at its start. The Jeffreys test asks whether too few were."
    backtest.add(Table("The portfolio's defaults, out of sample", ["year", "expected", "came", "Jeffreys"], rows, note))
    if red := [year for year, test in tests.items() if test.jeffreys.light == "red"]:
        finding = f"Even one {period} ahead, the backtest expected too few defaults in {listed(red)}"
        backtest.find("weak", f"{finding}, with a red light.")


def _add_refits(backtest: Section, own: OwnBacktest) -> None:
    refits = own.scores["refits"]
    warnings = [{each["code"]: each["message"] for each in refit["warnings"]} for refit in refits]
    latest = {code: message for of_refit in warnings for code, message in of_refit.items()}
    rows: list[list[Cell]] = [
        [code, fixed(sum(code in of_refit for of_refit in warnings)), message] for code, message in latest.items()
    ]
    fits = plural(len(refits), "fit")
    if rows:
        backtest.add(Table(f"The warnings of the backtest's {fits}", ["code", "fits", "the latest warning"], rows))
    if failed := sum(not refit["converged"] for refit in refits):
        backtest.find("weak", f"Of the backtest's {fits}, {failed} did not converge.")
