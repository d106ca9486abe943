"""Admit or refuse each request, before its body is read and before any answer is served from memory."""

import ipaddress
import re
import time
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from starlette.concurrency import run_in_threadpool
from starlette.types import ASGIApp, Receive, Scope, Send

from app.api.middleware.cache import AnswerCache, Generation
from app.api.traits import PUBLIC, portfolio_in
from app.core import callers
from app.core.callers import ENVIRONMENT, LOCAL, Caller, caller
from app.core.errors import Forbidden, TooMany, Unauthorised
from app.core.limits import limits
from app.core.settings import Settings
from app.service.operations import keys
from app.store.keys import TOPIC
from app.store.postgres.database import Database

Headers = dict[bytes, bytes]
_LOOPBACK_HOST = re.compile(rb"(localhost|127(\.[0-9]{1,3}){3}|\[::1\])(:[0-9]+)?", re.IGNORECASE)
_PROXY_HEADERS = frozenset({b"forwarded", b"via", b"x-forwarded-host", b"x-real-ip"})
_BURST_SECONDS = 2


class _Bucket(NamedTuple):
    tokens: float
    updated_at: float


class Access:
    """ASGI middleware that raises a Problem to refuse a request.

    It keeps the keys in memory while `hears_changes` says that other processes' changes to them are being heard.
    """

    def __init__(
        self,
        app: ASGIApp,
        database: Database,
        cache: AnswerCache,
        hears_changes: Callable[[], bool],
        settings: Settings,
    ) -> None:
        self.app = app
        self.database = database
        self.cache = cache
        self.hears_changes = hears_changes
        self._admin_digest = keys.digest(settings.admin_key.encode()) if settings.admin_key else None
        self._listed_origins = {origin.encode() for origin in settings.cors_origins}
        self._keys_by_digest: dict[bytes, keys.Key] = {}
        self._keys_generation: Generation | None = None
        self._buckets: dict[str, _Bucket] = {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["traits"].scope is PUBLIC:
            return await self.app(scope, receive, send)
        headers = dict(scope["headers"])
        keys_by_digest = await self._current_keys()
        # Revoked keys count too, so revoking the last one does not open the service.
        if keys_by_digest or self._admin_digest:
            who = self._key_holder(headers, keys_by_digest)
        else:
            who = _local_caller(scope, headers, self._listed_origins)
        caller.set(who)
        scope["caller"] = who.name
        _authorise(who, scope["traits"].scope, scope["path"])
        return await self.app(scope, receive, send)

    async def _current_keys(self) -> dict[bytes, keys.Key]:
        """The keys by digest, read again from the database if they may have changed."""
        generation = self.cache.generation(TOPIC)
        if generation != self._keys_generation or not self.hears_changes():
            self._keys_by_digest = await run_in_threadpool(keys.by_digest, self.database)
            self._keys_generation = generation
        return self._keys_by_digest

    def _key_holder(self, headers: Headers, keys_by_digest: dict[bytes, keys.Key]) -> Caller:
        """The caller whose valid key the request bears, if that key is within its rate."""
        scheme, _, secret = headers.get(b"authorization", b"").partition(b" ")
        if scheme.lower() != b"bearer":
            raise Unauthorised(
                "missing_key", 'send an API key, as "Authorization: Bearer KEY"; commands read CREDITCYCLE_KEY'
            )
        digest = keys.digest(secret.strip())
        if digest == self._admin_digest:
            self._spend_token(ENVIRONMENT.name, key_rate=None)
            return ENVIRONMENT
        key = keys_by_digest.get(digest)
        if key is None:
            raise Unauthorised("invalid_key", "this is not a key of this service")
        if key.status != "valid":
            raise Unauthorised(f"{key.status}_key", f'the key "{key.name}" is {key.status}')
        who = key.caller
        self._spend_token(who.name, key_rate=key.rate)
        return who

    def _spend_token(self, key_name: str, key_rate: int | None) -> None:
        """Take a token from the key's bucket in this process, or refuse the request. A new bucket is full."""
        rate = key_rate or limits().max_requests_a_second
        now = time.monotonic()
        tokens: float = _BURST_SECONDS * rate
        if bucket := self._buckets.get(key_name):
            tokens = min(tokens, bucket.tokens + (now - bucket.updated_at) * rate)
        if tokens < 1:
            raise TooMany("rate_limited", f'the key "{key_name}" may make {rate:,} requests a second')
        self._buckets[key_name] = _Bucket(tokens - 1, now)


def _authorise(who: Caller, required_scope: callers.Scope, path: str) -> None:
    """Refuse a caller who lacks the scope, or the portfolio that the path names.

    Lists, new portfolios and jobs name no portfolio in their path, and are checked where they are served.
    """
    who.require(required_scope, portfolio_in(path))
    if required_scope != "read" and who.portfolios is not None and path.startswith("/v1/series"):
        raise Forbidden("forbidden_portfolio", "series are shared, so only a key for all portfolios may change them")


def _local_caller(scope: Scope, headers: Headers, listed_origins: set[bytes]) -> Caller:
    """The caller of a service without keys. It answers only this machine's programs, and its own or listed pages.

    A web page can reach loopback through its visitor's browser: directly, which Origin shows, or under a name of its
    own that it has pointed here, which Host shows.
    """
    host = headers.get(b"host", b"")
    if not _LOOPBACK_HOST.fullmatch(host) or not _is_loopback(scope["client"][0]) or _looks_proxied(scope, headers):
        raise Forbidden("not_loopback", f"without keys this service answers only as localhost; {keys.HOW_TO_MAKE}")
    if headers.get(b"origin") in listed_origins:
        return LOCAL
    foreign_origin = headers.get(b"origin") not in (None, b"http://" + host)
    foreign_site = headers.get(b"sec-fetch-site", b"none") not in (b"none", b"same-origin")
    if foreign_origin or foreign_site:
        raise Forbidden("foreign_origin", "without keys this service answers no page of another site")
    return LOCAL


def _looks_proxied(scope: Scope, headers: Headers) -> bool:
    """Whether a request bears a proxy's marks. A proxy can be set up to leave none, so this is no substitute for keys.

    nginx's bare `proxy_pass` adds no header, but speaks HTTP/1.0 and still says that the connection will close.
    """
    is_bare_nginx = scope["http_version"] == "1.0" and headers.get(b"connection") == b"close"
    return is_bare_nginx or not _PROXY_HEADERS.isdisjoint(headers)


@lru_cache(maxsize=64)
def _is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address).is_loopback
    except ValueError:  # A proxy's X-Forwarded-For can hold anything.
        return False
