"""What each route needs of its caller. The rules go by method and path, so a new route is never open by oversight."""

import re

from app.core.callers import Caller, Scope
from app.core.errors import Forbidden

_PUBLIC = re.compile(r"/(health/(live|ready)|docs|openapi\.json|favicon\.ico|(static-offline-docs|dashboard)/.*)?")
_MODEL = "/v1/portfolios/[^/]+/models/[^/]+"
_COMPUTING = re.compile(rf"/v1/(files|matrices|validation)/[^/]+|{_MODEL}/(scenarios|losses)")
_FOR_ADMINS = re.compile(rf"GET /v1/audit|DELETE /v1/portfolios/[^/]+|PUT {_MODEL}/protection")
_PORTFOLIO = re.compile(r"/v1/portfolios/([^/]+)")


def scope_needed(method: str, path: str) -> Scope | None:
    """None for what holds no data."""
    if method == "GET" and _PUBLIC.fullmatch(path):
        return None
    # The router lets a path end in a line break.
    if _FOR_ADMINS.fullmatch(f"{method} {path.rstrip()}"):
        return "admin"
    return "read" if method == "GET" or (method == "POST" and _COMPUTING.fullmatch(path)) else "write"


def authorise(who: Caller, scope: Scope, path: str) -> None:
    """Lists, new portfolios and jobs name no portfolio in their path, and are checked where they are served."""
    named = _PORTFOLIO.match(path)
    who.require(scope, named[1] if named else None)
    if scope != "read" and who.portfolios is not None and path.startswith("/v1/series"):
        raise Forbidden("forbidden_portfolio", "series are shared, so only a key for all portfolios may change them")
