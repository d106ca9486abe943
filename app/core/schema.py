"""The base of every request and answer, and the validation of what users send as JSON."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, ValidationError

from app.core.errors import Fault, Invalid

Json = dict[str, Any]
ID_PATTERN = r"^[A-Za-z0-9._-]{1,64}$"
Id = Annotated[str, StringConstraints(pattern=ID_PATTERN)]
Label = Annotated[str, StringConstraints(pattern=r"^[^\x00-\x1f]+$", max_length=200)]
Schema = TypeVar("Schema", bound=BaseModel)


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
    faults = [_fault(error, prefix) for error in errors]
    return Invalid("invalid_request", "; ".join(map(str, faults[:3])), faults[:100], total=len(faults))


def _fault(error: Mapping[str, Any], prefix: tuple[str, ...]) -> Fault:
    message = "unknown name" if error["type"] == "extra_forbidden" else error["msg"].removeprefix("Value error, ")
    # pydantic names each branch of a union in the location, as in "literal['all']".
    location = [_printable(part) for part in (*prefix, *error["loc"]) if part != "" and "[" not in str(part)]
    value = _printable(error["input"]) if isinstance(error.get("input"), str | int | float) else None
    return Fault(message, column=".".join(location), value=value)


def _printable(value: object) -> str:
    return str(value)[:100].encode(errors="replace").decode()
