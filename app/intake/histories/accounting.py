"""Apply the columns that play a role to a file's rows, and judge the rest."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import polars as pl

from app.intake.cells.contents import unexplained
from app.intake.histories.doubts import require_harmless
from app.intake.histories.exits import exits_of, with_exits
from app.intake.histories.listing import EVENT_COLUMNS, GRADE, Listing
from app.intake.histories.priors import prior_events, repeats_days, repeats_ratings, require_closing, without_known
from app.intake.histories.spells import chains, ends_of_spells, with_ends
from app.intake.histories.survey import Survey


@dataclass(frozen=True)
class Account:
    """What a file says, once all its columns are heard. Each frame has the EVENT_COLUMNS."""

    listed: pl.DataFrame
    implied: pl.DataFrame
    """The events on days for which their obligors have no row."""
    undated_priors: pl.DataFrame | None
    columns: dict[str, str]
    """The file's column for each role."""


def rows_that_speak(found: Survey) -> Iterator[pl.Series]:
    """Yield masks of the table's rows that tell of an exit or an opening rating, and so count without a rating."""
    for each in exits_of(found):
        yield each.contents.cells != "" if each.contents.holds_dates else each.contents.rows_where(each.marks())
    if found.opening:
        yield found.opening.rows_where(lambda text: True)


def account_for(listing: Listing, found: Survey) -> Account:
    sample = listing.sample()
    found = _with_roles_by_contents(found, sample)
    implied = [listing.rows.clear().select(EVENT_COLUMNS)]
    undated = None
    if found.roles:
        listing, implied, undated = _with_roles_applied(listing.in_order(), found, implied)
        sample = listing.sample()
    require_harmless(listing, sample, found)

    listed = listing.rows.drop_nulls("grade").select(EVENT_COLUMNS)
    events = pl.concat(implied)
    if events.height:
        # Of two events on one day, a default holds over a withdrawal.
        events = events.sort(listing.scale.default == GRADE, maintain_order=True)
        events = events.unique(["obligor", "day"], keep="last", maintain_order=True)
        events = events.join(listed, on=["obligor", "day"], how="anti")
    if undated is not None:
        undated = without_known(undated, pl.concat([listed, events]))
    columns: dict[str, str] = {}
    for role, contents in found.roles.items():
        plain_role = role.split()[0]
        columns[plain_role] = " and ".join(filter(None, [columns.get(plain_role), contents.column.label]))
    return Account(listed, events, undated, columns)


def _with_roles_by_contents(found: Survey, sample: Listing) -> Survey:
    """Find the ends of spells, prior ratings and their dates, whatever their names, by how they link the rows."""
    if sample.dates is None:
        return found
    roles = dict(found.roles)
    if "end" not in roles and "withdrawal date" in roles and chains(sample, roles["withdrawal date"]):
        roles["end"] = roles.pop("withdrawal date")  # An "exit date" on each spell is the exit from that grade.
    searches = (
        ("end", found.dates, chains),
        ("prior_rating", found.ratings, repeats_ratings),
        ("prior_date", found.dates, repeats_days),
    )
    for role, columns, links in searches:
        if role not in roles and (role != "prior_date" or "prior_rating" in roles):
            linking = [each for each in columns if links(sample, each)]
            roles |= {role: linking[0]} if len(linking) == 1 else {}
    return replace(
        found,
        roles=roles,
        dates=[each for each in found.dates if each not in roles.values()],
        ratings=[each for each in found.ratings if each not in roles.values()],
    )


def _with_roles_applied(
    listing: Listing, found: Survey, implied: list[pl.DataFrame]
) -> tuple[Listing, list[pl.DataFrame], pl.DataFrame | None]:
    """Return the listing, the events that the roles imply, and the rows whose prior rating has no date."""
    undated = None
    if priors := found.roles.get("prior_rating"):
        events, undated = prior_events(listing, priors, found.roles.get("prior_date"), bool(found.opening))
        implied.append(events)
    elif dates := found.roles.get("prior_date"):
        raise unexplained(dates.column, "dates no prior rating", "name that with columns=prior_rating:Column")
    if ends := found.roles.get("end"):
        listing = with_ends(listing, ends)
    listing, exits = with_exits(listing, found)
    if found.opening:
        require_closing(listing, found.opening, exits)
    if ends:
        implied.append(ends_of_spells(listing, ends, exits))
    return listing, [*implied, *exits], undated
