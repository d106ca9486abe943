import numpy as np
import pytest

from app.families.registry import families
from app.modelling.explanations import Explains, explanation_of
from app.ratings.periods import Period
from tests.support.histories import SCALE
from tests.support.models import CALM, EXAMPLES, LINKS, STRESSED, build, factor_model, following, market_model, numbers

FULL = {"persistence": None, "correlation": None, "autoregression": [[0.5, 0.1], [0.0, 0.6]]}
TWO_FACTORS = factor_model("two_factor_probit")
MODELS = EXAMPLES | {
    **{f"{link} with series": following("index", link) for link in ("logit", "z_shift", "default_probit")},
    "market_factor with an index": market_model(),
    "full autoregression": TWO_FACTORS
    | {"parameters": TWO_FACTORS["parameters"] | FULL | {"noise_covariance": [[0.7, 0.2], [0.2, 0.5]]}},
}


def tables_of(explanation):
    return [*explanation.parameters, *(table for _, member in explanation.members for table in tables_of(member))]


def test_every_family_explains_itself():
    assert [name for name, family in families().items() if not issubclass(family, Explains)] == []


@pytest.mark.parametrize("name", MODELS)
def test_each_parameter_stands_in_a_table_whose_labels_fit_it(name):
    model = build(MODELS[name])
    tables = tables_of(explanation_of(model))
    for table in tables:
        assert np.array(table.values, float).shape == (len(table.rows), len(table.columns)), table.title
    shown = {value for table in tables for row in table.values for value in row}
    # Whole numbers are sizes, unscaled weights and the rows of default, which the tables leave to the words.
    assert {number for number in numbers(model.parameters) if number != round(number)} - shown == set()


def test_regimes_are_named_by_what_they_do_and_not_by_their_order():
    body = EXAMPLES["regime"] | {"parameters": EXAMPLES["regime"]["parameters"] | {"matrices": [STRESSED, CALM]}}
    *_, stressed, calm = explanation_of(build(body)).parameters
    assert stressed.title.endswith("regime 0 (most stressed)")
    assert calm.title.endswith("regime 1 (calmest)")
    assert calm.values[calm.rows.index("weak")][calm.columns.index("D")] == pytest.approx(CALM[2][3])


def test_a_threshold_is_labelled_by_the_grades_that_it_bounds():
    *_, thresholds = explanation_of(build(factor_model("z_shift"))).parameters
    assert thresholds.columns == ["fair or worse", "weak or worse", "D"]
    assert thresholds.values == LINKS["z_shift"]["thresholds"]


def test_a_family_that_does_not_explain_itself_has_its_numbers_listed():
    class Silent:
        name, scale, period = "silent", SCALE, Period.MONTH
        parameters = {"matrices": [CALM], "speed": 0.5, "by": {"weights": [0.25, 0.75], "link": "x"}, "ordered": True}  # noqa: RUF012

    matrix, speed, weights = explanation_of(Silent()).parameters
    assert (matrix.title, matrix.columns, matrix.values) == ("matrices, 1", SCALE.grades, CALM)
    assert (speed.rows, speed.values) == (["speed"], [(0.5,)])
    assert (weights.title, weights.rows) == ("by, weights", ["entry 1", "entry 2"])
