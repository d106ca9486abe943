"""The section on the data and their gaps."""

from datetime import date

import numpy as np

from app.core.arrays import Bools, Ints
from app.core.errors import plural
from app.documents.structure import Cell, Section, Table, fixed, percent
from app.ratings.observations import Observations
from app.ratings.periods import DAYS_A_YEAR, Period, to_date, to_day
from app.ratings.series import all_closes
from app.service.report.subject import Subject
from app.service.report.wording import listed
from app.store import ledger

_FEWEST_YEARS = 5
"""The least history that the CRR's article 180 asks of a PD estimate."""
_FEW_DEFAULTS = 20
_MANY_WITHDRAWN = 0.1
_HIGH_PD = 0.1
_MOVES_MISSED = 15
"""A stretch without any move is taken for a gap, if it should have held so many."""


def section(subject: Subject) -> Section:
    data = Section("The data and their gaps")
    if (observations := subject.observations) is None:
        data.add("The portfolio has no whole period of ratings.")
        data.find("weak", "The portfolio has no ratings of its own, so nothing here was tested against outcomes.")
    else:
        data.add(_facts(subject, observations), _by_year(subject, observations))
        _find_extent(data, subject, observations)
        _find_losses(data, subject, observations)
    _find_staleness(data, subject)
    _add_evidence(data, subject)
    _add_series(data, subject)
    return data


def _facts(subject: Subject, observations: Observations) -> Table:
    view = subject.view
    history = view.feed.history
    holds = "obligors' rating histories"
    if history.period:
        holds = f"counts of {'defaults' if history.defaults_only else 'transitions'} by {history.period}"
    batches = ledger.standing_batches(view.connection, view.portfolio, view.query.known_at)
    uploads = [batch.tally for batch in batches if batch.kind in ("events", "counts")]
    rows = ", ".join(f"{sum(each[name] for each in uploads):,} {name}" for name in ("added", "corrected", "skipped"))
    facts = [
        ["The ledger holds", f"{holds}, from {to_date(history.first_day or 0)} to {to_date(view.graded_day)}"],
        ["Scale", ", ".join(view.portfolio.scale.grades)],
        ["Rows", f"{rows}, in {plural(len(uploads), 'upload')}"],
        [
            "Gaps",
            listed(_gaps(observations))
            or "none found: every period has obligors, and the ratings never stand still for long",
        ],
    ]
    return Table("", [], facts)


def _by_year(subject: Subject, observations: Observations) -> Table:
    period = observations.period
    years = Period.YEAR.number(period.first_day(np.arange(observations.first, observations.last + 1)))
    live = observations.counts[:, :-1, :-1]
    events = {"defaults": observations.counts[:, :-1, -1].sum(axis=1)}
    if not observations.defaults_only:
        moves = {"upgrades": np.tril(live, -1), "downgrades": np.triu(live, 1)}
        events = {name: cells.sum(axis=(1, 2)) for name, cells in moves.items()} | events
    if subject.view.portfolio.period is None:
        events["withdrawals"] = observations.opening.sum(axis=1) - observations.counts.sum(axis=(1, 2))

    def row(label: str, periods: Bools) -> list[Cell]:
        obligors = observations.opening[periods].sum(axis=1)
        rate = events["defaults"][periods].sum() / (obligors.sum() * period.years) if obligors.any() else None
        sums = (fixed(counts[periods].sum()) for counts in events.values())
        return [label, fixed(len(obligors)), fixed(obligors.sum() / max(len(obligors), 1)), *sums, percent(rate)]

    rows = [row(Period.YEAR.label(year), observations.rated & (years == year)) for year in np.unique(years).tolist()]
    header = ["year", f"{period}s", "mean obligors", *events, "defaults per obligor-year"]
    return Table(f"The whole {period}s, by calendar year", header, rows, total=row("all", observations.rated))


def _gaps(observations: Observations) -> list[str]:
    """Describe the stretches without counts, and those in which the ratings stand still too long for chance."""
    period = observations.period
    obligors = observations.opening.sum(axis=1)
    moves = observations.moves.sum(axis=(1, 2))
    # The median is not raised by a crisis, and is zero where ratings come as snapshots.
    expected = obligors * np.median(moves[obligors > 0] / obligors[obligors > 0])

    def span(start: int, end: int) -> str:
        return " to ".join(dict.fromkeys(period.label(observations.first + n) for n in (start, end - 1)))

    gaps = [f"no obligors in {span(start, end)}" for start, end in _runs(obligors == 0).tolist()]
    for start, end in _runs((obligors > 0) & (moves == 0)).tolist():
        if expected[start:end].sum() >= _MOVES_MISSED:
            gaps.append(f"no move at all in {span(start, end)}")
    return gaps


