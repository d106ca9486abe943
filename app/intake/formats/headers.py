"""Find a table within a report: its header among the first lines, and the titles and footers round its rows."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest

import polars as pl

from app.core.errors import Invalid, Notice, plural
from app.intake.cells.columns import names_of
from app.intake.cells.dates import looks_dated
from app.intake.table import ROW, Table, key
from app.ratings.scales import BUILT_IN, Scale

HEAD_ROWS = 100

_MOST_FOOTER_ROWS = 40
_FOOTER = re.compile(
    r"(?i)(disclaimer|copyright|confidential|(report )?(generated|exported|printed|created|downloaded))\b"
    r"|\(?[0-9,.]+ (rows?|records?)\b|[©※]|[*#]+ |\(c\) |-{3}|={3}|合計|総計|出所|出典|[(（]注"
)
# These begin the names of firms too, such as Total SA, so they count only where no further word follows them.
_LABEL = re.compile(
    r"(?i)((grand )?totals?( rows| records| count)?|all|sum|sources?|notes?|rows|records|count|page|end|注)"
    r"\s*([:：)）]|[0-9]+\b|$)"
)
_DATE = re.compile(r"\d+[-/.]\w+[-/.]\d+")
_INDEX_NAMES = {key(name) for role in ("obligor", "time", "from", "to") for name in names_of(role)}
_NUMERIC = re.compile(r"[-+−.]?\d")


@dataclass(frozen=True)
class Line:
    number: int
    cells: list[str]
    separator: str | None = None

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


@dataclass(frozen=True)
class Expected:
    """What a reader expects of a table, by which its header is recognised."""

    layouts: Sequence[Sequence[str]]
    """For each form that the table may have, the roles that it needs."""
    chosen: Mapping[str, str | None]
    """The columns that the user named for them."""
    scale: Scale | None

    def header(self, readings: Sequence[Sequence[Line]]) -> tuple[Line, list[list[str]]]:
        """Return the header, and the titles above it. Each of the `readings` splits the same lines in its own way.

        It is the line that names most roles, or else the first that is about as wide as the table.
        """
        widest = max((len(line.filled) for lines in readings for line in lines), default=0)
        if not widest:
            raise Invalid("unreadable_file", "the file has no header line that names its columns")

        def rank(line: Line, following: Line | None) -> tuple[int, ...]:
            unnamed_index = len(line.cells) == widest == 2 and not line.cells[0]  # As pandas writes a series.
            wide = unnamed_index or len(line.filled) > max((widest - 1) // 2, 1)
            as_wide_as_next = following is None or len(following.cells) == len(line.cells)
            roles = len(self.roles(line.cells))
            several_roles = roles if roles > 1 else 0  # A title may name one role by chance.
            return several_roles, wide, roles, as_wide_as_next, -line.number, len(line.cells)

        ranked = [
            (rank(line, following), line, lines)
            for lines in readings
            for line, following in zip_longest(lines, lines[1:])
        ]
        _, header, lines = max(ranked, key=lambda candidate: candidate[0])
        return header, [line.cells for line in lines if line.number < header.number]

    def fit(self, names: Sequence[str]) -> float:
        """Return the share of a layout's roles that a header has, for the layout that it fits best."""
        roles = self.roles(names)
        if any(map(looks_dated, names)):
            roles |= {"date", "rating"}
        if sum(map(self.is_rating, names)) > 1:
            roles |= {"period", "from", "to", "count"}
        return max(len(roles.intersection(layout)) / len(layout) for layout in self.layouts)

    def has_role(self, role: str) -> bool:
        return any(role in layout for layout in self.layouts)

    def is_rating(self, text: str) -> bool:
        return (self.scale or BUILT_IN["notched"]).read(text) is not None

    def roles(self, names: Sequence[str]) -> set[str]:
        """Return the roles that names play in the layout that they fit best. "Date:" is a title's label, not a name."""
        keys = {key(name) for name in names if not name.endswith(":")}
        by_layout = ({role_of[name] for name in keys & role_of.keys()} for role_of in self._roles_by_name)
        return max(by_layout, key=len)

    @cached_property
    def _roles_by_name(self) -> list[dict[str, str]]:
        """For each layout, the one role that each name plays in it."""
        return [
            {key(name): role for role in reversed(layout) for name in names_of(role)}
            | {key(name): role for role, name in self.chosen.items() if name and role in layout}
            for layout in self.layouts
        ]


