import pytest

from app.ratings.scales import BUILT_IN, custom_scale

NOTCHED = BUILT_IN["notched"]


@pytest.mark.parametrize(
    ("grade", "spellings"),
    {
        "BBB+": "bbb+|BBB+ *-|BBB+ /*+|BBB+*|ＢＢＢ＋|BBB+u|BBB+pi|"
        "BBB+ (sf)|(P)Baa1|Baa1u|BBB+/Watch Neg/A-2|BBB (high) (sf)",
        "A-": "A− |A- (neg)|A- Stable|A-/Negative|A-sf|(P)A3 (sf)|A- (Outlook: Positive)|A-u *-",
        "AA": "AA/Stable|AA - Stable|AA, stable|AA/A-1+|AA (EXP)|aa(p)",
        "D": "SD|Default|Dsf",
        "withdrawn": "NR|WR|Withdrawn|not rated",
    }.items(),
)
def test_marks_round_a_rating_are_ignored(grade, spellings):
    assert {text: NOTCHED.label(NOTCHED.read(text)) for text in spellings.split("|")} == dict.fromkeys(
        spellings.split("|"), grade
    )


@pytest.mark.parametrize("text", ["AA-Stable", "A-1", "P-1", "BBB/Ba1", "A (BBB)", "BBBx", "u", "(P)", "A+-"])
def test_what_could_be_another_grade_is_unknown(text):
    assert NOTCHED.read(text) is None


def test_a_bank_s_own_grades_keep_their_letters():
    scale = custom_scale(["3", "3u", "4", "D"])
    assert [scale.read(text) for text in ("3U", "3.0", "4 (neg)", "4u")] == [1, 0, 2, None]
