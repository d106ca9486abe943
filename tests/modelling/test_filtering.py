import numpy as np
import pytest

from app.core.errors import Conflict
from app.modelling.filtering import FilterPosition, fold
from tests.support.models import EXAMPLES, POPULATION, build


def test_a_checkpoint_in_a_newer_format_is_refused():
    model = build(EXAMPLES["regime"])
    stored = fold(model, model.simulate(POPULATION, 3, np.random.default_rng(0))).encode(model)
    assert FilterPosition.decode(model, stored).encode(model) == stored
    with pytest.raises(Conflict, match="format 2, and this release reads 1; upgrade"):
        FilterPosition.decode(model, stored | {"format": 2})
