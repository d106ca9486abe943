"""Refuse a column that plays no role, but behaves along the histories like one that matters.

Each test asks whether the column says something that the obligor, date and rating do not.
"""

import re

import polars as pl

from app.core.errors import Invalid, Notice
from app.intake.cells.contents import Contents, truth_of, unexplained
from app.intake.cells.dates import read_label
from app.intake.cells.grades import read_grades
from app.intake.cells.kinds import AGENCIES, KIND_NAME, KINDS, mixture, mixture_refusal
from app.intake.cells.words import ARREARS, DEFAULT, END, MONTH, QUARTER, YEAR, Meaning, plain_words
from app.intake.histories.actions import VOID, exit_of, is_action_column, is_named_action, is_understood
from app.intake.histories.listing import CELL, DAY, GRADE, IS_FIRST, IS_LAST, NEVER, OBLIGOR, Listing, before
from app.intake.histories.priors import repeats_days
from app.intake.histories.survey import Survey, is_earlier
from app.intake.table import ROW, by_distinct
from app.ratings.periods import Period, to_day
from app.ratings.scales import BUILT_IN

_HARMLESS_FLAG = Meaning(
    "latest, last, first, new, covenant*, forbear*, forborne, model",
    "endors*, chang*, upgr*, downgr*, overrid*, manual*, solicit*, unsolicit*, listed",
    "public, sme, invest*, ig, spec*, junk, high yield, hy, audit*, review*, approv*, secured, guarant*, group, parent",
)
_REMARK = Meaning("reason, comment*, remark*, note*, *grund, bemerkung*, kommentar*, motif")
_CURRENT = Meaning("current")
_VOIDING_FLAG = Meaning("delet*, void*, cancel*, *storn*, geloscht, *削除*")
_TELLING_FLAG = Meaning("flag, indicator, event, status, outcome, target, label, y")
_PERIOD = Meaning("per, period*, prd, p")
_NEAR_DAYS = 7
_FEW_KINDS = 6
_NEARLY_ALL = 0.9
_ROWS_TO_SEE_A_RULE = 30
_DAYS_TO_DEFAULT = 90
_SET = pl.col("set")
_OTHER = pl.col("other")


def require_harmless(listing: Listing, sample: Listing, found: Survey) -> None:
    """Judge the columns that have no role. The `sample` of the listing serves where a rare row cannot matter."""
    # Naming the rating settles its rivals, unless the one named is plainly not of the row's date.
    if "rating" not in found.chosen or is_earlier(found.rating_name):
        for each in found.ratings:
            if is_earlier(found.rating_name) or not _describes_obligors(sample, each):
                _second_rating(listing, each)
    for each in found.dates:
        _second_date(sample, each, is_date_chosen="date" in found.chosen)
    for each in found.flags:
        _flag(sample, each)
    for each in found.arrears:
        _arrears(listing, each)
    for each in found.categories:
        _unknown_action(sample, each)
        if each.holds_numbers:
            _part_of_year(sample, each)
        else:
            _status(sample, each)
            _kinds(listing, sample, each)


def _describes_obligors(listing: Listing, contents: Contents) -> bool:
    """Return whether a column stays the same through every history, though the ratings of several obligors move."""
    movers = OBLIGOR.filter(before(GRADE) != GRADE).n_unique()
    return bool(listing.with_cells(contents).select(CELL.eq(before(CELL)).all() & (movers > 1)).item())


def _second_rating(listing: Listing, contents: Contents) -> None:
    """The same rating again is harmless, even if it is coarser."""
    rows = listing.with_cells(contents)
    rows = rows.with_columns(other=read_grades(rows["cell"], listing.scale)).filter(_OTHER != GRADE)
    if listing.scale.name:
        letters = [read_grades(rows[name], BUILT_IN["letter"]) for name in ("cell", "rating")]
        rows = rows.filter(letters[0] != letters[1])
    if rows.height:
        line, other, rating = rows.sort(ROW).select(ROW, "cell", "rating").row(0)
        name = contents.column.label
        raise unexplained(
            contents.column,
            f'holds a second rating: line {line} has "{other[:40]}" beside "{rating[:40]}"',
            "name the one to read with rating=Column",
            f"give columns=prior_rating:{name} if it is the rating before",
        )


