"""The fields that describe a hidden state. Each family declares its own, and answers hold only those."""

from typing import TYPE_CHECKING

from pydantic import create_model

from app.core.schema import Strict, absent
from app.families.registry import families
from app.modelling.capabilities import DescribesState

if TYPE_CHECKING:  # A type checker cannot follow bases that are found at run time.

    class _FamilyFields(Strict): ...

else:
    _declared = [family.summary_type for family in families().values() if issubclass(family, DescribesState)]
    _FamilyFields = create_model("_FamilyFields", __base__=tuple(dict.fromkeys(_declared)))


class _Share(Strict):
    family: str
    weight: float


class MemberSummary(_FamilyFields, _Share):
    pass


class Summary(_FamilyFields):
    members: list[MemberSummary] | None = absent()
    """Of an ensemble."""
