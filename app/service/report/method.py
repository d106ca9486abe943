"""The sections on the method and its fit, and on the parameters."""

from collections.abc import Iterator
from datetime import date

from app.core.errors import plural
from app.core.schema import Json
from app.documents.structure import Cell, Figure, Heading, Section, Table, fixed, percent, signed
from app.modelling.explanations import Explanation, Labelled, explanation_of, hazard_factor_table
from app.modelling.family import Model
from app.modelling.options import DefaultRateTable
from app.ratings.periods import DAYS_A_YEAR
from app.service.report.subject import Subject
from app.service.report.wording import listed, sentence, settings

# Any other warning counts against the version.
_HOW_TABLES_WERE_READ = {"percent", "renormalised"}
_HARMLESS = {
    *("candidate_left_out", "fewer_regimes", "grades_pooled", "snapshots"),
    *("mean_rates", "no_migration", "withdrawals_removed"),
}
_FEW_COLUMNS = 12


def section(subject: Subject) -> Section:
    model = subject.view.model
    explanation = explanation_of(model)
    method = Section("The method and its fit")
    method.add(f"The family is {model.name}, and it steps by {model.period}. {explanation.method}")
    method.add(f"Source: {explanation.source}")
    if explanation.members:
        rows = [[name, member.method, member.source] for name, member in explanation.members]
        method.add(Table("The members", ["member", "method", "source"], rows))
    if adjustments := list(_adjustments(model)):
        method.add(" ".join(adjustments))
    options = model.options.model_dump(mode="json", exclude={"pd_policy": {"overlay"}})
    if chosen := list(settings(options)):
        method.add(Table("The options", ["option", "value"], chosen))

    method.add(Heading("The fit"))
    if (fit := subject.view.version.fit) is None:
        method.add("The parameters were sent to the service, and not fitted by it.")
        method.find("weak", "The parameters were sent, so the service cannot say how, or on what, they were estimated.")
    else:
        _add_fit(method, subject, fit)
    _add_warnings(method, subject)
    return method


def _adjustments(model: Model) -> Iterator[str]:
    """Say what lies between the family's forecast and the served one."""
    if model.common.hazard_factors:
        target = "what became of the portfolio's cohorts"
        if isinstance(model.options.term_structure, DefaultRateTable):
            target = "a table of cumulative default rates"
        yield (
            "Default hazards are then multiplied by factors for the grade and the time ahead, after Duan, Sun and Wang "
            f"(2012). A calibration fits these to {target}."
        )
    if model.common.ordered:
        yield "Neighbouring grades whose PDs would be out of order are pooled."
    if model.options.provisional:
        yield "The state also uses the unfinished period, so it is revised until that period's ratings are complete."
    if policy := model.options.pd_policy:
        if policy.reversion:
            after, over = policy.reversion.after_years, policy.reversion.over_years
            yield f"The PD policy takes the hazards back to the long run after {after:g} years, over {over:g} more."
        if policy.floor:
            yield f"The PD policy puts a floor of {percent(policy.floor)} under the one-year PDs."
        if policy.monotone:
            yield "The PD policy raises each grade's PD to that of any better grade."


def _add_fit(method: Section, subject: Subject, fit: Json) -> None:
    outcome = "converged" if fit["converged"] else "did not converge"
    periods = plural(fit["periods"], subject.view.model.period)
    method.add(
        f"It was fitted on {periods}, from {fit['from']} to {fit['to']}. "
        f"The fit {outcome}, with a log-likelihood of {fixed(fit['log_likelihood'], 1)}."
    )
    unseen_years = (subject.ratings_through - date.fromisoformat(fit["to"])).days / DAYS_A_YEAR
    if unseen_years > 1:
        method.find("note", f"The fit ends on {fit['to']}, and has not seen the last {unseen_years:.1f} years.")
    if subject.origin.provenance.in_sample:
        method.find("note", f"The fit ends on {fit['to']}, so the parameters know what came after this report's date.")
    if trial := fit.get("trial"):
        header = ["candidate", "next period's moves", "next year's defaults", "weight"]
        rows: list[list[Cell]] = [
            [
                each["family"],
                signed(each["log_score_gain"], 1),
                signed(each.get("year_ahead_gain"), 1),
                percent(each["weight"], 0),
            ]
            for each in trial
        ]
        note = "Log scores over ttc's; higher is better. A candidate with a weight below 10% was dropped."
        method.add(Table("The trial that chose the members", header, rows, note))
    _add_covariates(method, fit)


