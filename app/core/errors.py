"""The errors and warnings that reach users."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches


@dataclass(frozen=True)
class Notice:
    """A warning. `code` is stable; `message` is for people."""

    code: str
    message: str


@dataclass(frozen=True)
class Fault:
    """One thing wrong in the input. `row` is a line of a file, or a position from 1 in a JSON list."""

    message: str
    row: int | None = None
    column: str | None = None
    value: str | None = None

    def __str__(self) -> str:
        if self.row is not None:
            return f"line {self.row}: {self.message}"
        return f"{self.column}: {self.message}" if self.column else self.message


class Problem(Exception):
    """A refusal with a cause that the caller can act on."""

    status = 500

    def __init__(self, code: str, detail: str, faults: Sequence[Fault] = (), total: int | None = None) -> None:
        super().__init__(detail)
        self.code = code
        self.detail = detail
        self.faults = list(faults)
        self.total = len(self.faults) if total is None else total


class Invalid(Problem):
    status = 422


class Unauthorised(Problem):
    status = 401


class Forbidden(Problem):
    status = 403


class NotFound(Problem):
    status = 404


class Conflict(Problem):
    status = 409


class PreconditionFailed(Problem):
    status = 412


class TooLarge(Problem):
    status = 413


class TooMany(Problem):
    status = 429


class Unavailable(Problem):
    status = 503


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return advice such as '; did you mean "fair"?', or nothing when no known word is close."""
    by_folded = {name.casefold(): name for name in known}
    close = get_close_matches(word[:100].casefold(), by_folded, n=1, cutoff=0.6)
    return f'; did you mean "{by_folded[close[0]]}"?' if close else ""


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"
