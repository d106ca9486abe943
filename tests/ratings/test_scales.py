import pytest

from app.core.errors import Invalid
from app.ratings.scales import BUILT_IN, WITHDRAWN, custom_scale


@pytest.mark.parametrize(
    ("symbol", "letter", "notched"),
    [
        ("Aaa", "AAA", "AAA"),
        ("Baa2", "BBB", "BBB"),
        ("Ba1", "BB", "BB+"),
        ("BBB (high)", "BBB", "BBB+"),
        ("AA(low)", "AA", "AA-"),
        ("bb−", "BB", "BB-"),
        ("Caa3", "CCC", "CCC-"),
        ("Ca", "CCC", "CC"),
        ("C", "CCC", "C"),
        ("SD", "D", "D"),
        ("DDD", "D", "D"),
        ("WR", "withdrawn", "withdrawn"),
    ],
)
def test_agency_spellings(symbol, letter, notched):
    assert [scale.label(scale.read(symbol)) for scale in BUILT_IN.values()] == [letter, notched]


def test_sizes():
    assert [scale.size for scale in BUILT_IN.values()] == [8, 22]


def test_own_names_win_and_aliases_merge():
    scale = custom_scale(["A", "WD", "SD", "D"], {"A2": "A", "gone": "NR"})
    assert [scale.read(symbol) for symbol in ("wd", "SD", "RD", "NR", "a2", "gone", "A1")] == [
        1,
        2,
        3,
        -1,
        0,
        WITHDRAWN,
        None,
    ]


@pytest.mark.parametrize(
    ("grades", "aliases"), [(["D"], {}), (["a", "A", "D"], {}), (["A", "D"], {"x": "B"}), (["A", "B", "D"], {"b": "A"})]
)
def test_bad_scales_are_refused(grades, aliases):
    with pytest.raises(Invalid):
        custom_scale(grades, aliases)
