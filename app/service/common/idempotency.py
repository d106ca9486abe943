"""Idempotency: a request sent again with its key gets the first answer, and changes nothing."""

import hashlib
from dataclasses import dataclass

import sqlalchemy as sa
from pydantic import BaseModel

from app.core.errors import Conflict
from app.core.schema import Schema
from app.store import ledger


@dataclass(frozen=True)
class IdempotentRequest:
    """A request's Idempotency-Key, if it has one, and a hash of its content."""

    key: str | None
    content_hash: str

    @classmethod
    def of(cls, key: str | None, *parts: bytes | str | BaseModel) -> "IdempotentRequest":
        """Identify a request by its key and by the `parts` that make up its content."""
        digest = hashlib.sha256()
        for part in parts:
            if isinstance(part, BaseModel):
                # Without defaults, a retry still matches after an upgrade has added an option.
                part = part.model_dump_json(exclude_defaults=True, exclude={"dry_run"})
            digest.update(hashlib.sha256(part if isinstance(part, bytes) else part.encode()).digest())
        return cls(key, digest.hexdigest())

    def earlier_answer(self, connection: sa.Connection, scope: str, kind: type[Schema]) -> Schema | None:
        """Return the answer that this key already got, if any. The caller holds the scope's lock."""
        receipt = ledger.receipt(connection, scope, self.key) if self.key else None
        if receipt is None:
            return None
        if receipt.content_hash != self.content_hash:
            raise Conflict("idempotency_key_reused", f'the Idempotency-Key "{self.key}" was used for another request')
        return kind.model_validate(receipt.answer)

    def remember(self, connection: sa.Connection, scope: str, answer: BaseModel) -> None:
        """Store the answer for a retry, if the request has a key."""
        if self.key:
            stored = answer.model_dump(mode="json", by_alias=True)
            ledger.add_receipt(connection, scope, key=self.key, content_hash=self.content_hash, answer=stored)
