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
    key: str | None
    content_hash: str

    @classmethod
    def of(cls, key: str | None, *parts: bytes | str | BaseModel) -> "IdempotentRequest":
        digest = hashlib.sha256()
        for part in parts:
            if isinstance(part, BaseModel):
                # Without defaults, a retry still matches after an upgrade has added an option.
                part = part.model_dump_json(exclude_defaults=True, exclude={"dry_run"})
            digest.update(hashlib.sha256(part if isinstance(part, bytes) else part.encode()).digest())
        return cls(key, digest.hexdigest())

    def earlier_answer(self, connection: sa.Connection, scope: str, kind: type[Schema]) -> Schema | None:
        """The scope's lock is held."""
        receipt = ledger.receipt(connection, scope, self.key) if self.key else None
        if receipt is None:
            return None
        if receipt.content_hash != self.content_hash:
            raise Conflict("idempotency_key_reused", f'the Idempotency-Key "{self.key}" was used for another request')
        return kind.model_validate(receipt.answer)

    def remember(self, connection: sa.Connection, scope: str, answer: BaseModel) -> None:
        if self.key:
            ledger.add_receipt(
                connection, scope, self.key, self.content_hash, answer.model_dump(mode="json", by_alias=True)
            )
