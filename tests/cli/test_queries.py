"""The options that `provisions` and `load-model` pass on to their routes."""

from app.cli.arguments import parse_query


def test_repeated_lists_add_up_with_their_flags():
    options = ["where=book:retail", "where=currency:EUR", "units=lgd:percent", "ignore=2020", 'ignore=["a"]', "lgd=0.4"]
    assert parse_query(options, {"units": ["maturity:months"]}) == {
        "where": ["book:retail", "currency:EUR"],
        "units": ["maturity:months", "lgd:percent"],
        "ignore": ["2020", "a"],
        "lgd": 0.4,
    }
