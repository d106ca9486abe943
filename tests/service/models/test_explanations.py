"""A version's labelled parameters."""

import pytest

from tests.support.api import GRADES
from tests.support.models import EXAMPLES


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_table_has_a_label_for_each_row_and_column(api, name):
    model = api.portfolio().model(EXAMPLES[name])
    answer = model.get(explain=True)
    explanation = answer.pop("explanation")
    assert answer == model.get()
    for part in (explanation, *explanation["members"]):
        assert part["method"] and part["parameters"]
        for table in part["parameters"]:
            assert [len(row) for row in table["values"]] == [len(table["columns"])] * len(table["rows"])


def test_the_tables_hold_the_parameters_and_the_answer_can_be_put_back(api):
    model = api.portfolio().model(EXAMPLES["ttc"])
    answer = model.get(explain=True)
    [table] = answer["explanation"]["parameters"]
    assert (table["rows"], table["columns"], table["unit"]) == (GRADES[:-1], GRADES, "probability")
    assert table["values"] == answer["parameters"]["matrix"][:-1]
    assert model.put("", answer)["version"] == 2
