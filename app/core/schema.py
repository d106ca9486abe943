"""The base of every request and answer, and the validation of what users send as JSON."""

import re
from collections.abc import Iterable, Mapping
from datetime import date
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StringConstraints, ValidationError

from app.core.complaints import described, faults_of
from app.core.errors import Invalid

Json = dict[str, Any]
ID_PATTERN = described(r"^[A-Za-z0-9._-]{1,64}$", "1 to 64 of the letters A to Z, digits, dots, dashes and underscores")
Id = Annotated[str, StringConstraints(pattern=ID_PATTERN)]
Label = Annotated[
    str, StringConstraints(pattern=described(r"^[^\x00-\x1f]+$", "some text, on one line"), max_length=200)
]
Schema = TypeVar("Schema", bound=BaseModel)


def require_iso_date(value: Any) -> Any:
    # pydantic would take a bare number for seconds since 1970.
    if not isinstance(value, date) and not re.match(r"(19|2[01])\d\d-\d\d-\d\d", str(value)):
        raise ValueError("write a date as YYYY-MM-DD, between 1900 and 2199")
    return value


Date = Annotated[date, BeforeValidator(require_iso_date)]


class Strict(BaseModel):
    """Refuses unknown fields, NaN and infinities."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True, use_attribute_docstrings=True)


def absent() -> Any:
    """Return the default of a field that is left out of answers to which it does not apply."""
    return Field(None, exclude_if=lambda value: value is None)


def parse(schema: type[Schema], data: Mapping[str, Any], name: str) -> Schema:
    """Validate `data`, which the user knows as `name`."""
    for field, value in data.items():  # pydantic would take true for 1.
        definition = schema.model_fields.get(field)
        if isinstance(value, bool) and definition is not None and "bool" not in str(definition.annotation):
            raise refusal([{"type": "bool", "msg": "this takes a value, not true or false", "loc": [field]}], name)
    try:
        return schema.model_validate(data)
    except ValidationError as error:
        raise refusal(error.errors(), name) from None


def refusal(errors: Iterable[Mapping[str, Any]], *prefix: str) -> Invalid:
    """Turn pydantic's errors into ours."""
    faults = faults_of(errors, prefix)
    return Invalid("invalid_request", "; ".join(map(str, faults[:3])), faults[:100], total=len(faults))
