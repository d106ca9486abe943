"""The types of the fields that many requests and answers have."""

from datetime import UTC
from typing import Annotated, Self

import orjson
from pydantic import AfterValidator, AwareDatetime, BeforeValidator, Field, model_validator

from app.core.schema import Date, Json, Strict, require_iso_date


def _require_storable(value: Json) -> Json:
    try:
        orjson.dumps(value)
    except TypeError:
        raise ValueError(
            "this holds a huge whole number, broken text or very deep nesting, and cannot be stored"
        ) from None
    return value


StorableJson = Annotated[Json, AfterValidator(_require_storable)]
"""JSON from a request, which is hashed or stored before a family checks it."""
Moment = Annotated[AwareDatetime, BeforeValidator(require_iso_date), AfterValidator(lambda at: at.astimezone(UTC))]
Serial = Annotated[int, Field(ge=1, lt=2**31)]
JOINED = BeforeValidator(lambda given: ",".join(map(str, given)) if isinstance(given, list) else given)
"""This validator lets JSON give a list where a query string has commas."""


class Span(Strict):
    start: Date | None = Field(None, alias="from")
    end: Date | None = Field(None, alias="to")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start and self.end and self.start > self.end:
            raise ValueError(f"from ({self.start}) is after to ({self.end})")
        return self
