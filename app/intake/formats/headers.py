"""Find the header among a file's first lines."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest

from app.core.errors import Invalid
from app.intake.cells.columns import names_of
from app.intake.cells.labels import looks_dated
from app.intake.table import key
from app.ratings.scales import BUILT_IN, Scale

HEAD_ROWS = 100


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
    layouts: Sequence[Sequence[str]]
    """For each form that the table may have, the roles that it needs."""
    chosen: Mapping[str, str | None]
    """The columns that the user named for them."""
    scale: Scale | None

    def header(self, readings: Sequence[Sequence[Line]]) -> tuple[Line, list[list[str]]]:
        """The header, and the titles above it. Each of the `readings` splits the same lines in its own way.

        It is the line that names most roles, or else the first that is about as wide as the table.
        """
        widest = max((len(line.filled) for lines in readings for line in lines), default=0)
        if not widest:
            raise Invalid("unreadable_file", "the file has no header line that names its columns")

        def rank(line: Line, following: Line | None) -> tuple[int, ...]:
            series = len(line.cells) == widest == 2 and not line.cells[0]  # pandas leaves its index unnamed.
            roles, wide = len(self._roles(line.cells)), series or len(line.filled) > max((widest - 1) // 2, 1)
            even = following is None or len(following.cells) == len(line.cells)
            return roles * (roles > 1), wide, roles, even, -line.number, len(line.cells)

        ranked = [(rank(line, then), line, lines) for lines in readings for line, then in zip_longest(lines, lines[1:])]
        _, header, lines = max(ranked, key=lambda each: each[0])
        return header, [line.filled for line in lines if line.number < header.number]

    def fit(self, names: Sequence[str]) -> float:
        """The share of a layout's roles that a header has."""
        roles = self._roles(names)
        if any(map(looks_dated, names)):
            roles |= {"date", "rating"}
        if sum(map(self.is_rating, names)) > 1:
            roles |= {"period", "from", "to", "count"}
        return max(len(roles.intersection(layout)) / len(layout) for layout in self.layouts)

    def is_rating(self, text: str) -> bool:
        return (self.scale or BUILT_IN["notched"]).read(text) is not None

    def _roles(self, names: Sequence[str]) -> set[str]:
        """One name plays only one role of a layout. "Date:" is a title's label, not a column."""
        keys = {key(name) for name in names if not name.endswith(":")}
        found = ({known[name] for name in keys & known.keys()} for known in self._known)
        return max(found, key=len)

    @cached_property
    def _known(self) -> list[dict[str, str]]:
        return [
            {key(name): role for role in reversed(layout) for name in names_of(role)}
            | {key(name): role for role, name in self.chosen.items() if name and role in layout}
            for layout in self.layouts
        ]
