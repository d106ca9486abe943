"""Defaults and withdrawals that a flag, an action or a date tells of, while the rating stays as it was."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import polars as pl

from app.core.errors import Notice, plural
from app.intake.cells.contents import Contents, truth_of, unexplained
from app.intake.cells.words import EARLIER, Meaning
from app.intake.histories.actions import exit_of, mentions_exit
from app.intake.histories.listing import (
    DAY,
    EVENT_COLUMNS,
    GRADE,
    NEVER,
    POSITION,
    Listing,
    after,
    before,
)
from app.intake.histories.survey import Survey
from app.ratings.periods import to_day
from app.ratings.scales import WITHDRAWN

_OTHER_TIME = Meaning(
    "next, within, future, forward, fwd, ever, ahead, m, y, yr, year*, month*, *jahr*, *monat*, hist*"
)
_MARKED = pl.col("marked")
_EXIT_DAY = pl.col("exit_day")
_END = pl.col("end")


@dataclass(frozen=True)
class Exit:
    """One kind of exit in one column."""

    kind: str
    """`default` or `withdrawal`."""
    contents: Contents
    role: str
    """As the user would name the column's role."""
    is_chosen: bool

    def grade(self, listing: Listing) -> int:
        return listing.scale.default if self.kind == "default" else WITHDRAWN

    def marks(self) -> Callable[[str], bool]:
        """Return the test of a cell that states this exit."""
        if self.role == "action":
            return lambda text: (mentions_exit(text) if self.is_chosen else exit_of(text)) == self.kind
        return lambda text: truth_of(text) or mentions_exit(text) == self.kind

    def hints(self) -> Callable[[str], bool]:
        """Return the test of a cell that may mean this exit."""
        if self.role == "action":
            return lambda text: mentions_exit(text) == self.kind
        return lambda text: truth_of(text) is not False and not (self.is_chosen and not text.startswith("#"))

    def refusal(self, finding: str) -> Exception:
        remedy = f"give columns={self.role}:{self.contents.column.label} if each such row is a {self.kind} on its date"
        return unexplained(self.contents.column, finding, remedy)


def exits_of(found: Survey) -> list[Exit]:
    """Return the exits that a file's columns may tell of. Defaults come last, since they overrule withdrawals."""
    exits = []
    for role, contents in found.roles.items():
        plain_role = role.split()[0]
        for kind in ("withdrawal", "default"):
            if plain_role in (kind, "action"):
                exits.append(Exit(kind, contents, plain_role, is_chosen=role in found.chosen))
    return sorted(exits, key=lambda each: (each.kind == "default", not each.contents.holds_dates))


def with_exits(listing: Listing, found: Survey) -> tuple[Listing, list[pl.DataFrame]]:
    """Return the listing with the rows that are exits rewritten, and the events that fall between its rows.

    The rows have a column `end` if they are spells.
    """
    implied = []
    dated = {kind: pl.repeat(False, listing.rows.height, eager=True) for kind in ("default", "withdrawal")}
    for each in exits_of(found):
        if each.contents.holds_dates:
            rows = _by_date(listing, each)
            dated[each.kind] |= rows["exit_day"].is_not_null()
        else:
            rows = _by_mark(listing, each, is_dated=dated[each.kind])
        listing, events = _applied(listing, each, rows)
        implied.append(events)
    return listing, implied


def _by_date(listing: Listing, exit: Exit) -> pl.DataFrame:
    """Return the rows with the `exit_day` that each gives, if any."""
    days = listing.checked_days_in(exit.contents)
    rows = listing.with_cells(exit.contents).with_columns(exit_day=days.set((days == NEVER).fill_null(False), None))
    is_late = (to_day(listing.today) + 1 < _EXIT_DAY).fill_null(False)
    if exit.kind == "default":
        why = "lies in the future"
        listing.faults.remove(rows, is_late, exit.contents.column.label, "cell", lambda text: f'"{text}" {why}')
    rows = rows.with_columns(exit_day=pl.when(~is_late).then(_EXIT_DAY))

    # Where the ratings show an exit themselves, they also show what came after it.
    shows_exit = GRADE.eq(exit.grade(listing)).any().over("obligor")
    rows = rows.with_columns(marked=((DAY == _EXIT_DAY) | ((DAY > _EXIT_DAY) & ~shows_exit)).fill_null(False))
    moves_on = _MARKED & before(_MARKED) & listing.is_live() & (before(GRADE) > GRADE)
    if not exit.is_chosen and (EARLIER.is_in(exit.contents.name) or rows.select(moves_on.any()).item()):
        finding = f"dates a {exit.kind} that the ratings seem to have outlived"
        remedy = f"give columns={exit.role}:{exit.contents.column.label} if it holds on every later row that has it"
        raise unexplained(exit.contents.column, finding, remedy)
    return rows