def _second_date(listing: Listing, contents: Contents, is_date_chosen: bool) -> None:
    name = contents.column.label
    is_period_end = END.is_in(name) and any(period.is_in(name) for period in (YEAR, QUARTER, MONTH))
    if is_period_end or repeats_days(listing, contents):
        return
    try:
        rows = listing.with_cells(contents).with_columns(other=listing.days_in(contents))
    except Invalid:  # It is unclear which days they are, so nothing shows them to be harmless.
        rows = listing.with_cells(contents).with_columns(other=DAY + 2 * _NEAR_DAYS)
    is_filled = (_OTHER < NEVER).fill_null(False)
    is_mostly_filled = 2 * is_filled.sum() > pl.len()
    is_harmless = pl.any_horizontal(
        is_mostly_filled & ((_OTHER - DAY).abs() <= _NEAR_DAYS).filter(is_filled).all() & (_OTHER <= DAY).all(),
        is_filled.all() & ((_OTHER - DAY).abs() <= _NEAR_DAYS).all(),  # The day of the paperwork.
        is_filled.all() & (CELL.n_unique() == 1),  # The day of the export.
        is_mostly_filled & (_OTHER <= DAY).all() & CELL.eq(before(CELL)).all(),  # One of the obligor's past.
        (to_day(listing.today) < _OTHER).all(),
    )
    could_date_rows = is_filled.all() | (_OTHER < DAY).any()
    if rows.select(is_harmless | (could_date_rows & is_date_chosen)).item():
        return
    raise unexplained(
        contents.column,
        "holds a second date",
        "name the one that dates the ratings with date=Column",
        f"say what it is with columns=end:{name} (or default, withdrawal or prior_date in place of end)",
    )


def _flag(listing: Listing, contents: Contents) -> None:
    """A flag that switches one way, as an exit does, is refused. One that never switches describes the obligor."""
    rows = listing.with_cells(contents)
    rows = rows.with_columns(set=by_distinct(rows["cell"], truth_of, pl.Boolean))
    if _VOIDING_FLAG.is_in(contents.name) and rows["set"].any():
        raise unexplained(contents.column, "marks rows that may not count", _where(contents, rows.filter(~_SET)))
    if _HARMLESS_FLAG.is_in(contents.name):
        return
    follows_grade = (
        rows.height >= _ROWS_TO_SEE_A_RULE and rows.select((_SET.n_unique().over("grade") == 1).all()).item()
    )
    name = contents.column.label
    naming = f"say what it marks with columns=default:{name} or columns=withdrawal:{name}"
    if _TELLING_FLAG.is_all_of(name) and rows.select((_SET & listing.is_live()).any() & ~_SET.all()).item():
        raise unexplained(contents.column, "is a flag that does not say what it marks", naming)
    states = [(_SET, naming), (~_SET, "add a column default_flag or withdrawn_flag of 1 and 0")]
    for state, remedy in states[1:] if _CURRENT.is_in(name) else states:  # To become current is no exit.
        entries, returns, is_place, is_shown = rows.select(
            entries=(state & ~before(state)).sum(),
            returns=(~state & before(state)).sum(),
            is_place=((state == IS_LAST).all() | (state != IS_FIRST).all()) & (IS_FIRST.sum() > 1),
            is_shown=~(state & listing.is_live()).any(),
        ).row(0)
        if entries > 2 * returns and not (is_place or is_shown or follows_grade):
            raise unexplained(contents.column, "is a flag that changes for good, as at a default", remedy)


def _arrears(listing: Listing, contents: Contents) -> None:
    """Long arrears, stage 3 or a write-off mean default. They are refused where the ratings show no default at all."""
    if (listing.rows["grade"] == listing.scale.default).any():
        return
    least = 3
    if ARREARS.is_in(contents.name) and not MONTH.is_in(contents.name.removesuffix("s")):
        least = _DAYS_TO_DEFAULT
    elif DEFAULT.is_in(contents.name):
        least = 1
    rows = listing.with_cells(contents)
    figure = CELL.str.extract("([0-9]+)").cast(pl.Int64, strict=False)
    if any(re.search(r"[>+]", text) for text in contents.values) and not MONTH.is_in(contents.name.removesuffix("s")):
        least = _DAYS_TO_DEFAULT  # These are buckets of days.
    if (late := rows.filter(figure >= least, listing.is_live())).height:
        line, text = late.sort(ROW).select(ROW, "cell").row(0)
        finding = f'has "{text[:40]}" on line {line}, which may be a default, and the ratings show none'
        raise unexplained(contents.column, finding, "add a column default_flag of 1 and 0")


def _part_of_year(listing: Listing, contents: Contents) -> None:
    """Beside bare years, small numbers that change within a history could be months or quarters."""
    label = read_label(listing.dates.sample[0]) if listing.dates and listing.dates.sample else None
    if not label or label.period is not Period.YEAR:
        return
    if not all(re.fullmatch(r"0?[1-9]|1[0-2]", text) for text in contents.values):
        return
    rows = listing.with_cells(contents)
    changes = CELL.ne(before(CELL))
    tells_rows_apart = rows.select((changes & DAY.eq(before(DAY))).any()).item()
    is_described = len(plain_words(contents.name).split()) > 1 and not MONTH.is_in(contents.name)
    is_like_month = (max(map(int, contents.values)) > listing.scale.size and not is_described) or not contents.name
    by_grade = rows.filter(listing.is_live()).select("grade", CELL.cast(pl.Int8, strict=False)).drop_nulls()
    follows_grade = any(by_grade.sort(order, "cell")["cell"].is_sorted() for order in (GRADE, -GRADE))
    varies_freely = is_like_month and rows.select(changes.any()).item() and not follows_grade
    if tells_rows_apart or varies_freely or _PERIOD.is_all_of(contents.name):
        name = contents.column.label
        remedy = f"say so with columns=month:{name} or columns=quarter:{name}"
        raise unexplained(contents.column, "could be a part of the year", remedy)


