"""`creditcycle analyze`."""

import os
from pathlib import Path
from typing import Any

from app.cli import display
from app.cli.reading import contents
from app.core.errors import Invalid
from app.core.schema import parse
from app.dashboard.report import render
from app.ratings.matrices import KINDS
from app.ratings.scales import scale_of
from app.service.tools import analysis

_MOST_SPELLS = 8


def analyze(
    file: Path,
    index: Path | None,
    scale: str | dict[str, Any],
    request: dict[str, Any],
    page: Path | None,
    as_json: bool,
) -> None:
    asked = parse(analysis.AnalysisRequest, request | {"charts": page is not None}, "option")
    if page and not os.access(page if page.exists() else page.parent, os.W_OK):
        raise Invalid("unwritable_file", f"--report: {page} cannot be written; does its folder exist?")
    if page and page.exists() and any(page.samefile(each) for each in (file, index) if each):
        raise Invalid("unwritable_file", f"--report: {page} is an input, and would be overwritten")
    with display.progress_bar("Fitting") as report:
        found = analysis.analyze(contents(file), contents(index) if index else None, scale_of(scale), asked, report)
    if page:
        page.write_text(
            render(file.name, found.model_dump(mode="json", exclude={"parameters"})), encoding="utf-8", errors="replace"
        )
    answer = found.model_dump(mode="json", exclude={"history", "terms"})
    if as_json:
        return display.print_json(answer)

    print(display.describe_reading(answer["reading"]))
    print(display.describe_fit(found.family, found.period, found.fit))
    print(f"\nAs of {found.as_of} the cycle is {found.level.upper()}: downgrades and defaults are expected")
    print(f"at {found.stress:.2f} times their through-the-cycle rate.")
    if members := answer["state"].get("members"):
        display.print_table(
            "Pooled models", ["family", "weight"], ([m["family"], f"{m['weight']:.0%}"] for m in members)
        )
        for member, fit in zip(members, found.fit["members"], strict=True):
            _print_state(member, fit, found)
    else:
        _print_state(answer["state"], found.fit, found)
    if spells := found.stressed_spells:
        worst = sorted(sorted(spells, key=lambda spell: -spell.peak)[:_MOST_SPELLS], key=lambda spell: spell.start)
        title = "Stressed spells" + (f", the worst {len(worst)} of {len(spells)}" if len(worst) < len(spells) else "")
        display.print_table(title, ["from", "to", "peak"], ([s.start, s.end, f"{s.peak:.1f}x"] for s in worst))
    usual = found.through_the_cycle.default_probabilities
    rows = (
        [grade, display.percent(pd), display.percent(usual[grade]), f"{pd / usual[grade]:.2f}"]
        for grade, pd in found.point_in_time.default_probabilities.items()
    )
    display.print_table("One-year PDs", ["grade", "point in time", "through the cycle", "ratio"], rows)
    for name, outlook in (("point in time", found.point_in_time), ("through the cycle", found.through_the_cycle)):
        if outlook.matrix:
            display.print_matrix(f"One-year matrix, {name}", found.grades, outlook.matrix)
    return display.print_warnings(answer["warnings"])


def _print_state(state: dict[str, Any], fit: dict[str, Any], found: analysis.Analysis) -> None:
    period, migrates = found.period, found.point_in_time.matrix is not None
    if multipliers := state.get("multipliers"):
        rows = (
            [f"{kind}s", f"{multiple:.2f}x"] for kind, multiple in multipliers.items() if migrates or kind == "default"
        )
        display.print_table("Trailing moves", ["kind", "of the usual"], rows)
    if regimes := state.get("regimes"):
        laws = zip(fit["downgrade_rates"], regimes["filtered"], regimes["next"], strict=True)
        header = ["regime", "downgrades a year", f"last {period}", f"next {period}"]
        display.print_table(
            "Regimes", header, ([str(k), *(f"{value:.1%}" for value in row)] for k, row in enumerate(laws))
        )
    if factor := state.get("factor"):
        bands = zip(factor["mean"], factor["quantiles"]["0.05"], factor["quantiles"]["0.95"], strict=True)
        # Only a fit by kinds of move has three factors.
        names = [f"{kind}s" for kind in KINDS] if len(factor["mean"]) == len(KINDS) else range(len(factor["mean"]))
        values = ([str(name), *(f"{value:+.2f}" for value in band)] for name, band in zip(names, bands, strict=True))
        display.print_table("Factors (0 is average; larger is worse)", ["factor", "mean", "5%", "95%"], values)
