"""The section on the tests of the one-year PDs: their level by grade and year, and their ranking."""

from collections.abc import Callable, Sequence

from app.core.errors import plural
from app.documents.structure import Cell, Chart, Figure, Heading, Section, Table, Weight, fixed, percent
from app.evaluation.supervisory import Verdict
from app.ratings.periods import to_day
from app.service.report.subject import Subject
from app.service.report.wording import beside, listed, sentence
from app.service.validation.yearly import CohortTest, CohortTests, InitialYears, ValidatedYear

_TOO_HIGH = 0.99
"""A Jeffreys p-value above this would be red in a test of whether the PD is too high."""
_WEAK_AUC = 0.7
_TEST_HEADER = ("at risk", "defaults", "PD", "realised", "Jeffreys", "binomial")


def year_label(year: ValidatedYear) -> str:
    """Name a year as 2008, or as 2008/09 if it is not the calendar's."""
    return str(year.end.year) if year.start.year == year.end.year else f"{year.start.year}/{year.end:%y}"


def p_value(verdict: Verdict | None) -> Figure | None:
    return Figure(verdict.p_value, "p_value", light=verdict.light) if verdict else None


def section(subject: Subject) -> Section:
    tests = Section("Tests of the PDs")
    validation = subject.validation
    years = validation.years
    notices = [notice for notice in validation.warnings if notice.code in ("no_cohorts", "chained_cohorts")]
    for notice in notices:
        tests.add(sentence(notice.message))
        if subject.observations is not None:
            tests.find("note" if years else "weak", sentence(notice.message))
    if validation.all_years is None or validation.initial is None:
        return tests

    tests.add(*_introduction(subject))
    _find_sample(tests, years)
    _add_portfolio(tests, years, validation.all_years)
    _add_grades(tests, years, validation.all_years)
    _find_grades(tests, years, validation.all_years)
    _add_ranking(tests, years, validation.initial)
    return tests


def _introduction(subject: Subject) -> list[str]:
    last = subject.validation.years[-1]
    cohorts = (
        f"Each year runs from {last.start.day} {last.start:%B}, and the last ends on {last.end}. Its cohort is held "
        "against the one-year PDs that this version gives as of the day before, from the data as they are now known."
    )
    if subject.view.portfolio.period is None:
        cohorts += " An obligor whose rating is withdrawn is at risk for the share of the year that it stayed rated."
    if to_day(subject.validation.years[0].start) == subject.view.feed.history.first_day:
        cohorts += " The first year has no data before it, so its PDs are those of the model's starting state."
    if subject.view.model.options.overlay:
        cohorts += " The overlay is left out of every year."
    reading = (
        "The Jeffreys test is the ECB's, and the binomial test is not. Both ask only whether a PD is too low. "
        "A p-value is amber (*) below 0.05 and red (**) below 0.01, by creditcycle's own thresholds. "
        "A grade without a default is green whatever its p-value. "
        "The tests take defaults to be independent, whereas obligors share their bad years, so even a sound model "
        "shows red more often than once in a hundred. Among many tests, some lights are red by chance."
    )
    return [cohorts, reading]


def _find_sample(tests: Section, years: Sequence[ValidatedYear]) -> None:
    unseen = [year_label(year) for year in years if year.sample == "out"]
    if unseen:
        tests.find("good", f"The version itself is tested on years that its fit did not see: {listed(unseen)}.")
    elif years[0].sample != "unknown":
        tests.find("weak", "No year of the tests lies outside the version's fitting range, so they flatter it.")


def _test_cells(test: CohortTest) -> list[Cell]:
    rates = percent(test.pd), percent(test.default_rate)
    return [fixed(test.obligors), fixed(test.defaults), *rates, p_value(test.jeffreys), p_value(test.binomial)]


def _add_portfolio(tests: Section, years: Sequence[ValidatedYear], all_years: CohortTests) -> None:
    rows = [[year_label(year), year.sample, *_test_cells(year.portfolio)] for year in years]
    total = ["all", "", *_test_cells(all_years.portfolio)]
    chart = Chart("The portfolio's one-year PD and default rate", [4, 5]) if len(years) > 1 else None
    tests.add(Table("The portfolio, by year", ["year", "sample", *_TEST_HEADER], rows, total=total, chart=chart))

    def described(chosen: Sequence[ValidatedYear]) -> str:
        return listed([f"{year_label(year)} ({_rates(year.portfolio)})" for year in chosen])

    of_all = f"of {plural(len(years), 'year')}"
    red = [year for year in years if year.portfolio.jeffreys.light == "red"]
    amber = [year for year in years if year.portfolio.jeffreys.light == "amber"]
    high = [year for year in years if year.portfolio.jeffreys.p_value > _TOO_HIGH]
    if red:
        finding = f"The portfolio's PD is too low, with a red light, in {len(red)} {of_all}"
        tests.find("weak", f"{finding}: {described(red)}.")
    if years[-1] in amber:
        tests.find("weak", f"The portfolio's light is amber in the latest year, {described(years[-1:])}.")
    if high:
        finding = f"The portfolio's PD is clearly too high, which no light shows, in {len(high)} {of_all}"
        tests.find("weak", f"{finding}: {described(high)}.")
    if not red and not high:
        tests.find("good", f"The portfolio's light is red in none {of_all}, and amber in {len(amber) or 'none'}.")


