"""The section on realised against served PDs, over one, three and five years."""

from collections.abc import Sequence

from app.core.schema import Json
from app.documents.structure import Cell, Chart, Heading, Section, Table, fixed, percent
from app.forecasting.fitting.realised import ExpectedAndActual, HorizonCheck, described_misses
from app.ratings.periods import Period
from app.service.report.subject import Subject
from app.service.report.wording import beside, listed

_IN_BACKTEST = "In the backtest"
_FEWEST_DEFAULTS = 3
_FAR = 1.25
"""A portfolio whose defaults differ from those expected by this factor counts against the model."""


def section(subject: Subject) -> Section:
    rates = Section("Realised against served PDs")
    fit = subject.view.version.fit or {}
    backtest = subject.backtest
    forecast = backtest.scores.get("default_rates") if backtest else None
    if not forecast and not fit.get("default_rates"):
        rates.add(
            "Neither a backtest nor the fit followed any cohorts. The next section has what there is of one year."
        )
        return rates

    if subject.view.portfolio.period:
        rates.add(
            "Counts do not say who is who, so a realised rate moves each cohort through the matrices that came. "
            "That shows no runs of downgrades, and understates a good grade's defaults over several years."
        )
    else:
        rates.add("A realised rate is Kaplan and Meier's, in which a withdrawal censors.")
    if forecast and backtest:
        cohorts_a_year = min(round(1 / Period(backtest.job.request["period"]).years), 4)
        rates.add(Heading("Out of sample, in the backtest"))
        _add_checks(rates, forecast, _IN_BACKTEST, cohorts_a_year)
    if fit.get("default_rates"):
        rates.add(Heading("In sample, over the fitting range"))
        _add_checks(rates, fit["default_rates"], "In sample", cohorts_a_year=1)
    return rates


def _add_checks(rates: Section, stored: Sequence[Json], where: str, cohorts_a_year: int) -> None:
    checks = [HorizonCheck.model_validate(check) for check in stored]

    def row(name: str, cells: Sequence[ExpectedAndActual | None]) -> list[Cell]:
        pairs = [(cell.expected_rate, cell.actual_rate) if cell else (None, None) for cell in cells]
        return [
            name,
            fixed(cells[0].obligors if cells[0] else None),
            *(percent(rate) for pair in pairs for rate in pair),
        ]

    grades = [grade for grade, cell in checks[0].grades.items() if cell]
    rows = [row(grade, [check.grades[grade] for check in checks]) for grade in grades]
    header = ["grade", "obligors", *(f"{kind} {check.years}y" for check in checks for kind in ("served", "realised"))]
    followed = listed([f"{check.cohorts} for {check.years}y" for check in checks])
    note = (
        f"A cohort is formed each {'year' if cohorts_a_year == 1 else 'quarter'}, and an obligor counts once in each. "
        f"The cohorts that were followed to the end are {followed}. Grades that held nobody are left out."
    )
    chart = Chart("One-year rates, where above zero, on a log scale", [2, 3], logarithmic=True)
    total = row("portfolio", [check.portfolio for check in checks])
    title = f"Cumulative default rates, {where.lower()}"
    rates.add(Table(title, header, rows, note, total, chart if len(rows) > 1 else None))
    _find_grades(rates, checks, where, cohorts_a_year)
    _find_portfolio(rates, checks, where)


def _find_grades(rates: Section, checks: Sequence[HorizonCheck], where: str, cohorts_a_year: int) -> None:
    """A miss by a factor of two is told even where chance could explain it, unless it rests on next to no defaults."""
    if misses := described_misses(checks, cohorts_a_year):
        rates.find("weak", f"{where}, these PDs are out by over half, and by more than chance explains: {misses}.")
        return
    doubled = []
    for check in checks:
        fewest = _FEWEST_DEFAULTS * min(check.years * cohorts_a_year, check.cohorts)
        for grade, cell in check.grades.items():
            if cell is None or cell.actual_rate is None or max(cell.expected_defaults, cell.actual_defaults) < fewest:
                continue
            if max(cell.expected_rate, cell.actual_rate) > 2 * min(cell.expected_rate, cell.actual_rate):
                doubled.append(f"{grade} over {check.years}y ({beside(cell.expected_rate, cell.actual_rate)})")
    if doubled:
        finding = f"{where}, these PDs are out by a factor above two, on too few defaults to rule out chance"
        rates.find("weak", f"{finding}: {listed(doubled)}.")


def _find_portfolio(rates: Section, checks: Sequence[HorizonCheck], where: str) -> None:
    """To be close in sample is to be expected, so only a backtest earns praise for it."""
    totals = [(check.years, check.portfolio) for check in checks if check.portfolio.actual_rate is not None]
    levels = listed([f"{years}y ({beside(total.expected_rate, total.actual_rate)})" for years, total in totals])
    pairs = [sorted([total.expected_defaults, total.actual_defaults]) for _, total in totals]
    if any(more > _FAR * fewer for fewer, more in pairs):
        rates.find("weak", f"{where}, the portfolio's mean PD is out by over a quarter at some horizon: {levels}.")
    elif totals and where == _IN_BACKTEST:
        rates.find("good", f"{where}, the portfolio's mean PD is within a quarter of what came: {levels}.")
