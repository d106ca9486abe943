"""Say what a file looks like, when it lacks the columns of the kind that it was sent as."""

from collections.abc import Iterator
from contextlib import contextmanager

from app.core.errors import Invalid
from app.intake.cells.columns import candidates, has
from app.intake.cells.contents import unused
from app.intake.table import Table
from app.ratings.scales import BUILT_IN, Scale

_DESTINATIONS = {
    "events": "ratings of obligors, which go to POST /v1/portfolios/{portfolio}/events",
    "counts": "counts by period, which go to POST /v1/portfolios/{portfolio}/counts, of a portfolio with a `period`",
    "exposures": "a loan tape, which goes to POST /v1/portfolios/{portfolio}/models/{model}/losses",
    "rates": "default rates by period, which go to POST /v1/portfolios/{portfolio}/models/{model}/versions or "
    "`creditcycle load-model`",
    "ticks": "an index or another series, which goes to POST /v1/series/{series}/ticks or `creditcycle load-ticks`",
}


@contextmanager
def naming_other_kinds(table: Table, sent_as: str, scale: Scale | None = None) -> Iterator[None]:
    """Add to the refusal of a missing column what the table looks like, if that is another kind of file."""
    try:
        yield
    except Invalid as problem:
        kind = _kind_of(table, scale or BUILT_IN["notched"]) if problem.code == "missing_column" else None
        if kind is None or kind == sent_as:
            raise
        raise Invalid(problem.code, f"{problem.detail}. The file looks like {_DESTINATIONS[kind]}") from None


def _kind_of(table: Table, scale: Scale) -> str | None:
    columns = unused(table, [])
    has_ratings = has(table, "rating") or any(each.holds_ratings(scale) and not each.holds_numbers for each in columns)
    has_dates = has(table, "time") or has(table, "date") or any(each.holds_dates for each in columns)
    is_square = sum(scale.read(name) is not None for name in table.names) > 1
    if candidates(table, "exposure", vague=False) or (has(table, "exposure") and (has_ratings or has(table, "lgd"))):
        return "exposures"
    if is_square and not has_ratings and (has_dates or has(table, "period")):
        return "rates"
    if is_square or has(table, "defaults") or all(has(table, role) for role in ("from", "to", "count")):
        return "counts"
    if has_ratings:
        return "events" if has_dates and has(table, "obligor") else None
    is_series = has_dates and not has(table, "obligor") and any(each.holds_numbers for each in columns)
    return "ticks" if is_series else None