def _rates(test: CohortTest) -> str:
    return beside(test.pd, test.default_rate)


def _add_grades(tests: Section, years: Sequence[ValidatedYear], all_years: CohortTests) -> None:
    latest = years[-1]
    for title, tested in ((f"By grade, in {year_label(latest)}", latest), ("By grade, over all years", all_years)):
        rows = [[grade, *_test_cells(test)] for grade, test in tested.grades.items() if test]
        total = ["portfolio", *_test_cells(tested.portfolio)]
        tests.add(Table(title, ["grade", *_TEST_HEADER], rows, total=total))
        if len(years) == 1:
            break

    grades = [grade for grade, test in all_years.grades.items() if test]

    def by_year(title: str, cell: Callable[[CohortTest], Cell], note: str = "") -> Table:
        rows = [
            [year_label(year), *(cell(test) if test else None for test in map(year.grades.get, grades))]
            for year in years
        ]
        return Table(title, ["year", *grades], rows, note)

    if len(years) > 1:
        note = "A dash is a grade without obligors."
        tests.add(
            by_year("Jeffreys p-values, by year and grade", lambda test: p_value(test.jeffreys), note),
            by_year("The PDs behind them", lambda test: percent(test.pd)),
            by_year("The defaults", lambda test: fixed(test.defaults)),
            by_year("The obligors at risk", lambda test: fixed(test.obligors)),
        )


def _find_grades(tests: Section, years: Sequence[ValidatedYear], all_years: CohortTests) -> None:
    count = sum(test is not None for year in years for test in year.grades.values())
    of_all = f"of {plural(count, 'test')} by grade and year"
    red = {
        year_label(year): [grade for grade, test in year.grades.items() if test and test.jeffreys.light == "red"]
        for year in years
    }
    if reds := sum(map(len, red.values())):
        where = "; ".join(f"{listed(grades)} in {label}" for label, grades in red.items() if grades)
        chance = f"Chance alone would make about {count / 100:.1f} red, if defaults were independent."
        weight: Weight = "weak" if reds > count / 100 else "note"
        tests.find(weight, f"The light is red in {reds} {of_all}: {where}. {chance}")
    elif all_years.portfolio.jeffreys.p_value <= _TOO_HIGH:  # PDs that are far too high pass every test.
        tests.find("good", f"The light is red in none {of_all}.")
    pooled = [(grade, test) for grade, test in all_years.grades.items() if test and len(years) > 1]
    if low := [f"{grade} ({_rates(test)})" for grade, test in pooled if test.jeffreys.light == "red"]:
        tests.find("weak", f"Over all years together, the PD is too low in {listed(low)}.")
    if high := [f"{grade} ({_rates(test)})" for grade, test in pooled if test.jeffreys.p_value > _TOO_HIGH]:
        tests.find("weak", f"Over all years together, the PD is too high in {listed(high)}.")


def _add_ranking(tests: Section, years: Sequence[ValidatedYear], initial: InitialYears) -> None:
    tests.add(Heading("How well the PDs rank obligors"))
    measured = [(year, year.discrimination) for year in years if year.discrimination]
    if not measured:
        tests.add("No year has both a defaulter and a survivor, so there is no AUC.")
        return
    reference = "The initial years have no AUC, so there is no test."
    if initial.auc is not None:
        reference = (
            f"The ECB's test asks whether it has fallen below the initial AUC. Here that is {initial.auc:.3f}: "
            f"the mean from {initial.start} to {initial.end}, weighted by defaults."
        )
    if years[-1].end <= initial.end:
        reference += " The latest year is itself part of that, which weakens its test."
    tests.add(
        "The AUC is the chance that a defaulter had a higher PD than a survivor. Within a year it judges the ratings "
        f"more than the model, which gives all obligors of a grade one PD. {reference}"
    )
    rows: list[list[Cell]] = [
        [
            year_label(year),
            fixed(year.portfolio.defaults),
            fixed(found.auc, 3),
            fixed(found.sd, 3),
            p_value(found.against_initial),
        ]
        for year, found in measured
    ]
    tests.add(Table("The AUC, by year", ["year", "defaults", "AUC", "standard deviation", "p-value of a fall"], rows))

    year, latest = measured[-1]
    text = f"The AUC is {latest.auc:.2f} in {year_label(year)}, on {plural(year.portfolio.defaults, 'default')}"
    text += "." if initial.auc is None else f", against an initial {initial.auc:.2f}."
    has_fallen = latest.against_initial is not None and latest.against_initial.light != "green"
    if has_fallen:
        tests.find("weak", f"{text} That fall is more than chance explains.")
    elif latest.auc < _WEAK_AUC:
        tests.find("weak", f"{text} The PDs do little to tell defaulters from survivors.")
    else:
        tests.find("good" if latest.sd else "note", text)
    earlier = [(year, found.against_initial) for year, found in measured[:-1]]
    if red := [year_label(year) for year, test in earlier if test and test.light == "red"]:
        tests.find("weak", f"The AUC was below the initial one, with a red light, in {listed(red)}.")