def _unknown_action(listing: Listing, contents: Contents) -> None:
    """Refuse an unknown action that repeats the rating and has nothing after it, as a withdrawal does."""
    rows = listing.with_cells(contents).with_columns(is_like_exit=IS_LAST & GRADE.eq(before(GRADE)).fill_null(False))
    # Whatever the language, actions have one word for every first rating, and for no other.
    first = CELL.filter(IS_FIRST)
    marks_starts = (first.len() > 1) & ((first.first() == CELL) == IS_FIRST).all() & (first.first() != "")
    is_action = is_action_column(contents) or is_named_action(contents)
    if not (is_action or (not contents.holds_numbers and rows.select(marks_starts).item())):
        return
    rows = rows.filter(CELL.is_in([text for text in contents.values if not is_understood(text)]), listing.is_live())
    actions = rows.group_by("cell").agg(pl.col(ROW).min(), share=pl.col("is_like_exit").mean(), times=pl.len())
    fewest = 2 if _REMARK.is_in(contents.name) else 1  # Free text is often said only once.
    if (final := actions.filter(pl.col("share") > _NEARLY_ALL, pl.col("times") >= fewest)).height:
        text, line = final.sort(ROW).select("cell", ROW).row(0)
        finding = f'has "{text[:40]}" on line {line}, after which the history ends'
        raise unexplained(contents.column, finding, 'write "withdrawn" or "default" there if that is what it means')


def _status(listing: Listing, contents: Contents) -> None:
    """Refuse rows that are marked as void, and exits in a column that is not plainly one of actions."""
    if is_action_column(contents):
        void = [text for text in contents.values if VOID.is_in(text)]
        if void:
            finding = f'marks rows as "{void[0][:40]}", which may not count'
            raise unexplained(
                contents.column, finding, _where(contents, listing.with_cells(contents).filter(~CELL.is_in(void)))
            )
        return
    is_exit = CELL.is_in([text for text in contents.values if exit_of(text)])
    entries = listing.with_cells(contents).filter(is_exit, ~before(is_exit), listing.is_live())
    if entries.height:
        line, text = entries.select(ROW, "cell").row(0)
        remedy = f"give columns=action:{contents.column.label} if that ends the rating"
        raise unexplained(contents.column, f'changes to "{text[:40]}" on line {line}', remedy)


def _kinds(listing: Listing, sample: Listing, contents: Contents) -> None:
    """Refuse a column that tells apart several histories of one obligor, which would look like jumps in one."""
    if len(contents.values) < 2 or is_action_column(contents):
        return
    is_named = KIND_NAME.is_in(contents.name)
    rows = sample.with_cells(contents).filter(CELL != "")
    switches = CELL.str.to_lowercase() != before(CELL.str.to_lowercase())
    clashes = (before(DAY) == DAY) & (before(GRADE) != GRADE)
    explained, clashing = rows.select(explained=(clashes & switches).sum(), clashing=clashes.sum()).row(0)
    explains_clashes = explained > 0 and explained == clashing and len(contents.values) <= _FEW_KINDS
    is_mixed = explains_clashes and (is_named or 10 * explained >= rows.height)

    for kinds in KINDS:
        if len({kinds.kind_of(text) for text in contents.values} - {None}) < 2:
            continue
        of_kind = rows.with_columns(kind=by_distinct(rows["cell"], kinds.kind_of, pl.String)).drop_nulls("kind")
        changes = (pl.col("kind") != before(pl.col("kind"))).fill_null(False)
        # A history may pass from one source to another for good.
        allowed = pl.col("kind").n_unique().over("obligor") - 1 if is_named and kinds is AGENCIES else 0
        is_mixed |= (
            of_kind.with_columns(changes=changes)
            .select((pl.col("changes").sum().over("obligor") > allowed).any())
            .item()
        )
    if is_mixed:
        raise mixture_refusal("several_rating_types", contents)
    if is_named:
        listing.notices.append(Notice("several_rating_types", f"read as one history, though {mixture(contents)}"))


def _where(contents: Contents, kept: pl.DataFrame) -> str:
    value = kept["cell"].mode().sort()[0][:40] if kept.height else "value"
    return f"keep the rows that do with where={contents.column.label}:{value}"
