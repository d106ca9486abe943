"""The section on how sure the one-year PDs are."""

from app.core.arrays import Floats
from app.documents.structure import Cell, Section, Table, fixed, percent
from app.ratings.horizons import ONE_YEAR
from app.service.forecasts.uncertainty import FEW_DEFAULTS, intervals_of, prudent_bounds
from app.service.report.subject import Subject
from app.service.report.wording import listed

_LEVELS = (0.05, 0.95)
_WIDE = 10
"""An interval is wide if its upper end is this many times its lower."""


def section(subject: Subject) -> Section:
    sure = Section("How sure the PDs are")
    model = subject.view.model
    if subject.origin.forecast.overlay:
        sure.add("These figures leave the overlay out. It is a judgement, and makes no estimate surer.")
    pds = subject.pds_without_overlay
    columns: dict[str, list[Cell]] = {"grade": list(subject.grades), "one-year PD": list(map(percent, pds))}
    note = ""
    if evidence := model.common.evidence:
        columns["direct defaults"] = [fixed(grade.defaults) for grade in evidence]
        note = "Direct defaults came straight from the grade. Its PD also counts those that first fall to a worse one."

    if draws := (subject.view.version.fit or {}).get("parameter_draws"):
        bounds, _ = intervals_of(subject.view, None, [ONE_YEAR], _LEVELS, pds_only=True, with_overlay=False)
        assert bounds is not None
        lower, upper = bounds[:, 0, :-1]
        columns |= {"5% level": list(map(percent, lower)), "95% level": list(map(percent, upper))}
        sure.add(
            f"The two levels bound a 90% interval, from {draws:,} draws of the parameters. It covers the error of "
            "estimation, but neither the coming year's luck nor a family that is wrong for these data."
        )
        _find_wide_intervals(sure, subject, lower, upper)
    else:
        advice = " A calibration with parameter_draws gives intervals." if subject.view.version.fit else ""
        sure.find("weak", f"The version has no draws of its parameters, so their error is not measured.{advice}")

    if prudent := prudent_bounds(model):
        columns["prudent bound"] = [percent(prudent.one_year.get(grade)) for grade in subject.grades]
        sure.add(
            f"A grade with fewer than {FEW_DEFAULTS} defaults has Pluto and Tasche's (2005) most prudent bound, at "
            f"{prudent.confidence:.0%} confidence, for an average year. It pools the grade with all worse ones, so it "
            "is far too high where those have many defaults."
        )
    sure.add(
        Table(
            "One-year PDs and what stands behind them",
            list(columns),
            [list(row) for row in zip(*columns.values(), strict=True)],
            note,
        )
    )
    return sure


def _find_wide_intervals(sure: Section, subject: Subject, lower: Floats, upper: Floats) -> None:
    is_wide = upper > _WIDE * lower
    if subject.population is not None:
        is_wide &= subject.population > 0
    if wide := [grade for grade, is_so in zip(subject.grades, is_wide, strict=True) if is_so]:
        sure.find(
            "weak", f"The 90% interval of the one-year PD spans more than a factor of {_WIDE} for {listed(wide)}."
        )
