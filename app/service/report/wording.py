"""Small pieces of a report's prose."""

import json
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Any

from app.documents.structure import percent

_MOST_NAMED = 10


def listed(names: Sequence[str]) -> str:
    """Join names as a sentence does. A long list is cut short, and says by how many."""
    if len(names) > _MOST_NAMED:
        names = [*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1} more"]
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)


def sentence(message: str) -> str:
    """Turn a warning's message into a sentence."""
    return f"{message[:1].upper()}{message[1:].removesuffix('.')}."


def beside(served: float, realised: float | None) -> str:
    return f"{percent(served)} served, {percent(realised)} realised"


def minute(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%d %H:%M} UTC"


def settings(options: Any, name: str = "") -> Iterator[list[str]]:
    """Yield the dotted name and the value of each option that has one."""
    if isinstance(options, dict):
        for key, value in options.items():
            yield from settings(value, f"{name}.{key}" if name else key)
    elif isinstance(options, list) and any(isinstance(each, dict) for each in options):
        for number, value in enumerate(options, 1):
            yield from settings(value, f"{name}.{number}")
    elif options is not None and options != []:
        yield [name, options if isinstance(options, str) else json.dumps(options, ensure_ascii=False)]