def _add_covariates(method: Section, fit: Json) -> None:
    rows: list[list[Cell]] = []
    doubtful = []
    for part in fit.get("members", [fit]):
        p_values = {test["covariate"]: test["p_value"] for test in part.get("covariate_tests", [])}
        for effect in part.get("covariate_effects", []):
            name = effect["covariate"]
            p_value = p_values.get(name)
            multiples = (fixed(effect[kind], 2) for kind in ("downgrades", "defaults"))
            test = None if p_value is None else Figure(p_value, "p_value")
            rows.append([name, Figure(effect["sd"], "significant"), *multiples, test])
            if test and test.value >= 0.05:
                doubtful.append(f"{name} (p = {test.value:.2f})")
    if rows:
        header = ["covariate", "standard deviation", "downgrades", "defaults", "p-value of no effect"]
        note = "What a rise by one standard deviation multiplies a period's downgrades and defaults by."
        method.add(Table("The covariates' effects", header, rows, note))
    if doubtful:
        method.find("weak", f"The fit cannot tell the effect of {listed(doubtful)} from none.")


def _add_warnings(method: Section, subject: Subject) -> None:
    version = subject.view.version
    if not version.notices:
        method.add("The version was stored without any warning.")
        if version.fit:
            method.find("good", "The fit converged, and gave no warning.")
        return
    rows = [[notice.code, notice.message] for notice in version.notices]
    method.add(Table("The warnings that the version was stored with", ["code", "warning"], rows))
    said_elsewhere = {"pds_miss_realised", "zero_pd"}
    if subject.view.model.common.evidence:
        said_elsewhere.add("row_from_prior")
    for notice in version.notices:
        if notice.code not in said_elsewhere | _HOW_TABLES_WERE_READ:
            text = f"Warning {notice.code}: {notice.message}"
            method.find("note" if notice.code in _HARMLESS else "weak", sentence(text))


def parameters(subject: Subject) -> Section:
    model = subject.view.model
    appendix = Section("The parameters")
    appendix.add(
        "In a table of moves, an obligor goes from the row's grade to the column's. "
        "The page rounds each figure, and the workbook holds it in full."
    )
    _add_parameters(appendix, explanation_of(model))
    if table := hazard_factor_table(model):
        appendix.add(Heading("Hazard factors"), _table(table))
    return appendix


def _add_parameters(appendix: Section, explanation: Explanation) -> None:
    appendix.add(*map(_table, explanation.parameters))
    for name, member in explanation.members:
        appendix.add(Heading(name.capitalize()))
        _add_parameters(appendix, member)


def _table(labelled: Labelled) -> Table:
    """A large table has the same decimals throughout, so that its columns can be read down."""
    sizes = [abs(value) for row in labelled.values for value in row if value is not None]
    decimals = 2 if max(sizes, default=0) >= 10 or len(labelled.columns) > _FEW_COLUMNS else 3

    def figure(value: float | None) -> Figure | None:
        if value is None:
            return None
        if labelled.unit == "probability":
            return Figure(value, "hundredths", 3 if 1 < len(labelled.columns) <= _FEW_COLUMNS else 2)
        if isinstance(value, int):
            return fixed(value)
        return Figure(value, "significant") if len(labelled.columns) == 1 else fixed(value, decimals)

    title = f"{labelled.title}, in percent" if labelled.unit == "probability" else labelled.title
    rows: list[list[Cell]] = [
        [name, *map(figure, row)] for name, row in zip(labelled.rows, labelled.values, strict=True)
    ]
    return Table(title, ["", *labelled.columns], rows)
