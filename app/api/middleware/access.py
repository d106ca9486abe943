"""Admit or refuse each request, before its body is read and before any answer is served from memory."""

import ipaddress
import math
import re
import time
from collections.abc import Callable
from functools import lru_cache

from starlette.concurrency import run_in_threadpool
from starlette.types import ASGIApp, Receive, Scope, Send

from app.api.middleware.cache import AnswerCache
from app.api.traits import portfolio_in
from app.core import callers
from app.core.callers import ENVIRONMENT, LOCAL, Caller, caller
from app.core.errors import Forbidden, TooMany, Unauthorised
from app.core.limits import limits
from app.service.operations import keys
from app.store.keys import TOPIC
from app.store.postgres.database import Database

Headers = dict[bytes, bytes]
_LOOPBACK_HOST = re.compile(rb"(localhost|127(\.[0-9]{1,3}){3}|\[::1\])(:[0-9]+)?", re.IGNORECASE)
_BURST_SECONDS = 2


class Access:
    """ASGI middleware. It raises a Problem to refuse. `trusted` says whether changes of keys are being heard."""

    def __init__(
        self, app: ASGIApp, database: Database, cache: AnswerCache, trusted: Callable[[], bool], admin_key: str | None
    ) -> None:
        self.app, self.database, self.cache, self.trusted = app, database, cache, trusted
        self.admin = keys.digest(admin_key.encode()) if admin_key else None
        self._loaded: tuple[tuple[int, int] | None, dict[bytes, keys.Key]] = None, {}
        self._buckets: dict[str, tuple[float, float]] = {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and (needed := scope["traits"].scope):
            generation, known = self.cache.generation(TOPIC), self._loaded[1]
            if generation != self._loaded[0] or not self.trusted():
                known = await run_in_threadpool(keys.by_digest, self.database)
                self._loaded = generation, known
            # Revoked keys count too, so revoking the last one does not open the service.
            headers = dict(scope["headers"])
            who = self._holder(headers, known) if known or self.admin else _local(scope, headers)
            caller.set(who)
            scope["caller"] = who.name
            _authorise(who, needed, scope["path"])
        await self.app(scope, receive, send)

    def _holder(self, headers: Headers, known: dict[bytes, keys.Key]) -> Caller:
        scheme, _, secret = headers.get(b"authorization", b"").partition(b" ")
        if scheme.lower() != b"bearer":
            raise Unauthorised(
                "missing_key", 'send an API key, as "Authorization: Bearer KEY"; commands read CREDITCYCLE_KEY'
            )
        if (digest := keys.digest(secret.strip())) == self.admin:
            return self._within_rate(ENVIRONMENT, None)
        if (key := known.get(digest)) is None:
            raise Unauthorised("invalid_key", "this is not a key of this service")
        if key.status != "valid":
            raise Unauthorised(f"{key.status}_key", f'the key "{key.name}" is {key.status}')
        return self._within_rate(key.caller, key.rate)

    def _within_rate(self, who: Caller, own: int | None) -> Caller:
        """A token bucket for each key, in this process."""
        rate, now = own or limits().max_requests_a_second, time.monotonic()
        tokens, then = self._buckets.get(who.name, (math.inf, now))
        if (tokens := min(tokens + (now - then) * rate, _BURST_SECONDS * rate)) < 1:
            raise TooMany("rate_limited", f'the key "{who.name}" may make {rate:,} requests a second')
        self._buckets[who.name] = tokens - 1, now
        return who


def _authorise(who: Caller, needed: callers.Scope, path: str) -> None:
    """Refuse a caller who lacks the scope, or the portfolio that the path names.

    Lists, new portfolios and jobs name no portfolio in their path, and are checked where they are served.
    """
    who.require(needed, portfolio_in(path))
    if needed != "read" and who.portfolios is not None and path.startswith("/v1/series"):
        raise Forbidden("forbidden_portfolio", "series are shared, so only a key for all portfolios may change them")


def _local(scope: Scope, headers: Headers) -> Caller:
    """Without keys, only programs on this machine and the service's own pages are answered.

    A web page can reach loopback through its visitor's browser: directly, which Origin shows, or under a name of its
    own that it has pointed here, which Host shows.
    """
    host, origin = headers.get(b"host", b""), headers.get(b"origin")
    if not _LOOPBACK_HOST.fullmatch(host) or not _is_loopback(scope["client"][0]) or b"forwarded" in headers:
        raise Forbidden("not_loopback", f"without keys this service answers only as localhost; {keys.HOW_TO_MAKE}")
    if origin not in (None, b"http://" + host) or headers.get(b"sec-fetch-site", b"none") not in (
        b"none",
        b"same-origin",
    ):
        raise Forbidden("foreign_origin", "without keys this service answers no page of another site")
    return LOCAL


@lru_cache(maxsize=64)
def _is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address).is_loopback
    except ValueError:  # A proxy's X-Forwarded-For can hold anything.
        return False
