"""What the middleware must know of a route before it runs: who may call it, what it weighs, and whether it is cached.

Each route declares this with `@traits`, under its router's decorator. The service does not start if one does not.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar
from urllib.parse import parse_qs

from fastapi import APIRouter
from fastapi.routing import APIRoute
from starlette.routing import compile_path

from app.core.callers import Scope

Endpoint = TypeVar("Endpoint", bound=Callable[..., Any])
PUBLIC = None
"""The scope of a route that holds no data, and so needs no key."""
_PORTFOLIO_PATH = re.compile(r"/v1/portfolios/([^/]+)")
_declared: dict[Callable[..., Any], "Traits"] = {}


@dataclass(frozen=True, slots=True, kw_only=True)
class Traits:
    scope: Scope | None
    """The least scope that the caller's key must have, or PUBLIC."""
    heavy: bool = False
    """The route computes at length, so it waits for one of `max_heavy_requests` slots."""
    heavy_with: str | None = None
    """A parameter of the query that makes the route heavy."""
    large_body: bool = False
    """The body may hold `max_upload_bytes`, and not only `max_body_bytes`."""
    cached: bool = False
    """The answer is served from memory until the next write to its portfolio, so nothing else may change it."""

    def is_heavy(self, query_string: bytes) -> bool:
        if self.heavy or self.heavy_with is None:
            return self.heavy
        return self.heavy_with in parse_qs(query_string.decode("latin-1"))


def traits(
    *,
    scope: Scope | None,
    heavy: bool = False,
    heavy_with: str | None = None,
    large_body: bool = False,
    cached: bool = False,
) -> Callable[[Endpoint], Endpoint]:
    """Declare a route's `Traits`."""

    def declare(endpoint: Endpoint) -> Endpoint:
        _declared[endpoint] = Traits(
            scope=scope, heavy=heavy, heavy_with=heavy_with, large_body=large_body, cached=cached
        )
        return endpoint

    return declare


# These paths have no decorator of ours. They are tried after the routes, so they never override one.
_WITHOUT_A_ROUTE = (
    # FastAPI serves its own documentation.
    ("GET", "/docs", Traits(scope=PUBLIC)),
    ("GET", "/openapi.json", Traits(scope=PUBLIC)),
    ("GET", "/static-offline-docs/{file:path}", Traits(scope=PUBLIC)),
    # A browser, or a read key that misspells a tool, is told 404 and not that it lacks a right.
    ("GET", "/favicon.ico", Traits(scope=PUBLIC)),
    ("POST", "/v1/files/{unknown}", Traits(scope="read")),
    ("POST", "/v1/matrices/{unknown}", Traits(scope="read")),
    ("POST", "/v1/validation/{unknown}", Traits(scope="read")),
)


class TraitTable:
    """Finds a request's traits by the router's own patterns, in the router's order."""

    def __init__(self, routers: Iterable[APIRouter]) -> None:
        self.by_route_name: dict[str, Traits] = {}
        self._by_method: dict[str, list[tuple[re.Pattern[str], Traits]]] = defaultdict(list)
        upload_endings = set()
        for route in (route for router in routers for route in router.routes):
            assert isinstance(route, APIRoute), "routers are not nested"
            route_traits = _traits_of(route)
            self.by_route_name[route.name] = route_traits
            for method in route.methods or ():
                self._by_method[method].append((route.path_regex, route_traits))
            if route_traits.large_body:
                upload_endings.add("/" + route.path.rpartition("/")[2])
        self._upload_endings = tuple(upload_endings)
        for method, path, path_traits in _WITHOUT_A_ROUTE:
            pattern, _, _ = compile_path(path)
            self._by_method[method].append((pattern, path_traits))

    def find(self, method: str, path: str) -> Traits:
        """The traits of a request. One that no route serves still needs a key, before it gets its 404, 405 or 307."""
        for pattern, route_traits in self._by_method.get(method, ()):
            if pattern.match(path):
                return route_traits
        if method == "GET":
            return Traits(scope="read")
        # A file that is sent to a misspelt address is told that, and not that it is too large.
        return Traits(scope="write", large_body=path.endswith(self._upload_endings))

    def methods_of(self, path: str) -> list[str]:
        """The methods that some route serves at a path, for `Allow`."""
        methods = {
            method for method, routes in self._by_method.items() if any(pattern.match(path) for pattern, _ in routes)
        }
        return sorted(methods | {"HEAD"} if "GET" in methods else methods)


def portfolio_in(path: str) -> str | None:
    """The id of the portfolio that a path lies under, if any."""
    match = _PORTFOLIO_PATH.match(path)
    return match[1] if match else None


def _traits_of(route: APIRoute) -> Traits:
    route_traits = _declared.get(route.endpoint)
    if route_traits is None:
        raise TypeError(f"the route {route.name} must declare its scope: add @traits(scope=...) under its decorator")
    if route_traits.cached and (route.methods != {"GET"} or portfolio_in(route.path) is None):
        raise TypeError(f"the route {route.name} cannot be cached: only a GET under a portfolio can")
    return route_traits
