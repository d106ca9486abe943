"""Send macro data, scenarios and loan tapes to the service, and print its answers."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from app.cli import display
from app.cli.arguments import read_file
from app.cli.client import Client
from app.core.schema import parse
from app.forecasting.scenarios import Scenario
from app.intake.readers.panels import PanelOptions
from app.service.risk.scenario_files import NamedFile, eve_of, listed_in, weighted


@dataclass(frozen=True)
class Target:
    """A model of the service, and the dates and version that the user gave."""

    client: Client
    portfolio: str
    model: str
    query: dict[str, Any]

    def call(self, method: str, route: str, **request: Any) -> Any:
        return self.client.call(method, "portfolios", self.portfolio, "models", self.model, route, **request)

    def query_for(self, scenarios: Sequence[Scenario]) -> dict[str, Any]:
        """Return the query. Unless the user gave a date, the forecast starts on the eve of dated scenarios."""
        eve = eve_of(scenarios)
        if eve is None or self.query.keys() & {"start", "as_of"}:
            return self.query
        last_seen = date.fromisoformat(self.call("GET", "state", params=self.query)["as_of"])
        return self.query | {"start": eve.isoformat()} | ({"as_of": eve.isoformat()} if eve < last_seen else {})

    def print_source(self, answer: dict[str, Any]) -> None:
        source = f"{self.portfolio}, model {self.model} ({answer['family']}), version {answer['version']}"
        print(f"{source}, as of {display.dated(answer)}.")


def load_series(client: Client, file: Path, options: dict[str, Any], *, as_json: bool) -> None:
    answer = client.call("POST", "series", content=read_file(file), params=options)
    if as_json:
        display.print_json(answer)
        return
    tallies = ("added", "unchanged", "corrected")
    rows = [
        [
            name,
            batch["reading"]["columns"]["value"],
            *(f"{batch[tally]:,}" for tally in tallies),
            batch["through"] or "",
        ]
        for name, batch in answer["series"].items()
    ]
    title = "Nothing was stored" if options["dry_run"] else "Stored"
    display.print_table(title, ["series", "column", *tallies, "through"], rows)
    for name, batch in answer["series"].items():
        display.print_warnings({"message": f"{name}: {warning['message']}"} for warning in batch["warnings"])


def read_scenarios(
    files: Sequence[Path], one_in: Sequence[int], weights: str | None, reading: dict[str, Any]
) -> list[Scenario]:
    named = [NamedFile(file.stem, read_file(file)) for file in files]
    listed, notices = listed_in(named, parse(PanelOptions, reading, "option"))
    display.print_warnings({"message": notice.message} for notice in notices)
    listed += [{"name": f"one in {years}", "one_in": years} for years in one_in]
    return weighted(listed, weights) if listed or weights else []


def stress(target: Target, scenarios: list[Scenario], horizons: str, *, as_json: bool) -> None:
    body = {"scenarios": _written(scenarios), "horizons": horizons}
    answer = target.call("POST", "scenarios", json=body, params=target.query_for(scenarios))
    if as_json:
        display.print_json(answer)
        return
    target.print_source(answer)
    forecasts = [answer["base"] | {"name": "no scenario"}, *answer["scenarios"]]
    if answer["weighted"] and len(scenarios) > 1:
        forecasts.append(answer["weighted"])
    for position, end in enumerate(answer["ends"]):
        titles = {"cumulative": f"PDs from {answer['start']} to {end}"}
        if answer.get("overlay"):
            titles["without_overlay"] = f"{titles['cumulative']}, without the overlay"
        for measure, title in titles.items():
            rows = [
                [grade, *(display.percent(each[measure][grade][position]) for each in forecasts)]
                for grade in answer["base"]["cumulative"]
            ]
            display.print_table(title, ["grade", *(each["name"] for each in forecasts)], rows)
    display.print_warnings(answer["warnings"])


def provide(target: Target, tape: Path, scenarios: list[Scenario], options: dict[str, Any], *, as_json: bool) -> None:
    brief = {"distribution": False} | ({} if as_json else {"detail": False})
    answer = _with_tape(target, "losses", tape, scenarios, brief | options)
    if as_json:
        display.print_json(answer)
        return
    target.print_source(answer)
    print(display.describe_reading(answer["reading"]))
    stages = {f"stage {stage}": total for stage, total in answer["stages"].items()}
    totals = stages | {"total": answer["total"]}
    if plain := answer.get("without_overlay"):
        totals["total without the overlay"] = plain
    _print_provisions(f"Provisions on {answer['start']} ({answer['standard']})", totals)
    if answer.get("scenarios"):
        by_scenario = {f"{each['name']} ({each['weight']:.0%})": each for each in answer["scenarios"]}
        _print_provisions("By scenario", by_scenario)
    if answer.get("groups"):
        _print_provisions(f"By {options['by']}", answer["groups"])
    display.print_warnings(answer["warnings"])


def project(target: Target, tape: Path, scenarios: list[Scenario], options: dict[str, Any], *, as_json: bool) -> None:
    answer = _with_tape(target, "projections", tape, scenarios, options)
    if as_json:
        display.print_json(answer)
        return
    target.print_source(answer)
    for scenario in filter(None, [*answer["scenarios"], answer.get("weighted")]):
        header = ["date", "defaults", "loss", "stage 1", "stage 2", "stage 3", "provision"]
        display.print_table(scenario["name"], header, map(_step_row, scenario["steps"]))
    display.print_warnings(answer["warnings"])


def _step_row(step: dict[str, Any]) -> list[str]:
    amounts = [step["loss"], *(stage["exposure"] for stage in step["stages"].values()), step["provision"]]
    return [step["end"], f"{step['defaults']:,.1f}", *(f"{amount:,.0f}" for amount in amounts)]


def _with_tape(target: Target, route: str, tape: Path, scenarios: list[Scenario], options: dict[str, Any]) -> Any:
    fields = {"scenarios": json.dumps(_written(scenarios))} if scenarios else {}
    files = {"file": (tape.name, read_file(tape))}
    return target.call("POST", route, data=fields, files=files, params=target.query_for(scenarios) | options)


def _written(scenarios: list[Scenario]) -> list[dict[str, Any]]:
    return [scenario.model_dump(exclude_defaults=True) for scenario in scenarios]


def _print_provisions(title: str, totals: dict[str, dict[str, Any]]) -> None:
    amounts = ("exposure", "twelve_month", "lifetime", "provision")
    rows = [[name, *(f"{total[amount]:,.0f}" for amount in amounts)] for name, total in totals.items()]
    display.print_table(title, ["", "exposure", "12 months", "lifetime", "provision"], rows)
