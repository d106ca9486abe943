"""The section on the concentration of the grades, the stability of the population, and the migrations."""

from collections.abc import Sequence

from app.core.errors import plural
from app.documents.structure import Cell, Figure, Heading, Section, Table, fixed, percent
from app.evaluation.population import PopulationShift
from app.service.report.pd_tests import p_value, year_label
from app.service.report.subject import Subject
from app.service.report.wording import listed
from app.service.validation.yearly import InitialYears, ValidatedYear, YearMigrations

_CROWDED = 0.3
"""A grade with more than this share of the obligors, and twice an even share, is pointed out."""


def section(subject: Subject) -> Section:
    stability = Section("Population and migrations")
    years = subject.validation.years
    if (initial := subject.validation.initial) is None:
        stability.add("No cohort was followed for a whole year, so there is nothing to test.")
        return stability
    _add_population(stability, years, initial)
    stability.add(Heading("Migrations"))
    if migrations := [(year, year.migrations) for year in years if year.migrations]:
        _add_migrations(stability, subject, migrations)
    else:
        stability.add("The data show no moves between live grades, so there are no migration tests.")
    return stability


def _psi(shift: PopulationShift | None) -> Figure | None:
    return fixed(shift.psi, 3, shift.light) if shift else None


def _add_population(stability: Section, years: Sequence[ValidatedYear], initial: InitialYears) -> None:
    stability.add(
        f"Each year's opening mix of grades is compared with the initial one, of {initial.start} to {initial.end}. "
        "The Herfindahl index and its test are the ECB's. The index is 0 for an even spread over the scale's live "
        "grades, and 1 for all obligors in one. The test depends on the number of grades and not of obligors, so it "
        "seldom rejects. The population stability index (PSI) is not the ECB's. By convention it is amber (*) from "
        "0.1, and red (**) from 0.25."
    )
    rows: list[list[Cell]] = []
    for year in years:
        spread = year.concentration
        figures = [fixed(spread.herfindahl, 3), p_value(spread.against_initial)] if spread else [None, None]
        obligors = fixed(sum(year.population.values()))
        rows.append(
            [year_label(year), obligors, *figures, _psi(year.shift_from_initial), _psi(year.shift_from_previous)]
        )
    header = [
        "year",
        "obligors",
        "Herfindahl index",
        "p-value of a rise",
        "PSI from initial",
        "PSI from the year before",
    ]
    stability.add(Table("Concentration and stability, by year", header, rows))

    latest = years[-1]
    label = year_label(latest)
    shares = {
        grade: obligors / max(sum(latest.population.values()), 1) for grade, obligors in latest.population.items()
    }
    used = [grade for grade in shares if shares[grade] or initial.population[grade]]
    mixes: list[list[Cell]] = [
        [name, *(percent(mix[grade], 1) for grade in used)]
        for name, mix in (("initial", initial.population), (label, shares))
    ]
    stability.add(Table("The mix of grades", ["", *used], mixes))
    if latest.concentration is None:
        return

    largest = max(shares, key=shares.__getitem__)
    if shares[largest] > max(_CROWDED, 2 / len(shares)):
        text = (
            f"The grade {largest} alone holds {shares[largest]:.0%} of the obligors in {label}, and gives them one PD."
        )
        stability.find("weak", text)
    if (test := latest.concentration.against_initial) and test.light != "green":
        stability.find("weak", f"The grades are more concentrated in {label} than they were initially.")
    if latest.start > initial.start:
        shift = latest.shift_from_initial
        nearness = "is close to" if shift.light == "green" else "has moved from"
        finding = f"The mix of grades in {label} {nearness} that of {initial.start} to {initial.end}"
        stability.find("good" if shift.light == "green" else "weak", f"{finding}: its PSI is {shift.psi:.3f}.")


def _lights(migrations: YearMigrations) -> list[str]:
    return [test.light for row in migrations.stability for test in row if test]


def _add_migrations(
    stability: Section, subject: Subject, by_year: Sequence[tuple[ValidatedYear, YearMigrations]]
) -> None:
    stability.add(
        "Both tests are the ECB's, and judge the ratings and not the model. A matrix-weighted bandwidth is the grades "
        "moved in a year, as a share of the furthest that the movers could have gone. A stability test asks whether a "
        "move is more frequent than its neighbour nearer the diagonal."
    )
    rows: list[list[Cell]] = []
    for year, migrations in by_year:
        lights = _lights(migrations)
        tally = map(fixed, (len(lights), lights.count("amber"), lights.count("red")))
        bandwidths = fixed(migrations.upper_bandwidth, 3), fixed(migrations.lower_bandwidth, 3)
        rows.append([year_label(year), *bandwidths, *tally])
    header = ["year", "bandwidth of downgrades", "bandwidth of upgrades", "cells tested", "amber", "red"]
    stability.add(Table("Bandwidths and stability tests, by year", header, rows))

    year, latest = by_year[-1]
    label = year_label(year)
    stability.add(_counts(subject, latest, label))
    grades = subject.grades
    red = [
        f"{origin} to {target}"
        for origin, row in zip(grades, latest.stability, strict=True)
        for target, test in zip(grades, row, strict=True)
        if test and test.light == "red"
    ]
    if red:
        stability.find("weak", f"In {label}, these moves are clearly more frequent than shorter ones: {listed(red)}.")
    elif tested := len(_lights(latest)):
        stability.find("good", f"In {label}, the light is red in none of {plural(tested, 'stability test')} of moves.")


def _counts(subject: Subject, migrations: YearMigrations, label: str) -> Table:
    """Tabulate one year's moves among the grades that anyone began or ended it in."""
    grades = subject.grades
    counts = migrations.counts
    origins = [n for n in range(len(grades)) if any(counts[n])]
    targets = [n for n in range(len(grades)) if n in origins or any(row[n] for row in counts)]
    exits = [subject.view.portfolio.scale.grades[-1]] + ([] if subject.view.portfolio.period else ["withdrawn"])
    rows: list[list[Cell]] = []
    for origin in origins:
        lights = [test.light if test and test.light != "green" else None for test in migrations.stability[origin]]
        moves = [fixed(counts[origin][target], light=lights[target]) for target in targets]
        rows.append([grades[origin], *moves, *map(fixed, counts[origin][len(grades) :][: len(exits)])])
    header = ["from", *(grades[target] for target in targets), *exits]
    return Table(
        f"The obligors' moves in {label}", header, rows, "A cell whose stability test is amber or red is marked so."
    )
