"""Read ratings from a file that may hold events or counts, for commands that take either."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

from app.core.errors import Invalid
from app.core.schema import parse
from app.intake.cells.columns import has
from app.intake.formats.files import open_table
from app.intake.options import Rows
from app.intake.readers.counts import CountOptions, layout_of, period_of, read_counts, require_layout
from app.intake.readers.events import EventOptions, read_events
from app.intake.readers.snapshots import with_withdrawals
from app.ratings.periods import Period
from app.ratings.scales import Scale

_COUNT_ROLES = {role for layout in CountOptions.layouts for role in layout}


class RatingOptions(CountOptions, EventOptions):
    lists = (*EventOptions.lists, *CountOptions.lists)  # type: ignore[assignment]
    layouts = (*EventOptions.layouts, *CountOptions.layouts)  # type: ignore[assignment]
    optional_roles = EventOptions.optional_roles  # type: ignore[assignment]


@dataclass(frozen=True)
class Ratings:
    rows: Rows
    period: Period | None = None
    """The length of the counts' periods, or None for events."""
    defaults_only: bool = False


def read_ratings(
    data: bytes,
    options: Mapping[str, Any],
    scale: Scale,
    period: Period | None,
    today: date,
    *,
    must_be_counts: bool = False,
) -> Ratings:
    """Read a file of events or of counts.

    `options` are those of an upload of either kind. `period` is the length of counts' periods, if it is known.
    """
    either = parse(RatingOptions, options, "option")
    table = open_table(data, either, scale)
    holds_counts = table.names and layout_of(table, either)
    # The options and the portfolio may say that counts are meant. Then what they lack is the cause to name.
    is_meant_as_counts = either.period or period or either.chosen.keys() & _COUNT_ROLES
    if not holds_counts and (must_be_counts or (table.names and is_meant_as_counts and not has(table, "obligor"))):
        require_layout(table, either, scale)
    if holds_counts:
        count_options = parse(CountOptions, options, "option")
        period = period or period_of(table, count_options)
        rows, layout = read_counts(table, scale, period, count_options, today)
        return Ratings(rows, period, defaults_only=layout == "defaults")
    if either.period:
        raise Invalid("invalid_request", "period: this is for a table of counts, and the file has obligors' own rows")
    rows = read_events(table, scale, parse(EventOptions, options, "option"), today)
    if either.missing == "withdrawn":
        rows = with_withdrawals(rows, stored=None, default=scale.default)
    return Ratings(rows)
