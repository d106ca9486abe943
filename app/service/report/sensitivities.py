"""The section on how far the one-year PDs move with the cycle, the ratings, the adjustments and the parameters."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from app.core.arrays import Floats
from app.core.errors import Invalid
from app.documents.structure import Cell, Section, Table, percent, signed
from app.forecasting.scenarios import Scenario, apply_scenarios
from app.forecasting.served import ServedForecast
from app.modelling.capabilities import HasVariations, levers_of, on_exact_engine
from app.ratings.horizons import ONE_YEAR
from app.service.forecasts.sensitivities import SensitivityOutcome, Study
from app.service.report.pd_tests import year_label
from app.service.report.subject import Subject

_BAD_YEAR_IN = 25
_BAD_YEAR = f"a year as bad as one in {_BAD_YEAR_IN}"
_CLEARLY_MORE = 1.1
_CHANGE = 0.2
_BAD_SCENARIO = Scenario(name=_BAD_YEAR, one_in=_BAD_YEAR_IN)
_SCENARIOS = (
    Scenario(name="a year as bad as one in 10", one_in=10),
    _BAD_SCENARIO,
    Scenario(name="the index falls by 20% at once", index_shock=-0.2),
)


def section(subject: Subject) -> Section:
    sensitivities = Section("Sensitivities")
    cases = dict(_cases(subject))
    sensitivities.add(
        "Each case changes one thing in the served forecast. A bad year is ranked among the model's own paths from "
        "today's state, so it is only as severe as the cycles that the model knows. A downgrade leaves the worst live "
        "grade where it is."
    )
    rows: list[list[Cell]] = [
        [grade, *(percent(pds[n]) for pds in cases.values())] for n, grade in enumerate(subject.grades)
    ]
    means = {name: subject.portfolio_pd(pds) for name, pds in cases.items()}
    total = None if subject.population is None else ["portfolio", *map(percent, means.values())]
    sensitivities.add(Table(f"One-year PDs from {subject.origin.start}", ["grade", *cases], rows, total=total))

    if _BAD_YEAR not in cases:
        sensitivities.find("note", "The model has no good and bad years to draw, so it cannot stress its own PDs.")
    elif (stressed := means[_BAD_YEAR]) is not None:
        _find_bad_year(sensitivities, subject, stressed)
    if isinstance(subject.view.model, HasVariations) and not subject.view.lacks_ratings:
        sensitivities.add(_variations(subject))
    return sensitivities


def _cases(subject: Subject) -> Iterator[tuple[str, Floats]]:
    """Yield the one-year PDs [L] in each case that applies to the model."""
    forecast = subject.origin.forecast
    model = forecast.model
    served = subject.pds
    yield "as served", served
    long_run = ServedForecast(model, model.long_run_state()).dated(subject.origin.start)
    yield "from the average of the cycle", long_run.pds(ONE_YEAR)
    for scenario in _SCENARIOS:
        if set(scenario.levers) <= levers_of(model).keys():
            (stressed,), _ = apply_scenarios(forecast, [scenario])
            with suppress(Invalid):  # A model whose paths are all alike has no bad year.
                yield scenario.name, stressed.pds(ONE_YEAR)
    if len(served) > 1 and model.by_grade:
        yield "all one grade lower", np.append(served[1:], served[-1])
    if model.common.hazard_factors:
        yield "without hazard factors", replace(forecast, model=model.with_common(hazard_factors=None)).pds(ONE_YEAR)


def _find_bad_year(sensitivities: Section, subject: Subject, stressed: float) -> None:
    """Past years are tested without the overlay, so the bad year is too. An added PD would make it look mild."""
    served = subject.portfolio_pd(subject.pds_without_overlay)
    name = "the portfolio's one-year PD"
    if subject.origin.forecast.overlay:
        (plain,), _ = apply_scenarios(subject.origin.forecast.without_overlay(), [_BAD_SCENARIO])
        stressed = subject.portfolio_pd(plain.pds(ONE_YEAR)) or 0.0
        name += " without the overlay"
    text = f"In {_BAD_YEAR}, {name} goes from {percent(served)} to {percent(stressed)}."
    # A recent year that exceeded its PD by a greater multiple, and not by chance, suggests that the tail is too thin.
    years = subject.validation.years[-_BAD_YEAR_IN:]
    red = {year_label(year): year.portfolio for year in years if year.portfolio.jeffreys.light == "red"}
    multiples = {label: test.default_rate / test.pd for label, test in red.items() if test.pd}
    if served and multiples and max(multiples.values()) > _CLEARLY_MORE * stressed / served:
        worst = max(multiples, key=multiples.__getitem__)
        evidence = f"the defaults of {worst} were {multiples[worst]:.1f} times their PD"
        sensitivities.find("weak", f"{text} That is {stressed / served:.1f} times, yet {evidence}. It may be too mild.")
    else:
        sensitivities.find("note", text)


def _variations(subject: Subject) -> Table:
    view = subject.view
    study = Study(on_exact_engine(view.model), view.observed(), subject.origin.provenance.as_of, ONE_YEAR)
    base = study.unchanged()

    def cells(outcome: SensitivityOutcome | None) -> list[Cell]:
        if outcome is None:
            return [None, None]
        pd = subject.portfolio_pd(np.array(list(outcome.default_probabilities.values())))
        return [percent(pd), signed(outcome.log_likelihood - base.log_likelihood, 1)]

    rows: list[list[Cell]] = [
        [item.parameter, *cells(item.lowered), *cells(item.raised)] for item in study.of_each_parameter(_CHANGE)
    ]
    header = ["parameter", "lowered: PD", "lowered: log-likelihood", "raised: PD", "raised: log-likelihood"]
    note = (
        f"The whole history is filtered again. Unchanged, the portfolio's one-year PD is {cells(base)[0]}. "
        "A change that costs little log-likelihood is one that the data cannot rule out."
    )
    return Table(f"Each parameter lowered and raised by {_CHANGE:.0%}", header, rows, note)
