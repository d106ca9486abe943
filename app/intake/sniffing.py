"""Tell what a file holds, for commands that take any."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from app.intake.counts import CountOptions, layout_of
from app.intake.events import EventOptions
from app.intake.files import open_table
from app.intake.table import Table
from app.schema import parse


@dataclass(frozen=True)
class Sniffed:
    table: Table
    options: EventOptions | CountOptions


def sniff(data: bytes, options: Mapping[str, Any]) -> Sniffed:
    """`options` are those of an upload of either kind."""
    shared = parse(
        CountOptions, {name: options[name] for name in CountOptions.model_fields if name in options}, "option"
    )
    chosen = [*shared.chosen.values(), *(options.get(role) for role in ("obligor", "date", "rating"))]
    table = open_table(data, shared, ("events", "counts"), chosen)
    if table.names and layout_of(table, shared):
        return Sniffed(table, parse(CountOptions, options, "option"))
    return Sniffed(table, parse(EventOptions, options, "option"))
