"""The types of the fields that many requests and answers have."""

import re
from datetime import UTC, date
from typing import Annotated, Any, Self

import orjson
from pydantic import AfterValidator, AwareDatetime, BeforeValidator, Field, model_validator

from app.core.schema import Json, Strict


def _written_out(value: Any) -> Any:
    # pydantic would take a bare number for seconds since 1970.
    if not isinstance(value, date) and not re.match(r"(19|2[01])\d\d-\d\d-\d\d", str(value)):
        raise ValueError("write a date as YYYY-MM-DD, between 1900 and 2199")
    return value


def _storable(value: Json) -> Json:
    try:
        orjson.dumps(value)
    except TypeError as error:
        raise ValueError(f"this cannot be stored: {error}") from None
    return value


SentJson = Annotated[Json, AfterValidator(_storable)]
"""What a family checks later, and is hashed or stored before that."""
Date = Annotated[date, BeforeValidator(_written_out)]
Moment = Annotated[AwareDatetime, BeforeValidator(_written_out), AfterValidator(lambda at: at.astimezone(UTC))]
Serial = Annotated[int, Field(ge=1, lt=2**31)]
JOINED = BeforeValidator(lambda given: ",".join(map(str, given)) if isinstance(given, list) else given)
"""Lets JSON give a list where a query string has commas."""


class Span(Strict):
    start: Date | None = Field(None, alias="from")
    end: Date | None = Field(None, alias="to")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start and self.end and self.start > self.end:
            raise ValueError(f"from ({self.start}) is after to ({self.end})")
        return self
