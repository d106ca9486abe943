import json
from datetime import date

import pytest

from app.core.errors import Invalid
from app.intake.formats import delimited
from app.intake.formats.files import open_table
from app.intake.readers.events import EventOptions, read_events
from app.ratings.periods import to_date
from app.ratings.scales import BUILT_IN

HEADER = "obligor,date,rating\n"
PLAIN = HEADER + "007,2020-02-13,BBB\nSociété,2020-03-01,Ba1\n"
READ = [("007", date(2020, 2, 13), "BBB", 3), ("Société", date(2020, 3, 1), "Ba1", 4)]


def read(data, **options):
    chosen = EventOptions(**options)
    table = open_table(data if isinstance(data, bytes) else data.encode(), chosen)
    return read_events(table, BUILT_IN["letter"], chosen, date(2024, 1, 1))


def rows(events):
    return [(who, to_date(day), rating, grade) for who, day, rating, grade in events.frame.iter_rows()]


def refusal(data, **options):
    with pytest.raises(Invalid) as caught:
        read(data, **options)
    return caught.value


@pytest.mark.parametrize(
    "data",
    [
        PLAIN.replace(",", ";"),
        PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        PLAIN.replace("\n", "\r").encode("cp1252"),
        PLAIN.encode("utf-8-sig"),
        "Export of 2020\n\nRATING | Issuer | note | Date\nBa1 | Société | | 01/03/2020\n\nBBB | 007 | x | 13/02/2020",
        HEADER + '"007","Feb 13, 2020",BBB\nSociété,1 March 2020,Ba1\n',
        HEADER + "007,02/13/2020 23:59,BBB\nSociété,3/1/2020 0:00,Ba1\n",
        HEADER + "007,20200213,BBB\nSociété,2020-03-01T23:30:00-05:00,Ba1\n",
        json.dumps(
            {"events": [dict(zip(("Obligor", "DATE", "rating"), row, strict=False)) for row in READ]}, default=str
        ),
    ],
)
def test_the_same_rows_however_they_were_saved(data):
    assert rows(read(data)) == READ


def test_ambiguous_dates_are_refused_until_a_format_is_given():
    data = HEADER + "a,01/02/2020,A\n"
    assert "date_format" in refusal(data).detail
    assert rows(read(data, date_format="DD/MM/YYYY"))[0][1] == date(2020, 2, 1)
    assert rows(read(data, date_format="%m/%d/%Y"))[0][1] == date(2020, 1, 2)
    assert refusal(HEADER + "a,13/02/2020,A\nb,02/13/2020,A\n", invalid="skip").code == "ambiguous_dates"


BAD = (
    HEADER[:-1]
    + ',note\na,2020-01-01,A,"two\nlines"\n\nb,2020-02-30,A,\nc,2024-01-03,A,\nd,2020-01-01,BBX,\n,2020-01-01,A,\n'
)


def test_faults_name_the_lines_of_the_file():
    problem = refusal(BAD)
    faults = [(fault.row, fault.column, fault.value) for fault in problem.faults]
    assert faults == [(5, "date", "2020-02-30"), (6, "date", "2024-01-03"), (7, "rating", "BBX"), (8, "obligor", "")]
    assert 'did you mean "BB"' in problem.faults[2].message


def test_skipping_takes_the_rest_and_lists_the_bad_rows():
    events = read(BAD, invalid="skip")
    assert (events.frame.height, events.skipped, [fault.row for fault in events.faults]) == (1, 4, [5, 6, 7, 8])


