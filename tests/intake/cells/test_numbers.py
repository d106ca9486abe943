import polars as pl
import pytest

from app.core.errors import Invalid
from app.intake.cells.numbers import read_numbers


@pytest.mark.parametrize(
    ("texts", "separator", "whole", "values"),
    [
        ("1,234|5.5|1,23,456|12,34", ",", False, None),
        ("1,234|5.5|1,23,456|１２|−4.5 %", ",", False, [1234, 5.5, 123456, 12, -0.045]),
        ("1.234|5,5|1 000|1'000,5|1,5e3|x", ";", False, [1234, 5.5, 1000, 1000.5, 1500, None]),
        ("1,234|0,123", "\t", False, [1.234, 0.123]),
        ("1.234|12", ",", False, [1.234, 12]),
        ("1.234|12", ";", False, None),
        ("1,234|12", ",", False, None),
        ("1.000|12", ";", True, [1000, 12]),
        ("1,234", ",", True, [1234]),
        ("1,000|12,000", ";", True, None),
    ],
)
def test_the_decimal_mark_is_decided_over_the_column_or_refused(texts, separator, whole, values):
    arguments = [pl.Series("n", texts.split("|"))], None, separator, ["n"] * whole
    if values is None:
        with pytest.raises(Invalid, match="decimal=comma"):
            read_numbers(*arguments)
    else:
        assert read_numbers(*arguments).values[0].to_list() == values


def test_a_given_mark_settles_it():
    assert [read_numbers([pl.Series(["1,234"])], mark, ";").values[0][0] for mark in ("point", "comma")] == [
        1234,
        1.234,
    ]


def test_a_currency_may_stand_before_or_after_a_number_but_not_a_count():
    texts = pl.Series("n", ["$1,018.40", "-$5", "$ -6", "USD 7", "8 US$", "9usd", "$", "$1$"])
    assert read_numbers([texts], None, ",").values[0].to_list() == [1018.4, -5, -6, 7, 8, 9, None, None]
    assert read_numbers([texts], None, ",", ["n"]).values[0].count() == 0
    assert read_numbers([pl.Series(["1.234,5 €", "EUR 2"])], None, ";").values[0].to_list() == [1234.5, 2]


def test_two_currencies_are_refused():
    with pytest.raises(Invalid, match="mix the currencies"):
        read_numbers([pl.Series(["£1", "2 EUR"])], None, ",")
