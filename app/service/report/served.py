"""The section on what the version serves today, with any overlay."""

from collections.abc import Sequence

import numpy as np

from app.core.arrays import Floats
from app.documents.structure import Cell, Figure, Heading, Section, Table, fixed, percent
from app.forecasting.term_structure import TermStructure
from app.modelling.options import Overlay
from app.ratings.horizons import Horizon, parse_horizons
from app.service.report.subject import Subject
from app.service.report.wording import listed, sentence

_HORIZONS = "1y,2y,3y,5y"
# The section on the data, and this one's part on the overlay, say these in their own words.
_SAID_ELSEWHERE = {"index_only", "no_ratings", "overlay", "unknown_series"}
_HARMLESS = {"own_ratings", "pd_policy", "overlay_not_applied", "beyond_table"}


def section(subject: Subject) -> Section:
    model = subject.view.model
    origin = subject.origin
    horizons = [each for each in parse_horizons(_HORIZONS) if each.steps(model.period) <= (model.max_steps or np.inf)]
    structure = origin.forecast.term_structure(horizons)
    served = Section("The PDs that are served")
    served.add("These are the chances of default by each horizon, for an obligor that stays rated until then.")
    served.add(_pd_table(subject, horizons, structure))
    if overlay := model.options.overlay:
        _add_overlay(served, subject, overlay, structure)
    if subject.view.has_matrix:
        served.add(_matrix(subject, structure.matrices[0]))

    for notice in origin.header(structure.notices).warnings:
        if notice not in subject.view.version.notices and notice.code not in _SAID_ELSEWHERE:
            served.find("note" if notice.code in _HARMLESS else "weak", sentence(notice.message))
    if zero := [grade for grade, pd in zip(subject.grades, structure.cumulative[:, 0], strict=False) if pd == 0]:
        served.find("weak", f"The one-year PD of {listed(zero)} is exactly zero.")
    return served


def _pd_table(subject: Subject, horizons: Sequence[Horizon], structure: TermStructure) -> Table:
    pds = structure.cumulative[:-1]
    evidence = subject.view.model.common.evidence
    population = subject.population
    header = ["grade", "obligors", *map(str, horizons)]
    rows: list[list[Cell]] = [
        [grade, None if population is None else fixed(population[n]), *map(percent, pds[n])]
        for n, grade in enumerate(subject.grades)
    ]
    total: list[Cell] = []
    if population is not None:
        total = ["portfolio", fixed(population.sum()), *(percent(subject.portfolio_pd(column)) for column in pds.T)]
    if evidence and any(grade.from_prior for grade in evidence):
        header.append("rests on")
        for row, grade in zip(rows, evidence, strict=True):
            row.append("the prior" if grade.from_prior else "data")
        total = total and [*total, ""]
    note = "The obligors are those that opened the ratings' last whole period." if total else ""
    if subject.origin.forecast.overlay:
        note += " The PDs include the overlay."
    return Table(f"Cumulative PDs from {subject.origin.start}", header, rows, note.strip(), total)


def _add_overlay(served: Section, subject: Subject, overlay: Overlay, structure: TermStructure) -> None:
    dates = f"from {overlay.since} to {overlay.until}" if overlay.since else f"until {overlay.until}"
    served.add(
        Heading("The overlay"),
        f"An overlay is a judgement on top of the model. This one holds for reporting dates {dates}. "
        "The tests of past years and the backtest judge the model, and leave it out.",
        Table("", [], [["Its reason", overlay.reason]]),
    )
    header = ["grade", "scaled by", "added"]
    scales, additions = overlay.by_grade(subject.grades)
    rows: list[list[Cell]] = [
        [grade, fixed(scale, 2), percent(added)]
        for grade, scale, added in zip(subject.grades, scales, additions, strict=True)
    ]
    if structure.without_overlay is None:
        served.add(Table(f"Its terms, which do not apply on {subject.origin.start}", header, rows))
        return

    without, with_it = structure.without_overlay[0, :-1, -1], structure.matrices[0, :-1, -1]
    for row, *pds in zip(rows, without, with_it, strict=True):
        row += map(percent, pds)
    before, after = percent(subject.portfolio_pd(without)), percent(subject.portfolio_pd(with_it))
    total: list[Cell] | None = ["portfolio", "", "", before, after] if before else None
    served.add(Table("One-year PDs with and without it", [*header, "without", "with"], rows, total=total))
    effect = f" It takes the portfolio's one-year PD from {before} to {after}." if before else ""
    served.find("weak" if (with_it < without).any() else "note", f"The PDs include an overlay {dates}.{effect}")


def _matrix(subject: Subject, matrix: Floats) -> Table:
    rows: list[list[Cell]] = [
        [grade, *(Figure(chance, "hundredths", 2) for chance in row)]
        for grade, row in zip(subject.grades, matrix[:-1].tolist(), strict=True)
    ]
    header = ["from", *subject.view.portfolio.scale.grades]
    return Table(f"The transition matrix of the year from {subject.origin.start}, in percent", header, rows)