def _by_mark(listing: Listing, exit: Exit, is_dated: pl.Series) -> pl.DataFrame:
    """Return the rows with whether each is `marked` as an exit. The mark of a row that `is_dated` adds nothing."""
    positions = listing.rows[POSITION]
    marked = exit.contents.rows_where(exit.marks()).gather(positions) & ~is_dated
    hinted = exit.contents.rows_where(exit.hints()).gather(positions) & ~is_dated
    rows = listing.with_cells(exit.contents).with_columns(marked=marked, exit_day=pl.lit(None, pl.Int32))
    if (unclear := rows.filter(pl.lit(hinted & ~marked), listing.is_live() | GRADE.is_null())).height:
        raise _unclear(exit, unclear)
    if "end" in rows.columns and _marks_ends(rows):
        return rows.with_columns(exit_day=pl.when(_MARKED).then(_END), marked=pl.lit(False))
    if exit.is_chosen or not rows.select((_MARKED & listing.is_live()).any()).item():
        return rows

    histories = rows.group_by("obligor").agg(
        always=_MARKED.all(), ever=_MARKED.any(), rows=pl.len(), shown=~listing.is_live(GRADE.last())
    )
    histories = histories.filter("ever")
    is_attribute = histories["always"].all() and (histories["rows"] > 1).any()
    is_of_another_time = exit.role != "action" and (
        _OTHER_TIME.is_in(exit.contents.name) or EARLIER.is_in(exit.contents.name)
    )
    if is_attribute or is_of_another_time:
        if histories["shown"].all():  # The ratings have these exits, with their dates.
            return rows.with_columns(marked=pl.lit(False))
        raise exit.refusal(f"seems to say which obligors have a {exit.kind}, but not when")
    return rows


def _unclear(exit: Exit, rows: pl.DataFrame) -> Exception:
    line, text = rows.select("row", "cell").row(0)
    finding = f'has "{text[:60]}" on line {line}, which may mean a {exit.kind}'
    if exit.role == "action":
        return exit.refusal(finding)
    return unexplained(exit.contents.column, finding, "write 1 or 0 there")


def _marks_ends(rows: pl.DataFrame) -> bool:
    """Return whether a mark says how a spell ended, as in survival data, and not what held throughout it.

    Then every marked spell is closed and is its obligor's last for a while. One that was begun only to carry the mark
    repeats the rating before it, which other spells do not.
    """
    is_closed = (_END < NEVER) & ~(after(DAY) <= _END + 1).fill_null(False)
    repeats = (before(GRADE) == GRADE).fill_null(False)
    closed, only_marked_repeat = rows.select(
        closed=is_closed.filter(_MARKED).all(), only_marked_repeat=(repeats == _MARKED).all()
    ).row(0)
    return bool(closed and not only_marked_repeat)


def _applied(listing: Listing, exit: Exit, rows: pl.DataFrame) -> tuple[Listing, pl.DataFrame]:
    """Rewrite the `marked` rows, and return an event for each `exit_day` too."""
    grade = exit.grade(listing)
    # A default stays one, unless the row only repeats it in order to withdraw it.
    is_new_default = (listing.scale.default == GRADE) & GRADE.ne_missing(before(GRADE))
    # A withdrawal that follows a default already is no second default.
    is_after_default = (GRADE == WITHDRAWN) & (before(GRADE) == listing.scale.default)
    changes = _MARKED & GRADE.ne_missing(grade) & ~(is_new_default | is_after_default).fill_null(False)
    exits = listing.as_grade(grade)
    rewritten = rows.with_columns(
        pl.when(changes).then(value).otherwise(pl.col(name)).alias(name) for name, value in exits.items()
    )
    events = rows.filter(_EXIT_DAY.is_not_null()).with_columns(day=_EXIT_DAY, **exits).select(EVENT_COLUMNS)
    events = events.unique(["obligor", "day"], keep="first", maintain_order=True)

    new_events = events.join(rows.filter(grade == GRADE), on=["obligor", "day"], how="anti")
    obligors = pl.concat([rows.filter(changes)["obligor"], new_events["obligor"]]).n_unique()
    if obligors:
        message = f'took the {exit.kind} of {plural(obligors, "obligor")} from "{exit.contents.column.label}"'
        listing.notices.append(Notice("implied_events", message))
    return replace(listing, rows=rewritten.select(listing.rows.columns)), events
