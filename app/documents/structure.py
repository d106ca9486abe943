"""The parts of a document. Any text may be a user's, so each writer keeps all of it from being read as code."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

Style = Literal["fixed", "signed", "significant", "percent", "hundredths", "p_value"]
Light = Literal["green", "amber", "red"]
Weight = Literal["weak", "note", "good"]
STARS: dict[Light | None, str] = {"amber": "*", "red": "**"}
"""What tells the lights apart on a page without colour."""
_HEADINGS: dict[Weight, str] = {"weak": "What is weak", "good": "What is good", "note": "What to bear in mind"}


@dataclass(frozen=True)
class Figure:
    """A number, and how to show it. `hundredths` is a percentage without its sign, for the cells of a matrix."""

    value: float
    style: Style = "fixed"
    decimals: int = 0
    light: Light | None = None

    def __str__(self) -> str:
        return self._digits().replace("-", "−")

    def _digits(self) -> str:
        match self.style:
            case "percent":
                return _percent(self.value, self.decimals)
            case "hundredths":
                return f"{100 * self.value:z.{self.decimals}f}"
            case "p_value":
                return "<0.001" if self.value < 0.001 else f"{self.value:.3f}"
            case "significant":
                return f"{self.value:z,.0f}" if abs(self.value) >= 1000 else f"{self.value:z.4g}"
            case "signed":
                return f"{self.value:+z,.{self.decimals}f}"
        return f"{self.value:z,.{self.decimals}f}"


Cell = str | Figure | None
"""None is a figure that is not defined."""


def _percent(share: float, decimals: int) -> str:
    """A good grade's PD is tiny, so it gets a further decimal, and is never shown as zero."""
    if decimals == 2 and 0 < share < 0.00001:
        return "<0.001%"
    return f"{share:z.{3 if decimals == 2 and 0 < share < 0.001 else decimals}%}"


def fixed(value: float | None, decimals: int = 0, light: Light | None = None) -> Figure | None:
    return None if value is None else Figure(float(value), "fixed", decimals, light)


def signed(value: float | None, decimals: int) -> Figure | None:
    return None if value is None else Figure(float(value), "signed", decimals)


def percent(value: float | None, decimals: int = 2) -> Figure | None:
    return None if value is None else Figure(float(value), "percent", decimals)


@dataclass(frozen=True)
class Chart:
    """Lines through one or two of a table's columns of shares, over its first column."""

    title: str
    columns: Sequence[int]
    logarithmic: bool = False


@dataclass(frozen=True)
class Table:
    """The first cell of a row names it. A table without a header is a list of facts."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""
    total: Sequence[Cell] | None = None
    """A last row, which a chart leaves out."""
    chart: Chart | None = None

    @property
    def all_rows(self) -> list[Sequence[Cell]]:
        return [*self.rows, self.total] if self.total else list(self.rows)


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Code:
    """Something to type."""

    text: str


Block = str | Heading | Code | Table
"""A string is a paragraph."""


@dataclass(frozen=True)
class Finding:
    weight: Weight
    text: str


@dataclass
class Section:
    title: str
    """At most 28 characters, since it also names a sheet."""
    blocks: list[Block] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    """They are shown in the document's summary."""

    def add(self, *blocks: Block) -> None:
        self.blocks += blocks

    def find(self, weight: Weight, text: str) -> None:
        self.findings.append(Finding(weight, text))


@dataclass(frozen=True)
class Document:
    title: str
    file_stem: str
    dated: datetime
    opening: Sequence[Block]
    """What stands above the summary."""
    sections: Sequence[Section]

    @property
    def summary(self) -> list[tuple[Weight, str, list[tuple[str, int]]]]:
        """Each weight that has findings, with its heading, and with their texts and the numbers of their sections."""
        numbered = [(each, number) for number, section in enumerate(self.sections, 1) for each in section.findings]
        return [
            (weight, heading, texts)
            for weight, heading in _HEADINGS.items()
            if (texts := [(finding.text, number) for finding, number in numbered if finding.weight == weight])
        ]