def test_faults_are_capped_and_counted():
    problem = refusal(HEADER + "a,never,A\n" * 250)
    assert (len(problem.faults), problem.total) == (100, 250)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ("", "empty"),
        (HEADER + "a,2020-01-01,A\nAcme, Inc,2020-01-01,A\n", "line 3: this row has more cells"),
        (HEADER + 'a,2020-01-01,A\n"b,2020-01-01,A\nc,2020-01-01,A\n', "line 3: a quote"),
        (HEADER + "a\0,2020-01-01,A\n", "NUL"),
        ("issuer,company,date,rating\n", '"issuer" and "company"'),
        ("who,date,rating\n", "obligor=Column"),
        ('{"events": [{"obligor": {}, "date": "", "rating": ""}]}', "text or a number"),
        ('{"events": [], "through": "2020-01-01"}', "query string"),
        (
            '[{"id": 1, "date": "2020-01-01", "rating": "A"}, {"id": 2, "date": "2020-01-01"}]',
            'line 2: the field "rating"',
        ),
        ('[{"id": 12345678901234567890123, "date": "", "rating": ""}]', "too many digits"),
        ("[1", "malformed"),
    ],
)
def test_unreadable_files_name_the_cause(data, words):
    assert words in refusal(data).detail


def test_an_agency_must_be_picked():
    data = HEADER[:-1] + ",Agency\na,2020-01-01,A,S&P\na,2020-01-02,junk,Fitch\nb,2020-01-02,N/A,s&p\n"
    assert 'column "Agency"' in refusal(data).detail
    events = read(data, where=["agency:S&P"])
    assert (events.frame.height, events.skipped, events.notices[0].code) == (1, 1, "no_rating")
    assert "holds S&P, Fitch" in refusal(data, where=["agency:SP"]).detail


@pytest.mark.parametrize(
    ("sent", "same_day", "kept", "repeated", "skipped"),
    [
        ("B A", "worst", "B", 0, 1),
        ("NR CCC", "worst", "NR", 0, 1),
        ("D NR", "worst", "D", 0, 1),
        ("B A", "last", "A", 0, 1),
        ("A B A B", "worst", "B", 2, 1),
        ("A A", "reject", "A", 1, 0),
    ],
)
def test_two_ratings_on_one_day(sent, same_day, kept, repeated, skipped):
    events = read(HEADER + "".join(f"a,2020-01-01,{rating}\n" for rating in sent.split()), same_day=same_day)
    assert (events.frame["rating"].to_list(), events.repeated, events.skipped) == ([kept], repeated, skipped)


def test_two_ratings_on_one_day_can_be_refused():
    assert [fault.row for fault in refusal(HEADER + "a,2020-01-01,A\na,2020-01-01,B\n", same_day="reject").faults] == [
        2,
        3,
    ]


def test_a_guessed_code_page_is_said_and_a_stray_byte_is_refused():
    assert [notice.code for notice in read(PLAIN.encode("cp1252")).notices] == ["encoding_guessed"]
    assert "line 4 is not utf-8" in refusal(PLAIN.encode() + b"b\xff,2020-01-01,A").detail


def test_an_id_that_a_spreadsheet_made_a_decimal():
    assert read(HEADER + "7.0,2020-01-01,A\n7.10,2020-01-01,A").frame["obligor"].to_list() == ["7", "7.10"]


@pytest.mark.parametrize("size", [1, 7, 30, 55])
def test_a_file_read_in_pieces_gives_the_same_rows_and_lines(monkeypatch, size):
    lines = ["note,obligor,date,rating", '"two\n\nlines",a,2020-01-01,A', "", "", "short", " x , b ,2020-01-02,B"]
    data = "\n".join([*lines, ",\ufeffc,2020-01-03,BB,,", "", '"say ""hi""",d,2020-01-04,?', "x,e,2020-01-05,A"])
    whole = read(data, invalid="skip")
    monkeypatch.setattr(delimited, "_PIECE_BYTES", size)
    parts = read(data, invalid="skip")
    assert (rows(parts), parts.faults, parts.notices) == (rows(whole), whole.faults, whole.notices)
    assert ([row[0] for row in rows(parts)], [fault.row for fault in parts.faults]) == (list("abce"), [11])
    assert "line 13: this row has more cells" in refusal(data + "\nx,f,2020-01-05,A,more").detail