def without_margins(table: Table, is_rating: Callable[[str], bool]) -> Table:
    """Remove what a report puts round its rows: headers and titles that come again, and footers."""
    return _without_footer(_without_repeated_headers(_with_whole_header(table)), is_rating)


def _without_repeated_headers(table: Table) -> Table:
    frame = table.frame
    cells = frame.columns[1:]
    # The first named column is tried alone, since comparing every cell of a large file is slow.
    first = next(n for n, name in enumerate(table.names) if name)
    suspects = frame.filter(pl.col(cells[first]).str.contains(f"(?i)^{pl.escape_regex(table.names[first])}$"))
    as_header = [
        pl.col(cell).str.to_lowercase() == name.lower() for cell, name in zip(cells, table.names, strict=False)
    ]
    repeated = suspects.filter(*as_header)[ROW]
    if titles := ["".join(title) for title in table.titles]:
        sparse = frame.filter(pl.sum_horizontal(pl.col(cells) != "") < sum(map(bool, table.names)))
        repeated = repeated.append(sparse.filter(pl.concat_str(cells).is_in(titles))[ROW])
    if not len(repeated):
        return table
    message = f"ignored {plural(len(repeated), 'repeated header line')}, first line {repeated.sort()[0]}"
    return replace(
        table,
        frame=frame.filter(~pl.col(ROW).is_in(repeated.implode())),
        notices=[*table.notices, Notice("repeated_header", message)],
    )


def _without_footer(table: Table, is_rating: Callable[[str], bool]) -> Table:
    footer: list[str] = []
    for row, *texts in reversed(table.frame.tail(_MOST_FOOTER_ROWS).rows()):
        if not _is_footer(texts, table.names, is_rating):
            break
        footer.insert(0, f'line {row} ("{" ".join(filter(None, texts))[:60]}")')
    if not footer:
        return table
    more = f" and {len(footer) - 3} more" if len(footer) > 3 else ""
    return replace(
        table,
        frame=table.frame.head(table.frame.height - len(footer)),
        notices=[*table.notices, Notice("footer", f"ignored as a footer: {', '.join(footer[:3])}{more}")],
    )


def _with_whole_header(table: Table) -> Table:
    """Take the lines that still belong to the header out of the rows.

    SQL clients rule the header off. pandas names its index on a line of its own, and yfinance its tickers too.
    """
    for n, (_, first, *others) in enumerate(table.frame.head(2).rows()):
        rest = table.frame.slice(n + 1)
        if re.fullmatch("-{2,}", first) and not "".join(others).strip("-"):
            return replace(table, frame=rest)
        if key(first) in _INDEX_NAMES and len(table.names) > 1 and not any(others):
            return replace(table, names=[first, *table.names[1:]], frame=rest)
        if first != "Ticker":
            break
    return table


def _is_footer(cells: Sequence[str], names: Sequence[str], is_rating: Callable[[str], bool]) -> bool:
    """Return whether a row is a footer. One with anything of a record is not, so a damaged last row is refused."""
    filled = [cell for cell in cells if cell]
    if any(map(is_rating, filled)):
        return False
    short = any(name and not cell for name, cell in zip(names, cells, strict=False))
    if _FOOTER.match(filled[0]) or (_LABEL.match(filled[0]) and (short or not any(map(_DATE.match, filled)))):
        return True
    words = " ".join(filled).count(" ") + 1
    # A name and a misspelt rating are a few words in two cells.
    prose = words > 5 or (len(filled) == 1 and (words > 1 or not filled[0].isascii() or filled[0][0] == "*"))
    return short and prose and not any(_NUMERIC.match(cell) or looks_dated(cell) for cell in filled)
