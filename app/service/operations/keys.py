"""Make, list and revoke API keys."""

import hashlib
import secrets
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property
from typing import Literal

from pydantic import Field

from app.core.callers import Caller, Scope
from app.core.errors import Conflict, Invalid, NotFound
from app.core.schema import Date, Id, Strict
from app.service.common.fields import Moment
from app.store import audit, keys
from app.store.postgres.database import Database

HOW_TO_MAKE = "make one with `creditcycle keys create NAME --scope admin`, or set CREDITCYCLE_ADMIN_KEY"


class _Rights(Strict):
    name: Id
    scope: Scope = "read"
    portfolios: list[Id] | None = Field(None, min_length=1)
    rate: int | None = Field(None, ge=1, le=10**9)
    """Requests a second. By default the service's limit."""


class NewKey(_Rights):
    expires: Date | None = None
    """The last day on which it works, in UTC."""


class Key(_Rights):
    created_at: Moment
    expires_at: Moment | None
    revoked_at: Moment | None

    @cached_property
    def caller(self) -> Caller:
        return Caller(self.name, self.scope, None if self.portfolios is None else frozenset(self.portfolios))

    @property
    def status(self) -> Literal["valid", "expired", "revoked"]:
        if self.revoked_at:
            return "revoked"
        return "expired" if self.expires_at and self.expires_at <= datetime.now(UTC) else "valid"


def digest(secret: bytes) -> bytes:
    """Hash a secret. It is long and random, so unlike a password it needs no salt or slow hash."""
    return hashlib.sha256(secret).digest()


def create(database: Database, new: NewKey, today: date) -> tuple[Key, str]:
    """Make a key. Return it with its secret, which is not stored and cannot be had again."""
    if new.expires and new.expires < today:
        raise Invalid("invalid_request", f"expires: {new.expires} is past")
    secret = f"cc_{secrets.token_urlsafe(32)}"
    rights = new.model_dump(exclude={"expires"})
    expires_at = datetime.combine(new.expires + timedelta(days=1), time(), UTC) if new.expires else None
    with database.write() as connection:
        row = keys.add(connection, hash=digest(secret.encode()), expires_at=expires_at, **rights)
        if row is None:
            detail = f'there is already a key "{new.name}"; the audit trail names keys, so a name is never used twice'
            raise Conflict("key_exists", detail)
        audit.record(connection, "key.create", **new.model_dump(mode="json"))
    return _key(row), secret


def revoke(database: Database, name: str) -> Key:
    with database.write() as connection:
        if (row := keys.revoke(connection, name)) is None:
            raise NotFound("unknown_key", f'there is no key "{name}"')
        audit.record(connection, "key.revoke", name=name)
    return _key(row)


def by_digest(database: Database) -> dict[bytes, Key]:
    """Return every key, valid or not, under the digest of its secret."""
    with database.read() as connection:
        return {row.hash: _key(row) for row in keys.every(connection)}


def _key(row: keys.Key) -> Key:
    return Key.model_validate(row, from_attributes=True)
