"""Say what pydantic found wrong in the words of JSON, without Python's types or regular expressions."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from pydantic import BaseModel

from app.core.errors import Fault

_DESCRIPTIONS: dict[str, str] = {}
_SHOULD_BE = "Input should be "
_MESSAGES = {
    "extra_forbidden": "unknown name",
    "unexpected_keyword_argument": "unknown name",
    "string_unicode": f"{_SHOULD_BE}valid Unicode text",
    "path_type": f"{_SHOULD_BE}a path",
    "recursion_loop": "this is nested too deeply",
    **dict.fromkeys(("model_type", "model_attributes_type", "dataclass_type", "dict_type"), f"{_SHOULD_BE}an object"),
    **dict.fromkeys(("list_type", "tuple_type", "set_type", "frozen_set_type"), f"{_SHOULD_BE}a list"),
    **dict.fromkeys(("is_instance_of", "is_subclass_of"), "this is the wrong kind of value"),
}
_CONTAINERS = {"Dictionary": "Object", "Tuple": "List", "Set": "List", "Frozenset": "List"}
# pydantic names each branch of a union in an error's location, as in "literal['all']", "int" or a model's class.
_BRANCH = re.compile(r"[a-z-]+\[.*\]|constrained-[a-z]+|str|int|float|bool", re.DOTALL)
_KEY_MARK = "[key]"


def described(pattern: str, description: str) -> str:
    """Return the pattern of a field, and keep the words that follow "write" in the refusal of a value."""
    _DESCRIPTIONS[pattern] = description
    return pattern


def description_of(pattern: str) -> str | None:
    return _DESCRIPTIONS.get(pattern)


def faults_of(errors: Iterable[Mapping[str, Any]], prefix: Sequence[str]) -> list[Fault]:
    """Return the faults of pydantic's errors, in a value that the user knows by the names in `prefix`.

    A value that fits no branch of a union has one fault. If it has the shape of one, only that branch's faults count.
    """
    classes = {model.__name__ for model in _models(BaseModel)}
    faults: dict[tuple[str, ...], list[Fault]] = {}
    enclosing: set[tuple[str, ...]] = set()
    in_union = set()
    for error in errors:
        parts = [part for part in error["loc"] if part != _KEY_MARK]
        typed = parts[-1:] if error["type"] == "extra_forbidden" else []  # The user wrote this, whatever it looks like.
        own = [
            part for part in parts[: len(parts) - len(typed)] if not (part in classes or _BRANCH.fullmatch(str(part)))
        ]
        path = tuple(_printable(part) for part in (*prefix, *own, *typed) if part != "")
        if len(own) + len(typed) < len(parts):
            in_union.add(path)
        enclosing.update(path[:end] for end in range(len(path)))
        value = _printable(error["input"]) if isinstance(error.get("input"), str | int | float) else None
        faults.setdefault(path, []).append(Fault(_message(error), column=".".join(path), value=value))
    return [_joined(found) for path, found in faults.items() if not (path in in_union and path in enclosing)]


def _models(base: type[BaseModel]) -> Iterator[type[BaseModel]]:
    for model in base.__subclasses__():
        yield model
        yield from _models(model)


def _message(error: Mapping[str, Any]) -> str:
    kind = error["type"]
    message: str = error["msg"]
    if kind == "string_pattern_mismatch":
        description = description_of(error["ctx"]["pattern"])
        return f"write {description}" if description else "this is not in the form that /docs shows"
    if kind in ("too_short", "too_long"):
        container, _, rest = message.replace(" after validation", "").partition(" ")
        return f"{_CONTAINERS.get(container, container)} {rest}"
    return _MESSAGES.get(kind, message.removeprefix("Value error, "))


def _joined(faults: Sequence[Fault]) -> Fault:
    """Join the faults of one value, which are alternatives."""
    first, *others = dict.fromkeys(fault.message for fault in faults)
    return replace(faults[0], message=", or ".join([first, *(other.removeprefix(_SHOULD_BE) for other in others)]))


def _printable(value: object) -> str:
    return str(value)[:100].encode(errors="replace").decode()
