"""`creditcycle analyze`."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from app.cli import display
from app.cli.arguments import read_file
from app.core.arrays import Floats
from app.core.errors import Invalid
from app.core.schema import parse
from app.dashboard.report import render
from app.ratings.matrices import KINDS, kind_masks
from app.ratings.new_scales import new_scale
from app.service.tools import analysis

_MOST_SPELLS = 8


def analyze(
    file: Path,
    *,
    index: Path | None,
    scale: str | dict[str, Any],
    options: dict[str, Any],
    report_file: Path | None,
    as_json: bool,
) -> None:
    request = parse(analysis.AnalysisRequest, options | {"charts": report_file is not None}, "option")
    if report_file:
        _require_writable(report_file, inputs=[file, index] if index else [file])
    with display.progress_bar("Fitting") as progress:
        ratings = read_file(file)
        ticks = read_file(index) if index else None
        result = analysis.analyze(ratings, ticks, new_scale(scale), request, progress)
    if report_file:
        page = render(file.name, result.model_dump(mode="json"))
        report_file.write_text(page, encoding="utf-8", errors="replace")
    answer = result.model_dump(mode="json", exclude={"history", "terms"})
    if as_json:
        display.print_json(answer)
        return

    print(display.describe_reading(answer["reading"]))
    print(display.describe_fit(result.family, result.period, result.fit))
    print(f"\nAs of {display.dated(answer)} the cycle is {result.level.upper()}: downgrades and defaults are expected")
    print(f"at {result.stress:.2f} times their through-the-cycle rate.")
    if members := answer["state"].get("members"):
        weights = ([member["family"], f"{member['weight']:.0%}"] for member in members)
        display.print_table("Pooled models", ["family", "weight"], weights)
        for member, fit, stored in zip(members, result.fit["members"], result.parameters["members"], strict=True):
            _print_state(member, fit, stored["parameters"], result)
    else:
        _print_state(answer["state"], result.fit, result.parameters, result)
    _print_spells(result)
    _print_forecasts(result)
    display.print_warnings(answer["warnings"])


def _require_writable(report_file: Path, inputs: list[Path]) -> None:
    """Refuse a report that could not be saved, before the fit has taken its time."""
    if not os.access(report_file if report_file.exists() else report_file.parent, os.W_OK):
        raise Invalid("unwritable_file", f"--report: {report_file} cannot be written; does its folder exist?")
    if report_file.exists() and any(report_file.samefile(path) for path in inputs):
        raise Invalid("unwritable_file", f"--report: {report_file} is an input, and would be overwritten")


def _print_state(
    state: dict[str, Any], fit: dict[str, Any], parameters: dict[str, Any], result: analysis.Analysis
) -> None:
    if multipliers := state.get("multipliers"):
        migrates = result.point_in_time.matrix is not None
        rows = [
            [f"{kind}s", f"{multiple:.2f}x"] for kind, multiple in multipliers.items() if migrates or kind == "default"
        ]
        display.print_table("Trailing moves", ["kind", "of the usual"], rows)
    if regimes := state.get("regimes"):
        header = ["regime", "downgrades a year", f"last {result.period}", f"next {result.period}"]
        by_regime = zip(fit["downgrade_rates"], regimes["filtered"], regimes["next"], strict=True)
        rows = [[str(regime), *(f"{value:.1%}" for value in values)] for regime, values in enumerate(by_regime)]
        display.print_table("Regimes", header, rows)
    if factor := state.get("factor"):
        bands = zip(factor["mean"], factor["quantiles"]["0.05"], factor["quantiles"]["0.95"], strict=True)
        count = len(factor["mean"])
        is_by_kind = count == len(KINDS) and _drives_only_downgrades(np.array(parameters["loadings"][0]))
        names = [f"{kind}s" for kind in KINDS] if is_by_kind else range(count)
        rows = [[str(name), *(f"{value:+.2f}" for value in band)] for name, band in zip(names, bands, strict=True)]
        display.print_table("Factors (0 is average; larger is worse)", ["factor", "mean", "5%", "95%"], rows)


def _drives_only_downgrades(loadings: Floats) -> bool:
    """Say so of one factor's loadings. Crossed factors drive every move, and those of the probit go by grade."""
    return loadings.ndim == 2 and not loadings[kind_masks(len(loadings))[0] == 0].any()


def _print_spells(result: analysis.Analysis) -> None:
    spells = result.stressed_spells
    if not spells:
        return
    worst = sorted(spells, key=lambda spell: -spell.peak)[:_MOST_SPELLS]
    worst.sort(key=lambda spell: spell.start)
    title = "Stressed spells"
    if len(worst) < len(spells):
        title += f", the worst {len(worst)} of {len(spells)}"
    rows = ([spell.start, spell.end, f"{spell.peak:.1f}x"] for spell in worst)
    display.print_table(title, ["from", "to", "peak"], rows)


def _print_forecasts(result: analysis.Analysis) -> None:
    ttc_pds = result.through_the_cycle.default_probabilities
    rows = (
        [grade, display.percent(pd), display.percent(ttc_pds[grade]), f"{pd / ttc_pds[grade]:.2f}"]
        for grade, pd in result.point_in_time.default_probabilities.items()
    )
    display.print_table("One-year PDs", ["grade", "point in time", "through the cycle", "ratio"], rows)
    for name, outlook in (("point in time", result.point_in_time), ("through the cycle", result.through_the_cycle)):
        if outlook.matrix:
            display.print_matrix(f"One-year matrix, {name}", result.grades, outlook.matrix)
