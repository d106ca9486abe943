import pytest

from app.core.errors import Invalid
from app.intake.formats.files import open_table
from app.intake.readers.default_rates import DefaultRateOptions, read_default_rates

PLAIN = {"years": [0.5, 1, 5], "rates": {"BB": [0.25, 0.5, 6], "B": [1.5, 3, 15]}}


def read(text):
    return read_default_rates(open_table(text.encode(), DefaultRateOptions()), DefaultRateOptions()).fields


@pytest.mark.parametrize(
    "text",
    [
        "rating,0.5,1,5\nBB,0.25,0.5,6\nB,1.5,3,15\n",
        "Default study\n\nGrade;6m;Year 1;5 years\r\nBB;0,25;0,5;6\r\nB;1,5;3;15\r\nSource: a study\r\n",
        ",6 months,Y1,5y,\nBB,0.25,0.5,6,\nB,1.5,3,15,\n",
    ],
)
def test_tables_as_people_save_them_read_alike(text):
    assert read(text) == PLAIN


def test_percent_signs_settle_the_unit():
    assert read("rating,1,2\nAAA,0,0.5%\n") == {"years": [1, 2], "rates": {"AAA": [0, 0.005]}, "percent": False}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("rating,1,issuers\nB,3,200\n", '"issuers" is not a horizon'),
        ("rating,1,2\nB,3,\n", "not a number"),
        ("rating,1,2\nB,3,4\nB,3,5\n", "comes twice"),
        ("rating,1,2\nB,3%,4\n", "no percent sign"),
        ("rating\nB\n", "one for each horizon"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(text, cause):
    with pytest.raises(Invalid, match=cause):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "rating,6m (%),1y (%)\nA,0.25,0.5\n",
        "rating,6m bp,1y in percent\nA,25,0.5\n",
        "Cumulative default rates in basis points\n\nrating,0.5,1\nA,25,50\n",
        "Rating / months,6,12\nA,0.25%,0.5%\n",
    ],
)
def test_the_units_of_a_header_are_followed(text):
    assert read(text) == {"years": [0.5, 1], "rates": {"A": [0.0025, 0.005]}, "percent": False}