def _runs(holds: Bools) -> Ints:
    """Return [n, 2] the start of each run of true entries, and the position after its end."""
    return np.flatnonzero(np.diff(holds.astype(int), prepend=0, append=0)).reshape(-1, 2)


def _find_extent(data: Section, subject: Subject, observations: Observations) -> None:
    years = observations.rated.sum() * observations.period.years
    defaults = round(observations.counts[:, :-1, -1].sum())
    extent = f"The ratings cover {years:.1f} years, and hold {plural(defaults, 'default')}."
    if years < _FEWEST_YEARS:
        data.find("weak", f"{extent} That is less than five years, and is unlikely to show a whole cycle.")
    elif defaults < _FEW_DEFAULTS:
        data.find("weak", f"{extent} So few defaults give the tests little power.")
    else:
        data.find("good", extent)
    if gaps := _gaps(observations):
        data.find("weak", f"The ratings have gaps: {listed(gaps)}.")


def _find_staleness(data: Section, subject: Subject) -> None:
    provenance = subject.origin.provenance
    if provenance.stale:
        present = subject.view.present
        age = (present - subject.ratings_through).days / DAYS_A_YEAR
        text = (
            f"The ratings are stale. Those in use end on {subject.ratings_through}, {age:.1f} years before {present}."
        )
        if provenance.as_of > subject.ratings_through:
            text += f" From then to {provenance.as_of}, the PDs have followed only {subject.view.model.inputs.index}."
        data.find("weak", text)


def _find_losses(data: Section, subject: Subject, observations: Observations) -> None:
    """Say what the data do not show of the obligors that left them."""
    if subject.view.portfolio.period:
        data.find("note", "Counts do not show how many obligors were withdrawn, or whether those then defaulted.")
        return
    withdrawals = (observations.opening - observations.counts.sum(axis=2)).sum(axis=0)[:-1]
    rate = withdrawals.sum() / (observations.opening.sum() * observations.period.years)
    if rate < _MANY_WITHDRAWN:
        return
    text = f"Ratings are withdrawn at a rate of {rate:.0%} a year, and any default that follows is not seen."
    if risky := round(withdrawals @ (subject.pds > _HIGH_PD)):
        text += f" Of the withdrawals, {risky:,} came from grades whose one-year PD is now above {_HIGH_PD:.0%}."
    data.find("weak", text)


def _add_evidence(data: Section, subject: Subject) -> None:
    if not (evidence := subject.view.model.common.evidence):
        return
    by_grade = list(zip(subject.grades, evidence, strict=True))
    rows: list[list[Cell]] = [
        [grade, fixed(seen.obligor_years), fixed(seen.defaults), "the prior" if seen.from_prior else "data"]
        for grade, seen in by_grade
    ]
    note = (
        "These defaults came straight from the grade, within one of the model's periods. Most obligors fall to a worse "
        "grade first, so a good grade's one-year PD is above its defaults per obligor-year."
    )
    data.add(Table("What the fit saw of each grade", ["grade", "obligor-years", "defaults", "rests on"], rows, note))
    is_thin = np.array([seen.from_prior for seen in evidence])
    if is_thin.any():
        thin = [grade for grade, seen in by_grade if seen.from_prior]
        text = f"The PDs of {listed(thin)} rest on the prior, since the fit saw next to nothing of them."
        if subject.population is not None:
            obligors = round(subject.population @ is_thin)
            text += f" They now hold {plural(obligors, 'obligor') if obligors else 'nobody'}."
        data.find("weak", text)


def _add_series(data: Section, subject: Subject) -> None:
    view = subject.view
    rows: list[list[Cell]] = []
    for name in view.model.inputs.names:
        closes = all_closes(view.feed.read_series, name).until(view.feed.as_of)
        days = closes.days
        if not len(days):
            rows.append([name, None, None, fixed(0), None])
            data.find("weak", f"The model follows the series {name}, which has no values.")
            continue
        first_rated = view.feed.history.first_day or days[0]
        gaps = np.diff(days)[days[1:] > first_rated]
        longest = fixed(gaps.max()) if len(gaps) else None
        rows.append([name, str(to_date(days[0])), str(to_date(days[-1])), fixed(len(days)), longest])
        if _is_overdue(to_date(days[-1]), closes.frequency or Period.DAY, subject.ratings_through):
            data.find("weak", f"The series {name} ends on {to_date(days[-1])}, well before the ratings do.")
    if rows:
        header = ["series", "first value", "last value", "values", "longest gap, in days"]
        note = "Only gaps since the ratings began count."
        data.add(Table("The series that the model follows", header, rows, note))


def _is_overdue(last: date, frequency: Period, by: date) -> bool:
    return to_day(by) - to_day(last) > (2 * frequency.years + Period.MONTH.years) * DAYS_A_YEAR
