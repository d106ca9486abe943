"""Who is acting. An entrance sets it once, and the audit trail and the checks of access read it."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Literal, get_args

from app.core.errors import Forbidden

Scope = Literal["read", "write", "admin"]
"""Each scope includes those before it."""
_RANKS = {scope: rank for rank, scope in enumerate(get_args(Scope))}


@dataclass(frozen=True)
class Caller:
    name: str
    scope: Scope = "admin"
    portfolios: frozenset[str] | None = None
    """The portfolios that the caller may see, or None for all."""

    def sees(self, portfolio: str) -> bool:
        return self.portfolios is None or portfolio in self.portfolios

    def require(self, scope: Scope, portfolio: str | None = None, doing: str = "this") -> None:
        if portfolio is not None and not self.sees(portfolio):
            raise Forbidden("forbidden_portfolio", f'the key "{self.name}" is not for the portfolio "{portfolio[:64]}"')
        if _RANKS[self.scope] < _RANKS[scope]:
            raise Forbidden(
                "forbidden_scope", f'{doing} needs the scope {scope}, and the key "{self.name}" has {self.scope}'
            )


# No key can have these names, since an id has no brackets.
LOCAL = Caller("(local)")
"""The caller of a command on the database itself, or of a request to a service without keys."""
ENVIRONMENT = Caller("(environment)")
SCHEDULE = Caller("(schedule)", "write")

caller = ContextVar("caller", default=LOCAL)
request_id: ContextVar[str | None] = ContextVar("request_id", default=None)


@contextmanager
def acting_as(who: Caller) -> Iterator[None]:
    token = caller.set(who)
    try:
        yield
    finally:
        caller.reset(token)
