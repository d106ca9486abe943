"""Tell what a column holds from its cells, whatever its name.

A sample of the distinct cells decides, so a long file costs little more than a short one.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from app.core.errors import Fault, Invalid
from app.intake.cells.dates import looks_dated
from app.intake.cells.labels import read_label
from app.intake.cells.words import DATE, END, START, Meaning, plain_words
from app.intake.table import Column, Table
from app.ratings.scales import NO_RATING, Scale, normalise_symbol

_SAMPLE = 200
_TRIED = 25
_MOST_VALUES = 60
_NUMBER = re.compile(r"[-+−(]?\W{0,2}[0-9][0-9.,'’\s]*(?:[eE][-+]?[0-9]+)?\s?\W{0,2}")
_COMPACT_DATE = re.compile(r"(?:19|20|99)[0-9]{2}(?:0[1-9]|1[0-2])(?:0[1-9]|[12][0-9]|3[01])(?:\.0)?")
_SERIAL = re.compile(r"[0-9]{4,13}(?:\.[0-9]+)?")
_DAY_MONTH_YEAR = re.compile(r"\d+\D+\d+\D+\d+|\d+\W*[^\W\d]{3,}.*\d{2}|[^\W\d]{3,}\W+\d+\D+\d{2}")
_VALID = Meaning("valid, gultig, geldig, valable")
_RUNNING_FIGURE = Meaning("per day, year to date, sales, amount, balance, paid, mandate")
_YES = {"1", "y", "yes", "true", "t", "x", "j", "ja", "wahr", "o", "oui", "vrai", "s", "si", "sim", "tak", "да"}
_YES |= {"kylla", "igen", "da"}
_TICKS = ("✓", "✔", "☑", "*")
_NO = {"0", "n", "no", "false", "f", "nein", "falsch", "non", "faux", "falso", "nao", "nee", "nie", "нет"}
_NO |= {"nej", "nei", "ei", "nem", "nu"}


def is_blank(text: str) -> bool:
    """Return whether a cell says that it has no value. A spreadsheet's error says something else."""
    return not text.startswith("#") and normalise_symbol(text) in (*NO_RATING, "NAT", "<NA>", "<NULL>")


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


def is_date(text: str) -> bool:
    """Return whether a text is plainly a day. A bare number could be anything, unless it is like 20200131."""
    if _COMPACT_DATE.fullmatch(text):
        return True
    is_dotted_date = text.count(".") == 2 and not re.search(r"\.[0-9]{3}\b", text)
    if is_number(text) and not is_dotted_date:
        return False
    return bool(_DAY_MONTH_YEAR.match(text)) and looks_dated(text)


def is_date_or_period(text: str) -> bool:
    return is_date(text) or read_label(text) is not None


def truth_of(text: str) -> bool | None:
    """Return what a flag's cell says, or None if the text is no yes or no."""
    words = plain_words(re.sub(r"[.,]0+$", "", text))
    if words in _YES or text in _TICKS:
        return True
    return False if words in _NO or is_blank(text) else None


@dataclass(frozen=True, eq=False)
class Contents:
    """One column of a table, with what its cells are like."""

    column: Column
    cells: pl.Series

    @classmethod
    def of(cls, table: Table, column: Column) -> "Contents":
        return cls(column, table.frame[column.place].fill_null(""))

    @property
    def name(self) -> str:
        return self.column.name

    @cached_property
    def sample(self) -> list[str]:
        """Distinct cells from all over the column, without the blank ones."""
        sample = _spread(self.cells)
        if len(sample) < 2 and len(self.cells) > _SAMPLE:  # The few cells that differ are the ones that matter.
            usual = self.cells.gather_every(len(self.cells) // _SAMPLE).mode()[0]
            sample += _spread(self.cells.filter(self.cells != usual))
        return list(dict.fromkeys(sample))

    @cached_property
    def values(self) -> list[str]:
        """All distinct cells but the blank ones, if they are few enough to be categories. Otherwise none."""
        if len(self.sample) > _MOST_VALUES:
            return []
        distinct = self.cells.unique()
        if len(distinct) > _MOST_VALUES:
            return []
        return [text for text in distinct.sort() if not is_blank(text)]

    def mostly(self, holds: Callable[[str], object]) -> bool:
        tried = self.sample[:: len(self.sample) // _TRIED + 1]
        return 2 * sum(bool(holds(text)) for text in tried) > len(tried)

    @cached_property
    def holds_dates(self) -> bool:
        """Whether the cells are days. Serial numbers and labels such as 2020-03 count if the name says so."""
        if self.mostly(is_date):
            return True
        is_named = (DATE.is_in(self.name) and not _RUNNING_FIGURE.is_in(self.name)) or _is_bound(self.name)
        return is_named and self.mostly(lambda text: _SERIAL.fullmatch(text) or looks_dated(text))

    @cached_property
    def holds_numbers(self) -> bool:
        return self.mostly(is_number)

    @cached_property
    def is_flag(self) -> bool:
        if not self.sample or any(truth_of(text) is None for text in self.sample):
            return False
        return all(truth_of(text) is not None for text in self.values)

    def holds_ratings(self, scale: Scale) -> bool:
        return self.mostly(lambda text: scale.read(text) is not None)

    def rows_where(self, holds: Callable[[str], object]) -> pl.Series:
        """Return which rows have one of the `values` that `holds` is true of."""
        return self.cells.is_in([text for text in self.values if holds(text)])


def _is_bound(name: str) -> bool:
    """Return whether a name says no more than "valid from" or "end" does."""
    words = " ".join(_VALID.other_words(name))
    return START.is_all_of(words) or END.is_all_of(words)


def _spread(cells: pl.Series) -> list[str]:
    step = max(len(cells) // _SAMPLE, 1) | 1  # An even step could meet only every other kind of row.
    taken = pl.concat([cells.head(_SAMPLE // 10), cells.gather_every(step)])
    return [text for text in taken.unique(maintain_order=True) if not is_blank(text)]


def unused(table: Table, used: list[Column]) -> list[Contents]:
    """Return the other columns that hold anything."""
    # Text whose code page is in doubt can still be seen to be a flag or a date.
    unreadable = {place for place, problem in table.unusable.items() if problem.code != "unreadable_file"}
    places = {column.place for column in used} | unreadable
    others = (Contents.of(table, column) for column in table.columns if column.place not in places)
    return [contents for contents in others if contents.sample]


def unexplained(column: Column, finding: str, *remedies: str) -> Invalid:
    """Return the refusal of a column that could change the result. It names each remedy, and the way to ignore it."""
    name = column.label
    options = ", or ".join([*remedies, f"leave it out with ignore={name}"])
    detail = f'column "{name}" {finding}; {options}'
    return Invalid("unexplained_column", detail, [Fault(detail, column=name)])
