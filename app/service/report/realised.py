"""The section on realised against served PDs, over one, three and five years."""

from collections.abc import Sequence

from app.core.schema import Json
from app.documents.structure import Cell, Chart, Heading, Section, Table, fixed, percent
from app.forecasting.fitting.realised import ExpectedAndActual, HorizonCheck, described_misses
from app.ratings.periods import Period
from app.service.report.subject import Subject
from app.service.report.wording import listed

_FAR = 1.25
"""A portfolio whose defaults differ from those expected by this factor counts against the model."""


def section(subject: Subject) -> Section:
    rates = Section("Realised against served PDs")
    fit = subject.view.version.fit or {}
    result = (subject.backtest and subject.backtest.job.result) or {}
    forecast = result["models"][subject.backtest.label].get("default_rates") if subject.backtest else None
    if not forecast and not fit.get("default_rates"):
        rates.add(
            "Neither a backtest nor the fit followed any cohorts. The next section has what there is of one year."
        )
        return rates

    if (result or fit).get("cohorts") == "chained":
        rates.add(
            "Counts do not say who is who, so a realised rate moves each cohort through the matrices that came. "
            "That shows no runs of downgrades, and understates a good grade's defaults over several years."
        )
    else:
        rates.add("A realised rate is Kaplan and Meier's, in which a withdrawal censors.")
    if forecast and subject.backtest:
        cohorts_a_year = min(round(1 / Period(subject.backtest.job.request["period"]).years), 4)
        rates.add(Heading("Out of sample, in the backtest"))
        _add_checks(rates, forecast, "In the backtest", cohorts_a_year)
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
    rates.add(Table("Cumulative default rates", header, rows, note, total, chart if len(rows) > 1 else None))

    if misses := described_misses(checks, cohorts_a_year):
        rates.find("weak", f"{where}, these PDs are out by over half, and by more than chance explains: {misses}.")
    levels = listed([f"{total[2 + 2 * n]} against {total[3 + 2 * n]} over {c.years}y" for n, c in enumerate(checks)])
    ratios = [check.portfolio.actual_defaults / max(check.portfolio.expected_defaults, 1e-300) for check in checks]
    is_far = any(not 1 / _FAR <= ratio <= _FAR for ratio in ratios)
    if where != "In sample" or is_far:
        rates.find("weak" if is_far else "good", f"{where}, the portfolio's served and realised rates are {levels}.")
