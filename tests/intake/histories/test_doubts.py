import pytest

from app.ratings.scales import custom_scale
from tests.support.reading import history, lines, refusal, warnings

ROWS = ["a,2019-02-13,BBB", "a,2020-05-14,BB", "a,2021-08-16,BB", "b,2019-03-15,B", "b,2020-11-20,B"]
PLAIN = history(lines(" / ".join(["id,date,rating", *ROWS])))


def with_column(name, cells):
    return lines(" / ".join([f"id,date,rating,{name}", *map(",".join, zip(ROWS, cells.split(";"), strict=True))]))


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Sector", "Oil;Oil;Oil;Gas;Gas"),
        ("Outlook", "Stable;Negative;Withdrawn;Stable;NR"),
        ("On watch", "N;Y;Y;N;N"),
        ("listed", "0;0;1;1;1"),
        ("family firm", "1;1;1;0;0"),
        ("is_latest", "0;0;1;0;1"),
        ("active", "0;0;1;0;1"),
        ("Exposure", "10500;20300;20300;44000;43000"),
        ("Currency", "EUR;EUR;EUR;USD;USD"),
        ("PD", "0.002;0.01;0.01;0.04;0.04"),
        ("Probability of default", "0.002;0.01;0.01;0.04;0.04"),
        ("Action", "New;Downgrade;Affirmed;New;Affirmed"),
        ("Moody's equivalent", "Baa2;Ba1;Ba3;B2;B1"),
        ("Short-term rating", "B;B;B;C;C"),
        ("Earlier meeting", ";2019-02-13;2020-05-14;;2019-03-15"),
        ("Rating number", "4;5;5;6;6"),
        ("Share class", "A;A;A;B;B"),
        ("Product", "Prepaid;Prepaid;Prepaid;Credit;Credit"),
        ("Loan type", "Long-term;Short-term;Long-term;Long-term;Long-term"),
        ("Town", "St Louis;St Louis;St Louis;Long Beach;Long Beach"),
        ("Comment", "fine;default risk is rising;fine;;"),
        ("loaded_at", "2023-01-14 10:00;2023-02-14 10:00;2023-03-14 10:00;2023-04-14 10:00;2023-05-14 10:00"),
        ("Next review", "2020-02-13;2021-05-14;2022-08-16;2020-03-15;2021-11-20"),
        ("Month end", "2019-02-28;2020-05-31;2021-08-31;2019-03-31;2020-11-30"),
        ("Approved", "2019-02-12;2020-05-14;2021-08-13;2019-03-15;2020-11-19"),
        ("Client since", "2001-01-15;2001-01-15;2001-01-15;2010-06-15;2010-06-15"),
        ("Status as of", "2023-12-31;2023-12-31;2023-12-31;2023-12-31;2023-12-31"),
        ("Year", "2019;2020;2021;2019;2020"),
        ("Days past due", "0;15;45;0;0"),
        ("Stage", "1;2;2;1;1"),
        ("Provider", "S&P;S&P;S&P;Fitch;Fitch"),
        ("Nr", "1;2;3;4;5"),
        ("", "0;1;2;3;4"),
    ],
)
def test_a_harmless_column_passes_without_a_word(name, cells):
    data = with_column(name, cells)
    assert (history(data), warnings(data)) == (PLAIN, [])


@pytest.mark.parametrize(
    ("name", "cells", "words"),
    [
        ("Fitch", "BBB;B;B;B;CCC", 'a second rating: line 3 has "B" beside "BB"'),
        ("Ceased", ";;;;2021-06-15", "a second date"),
        ("Committee", "2018-10-13;2020-01-14;2021-02-16;2019-01-15;2020-07-20", "a second date"),
        ("Contract end", "2022-01-15;2022-01-15;2022-01-15;;", "a second date"),
        ("gone", "0;0;1;0;0", "a flag that changes for good"),
        ("target", "0;0;0;1;1", "does not say what it marks"),
        ("Action", "N;Dn;Susp;N;Affirmed", '"Susp" on line 4'),
        ("Status", "1;1;9;1;1", '"9" on line 4'),
        ("alive", "Y;Y;N;Y;Y", "a flag that changes for good"),
        ("", "0;0;1;0;0", "a flag that changes for good"),
        ("deleted", "0;1;0;0;0", "where=deleted:0"),
        ("Status", "Final;Draft;Final;Final;Final", "where=Status:Final"),
        ("Bucket", "Core;Core;Defaulted;Core;Core", 'changes to "Defaulted" on line 4'),
        ("Bucket", "0;1-30;90+;0;0", '"90+" on line 4'),
        ("Term", "L;S;L;L;L", "where=Term:L"),
        ("DPD", "0;0;120;0;0", '"120" on line 4'),
        ("IFRS 9 stage", "Stage 1;Stage 2;Stage 3;Stage 1;Stage 1", '"Stage 3" on line 4'),
        ("Art", "langfristig;kurzfristig;langfristig;langfristig;langfristig", "where=Art:langfristig"),
        (
            "Basis",
            "Foreign currency;Local currency;Foreign currency;Foreign currency;Foreign currency",
            "where=Basis:F",
        ),
        ("Provider", "S&P;Fitch;Fitch;S&P;S&P", "where=Provider:S&P"),
        ("Source", "S&P;Fitch;S&P;S&P;S&P", "where=Source:S&P"),
    ],
)
def test_a_column_that_could_change_the_histories_is_refused_until_it_is_left_out(name, cells, words):
    data = with_column(name, cells)
    label = name or "column 4"
    assert words in refusal(data)
    assert f"ignore={label}" in refusal(data)
    assert history(data, ignore=[label]) == PLAIN


def test_naming_the_rating_or_the_date_settles_its_rival_but_no_end():
    assert history(with_column("Fitch", "BBB;B;B;B;CCC"), rating="rating") == PLAIN
    rival = with_column("Committee", "2018-10-13;2020-01-14;2021-02-16;2019-01-15;2020-07-20")
    assert history(rival, date="date") == PLAIN
    ceased = with_column("Ceased", ";;;;2021-06-15")
    assert "a second date" in refusal(ceased, date="date")
    assert history(ceased, columns=["end:Ceased"]) == PLAIN + "; b 2021-06-15 NR"


def test_a_column_that_tells_apart_the_ratings_of_one_day_is_a_kind_whatever_it_says():
    data = lines("id,date,rating,book / a,2019-02-13,A,north / a,2019-02-13,B,south / b,2019-02-13,A,north")
    assert "where=book:north" in refusal(data)
    assert history(data, where=["book:south"]) == "a 2019-02-13 B"


def test_small_numbers_are_no_ratings_on_a_scale_of_numbers_unless_their_name_says_so():
    scale = custom_scale(["1", "2", "3", "4"])
    data = "id,date,rating,{}\na,2019-02-13,1,3\na,2020-02-13,2,1\n"
    assert history(data.format("size"), scale) == "a 2019-02-13 1; a 2020-02-13 2"
    assert "a second rating" in refusal(data.format("model grade"), scale)


def test_one_rare_cell_in_a_long_file_is_seen():
    rows = [f"o{n},{year}-12-31,B,Affirmed," for n in range(20_000) for year in (2020, 2021)]
    rows[1235] = rows[1235].replace("Affirmed", "Withdrawn")
    rows[777] += "2021-03-17"
    events = history(lines(" / ".join(["id,date,rating,action,default date", *rows])))
    assert "o617 2021-12-31 NR" in events
    assert "o388 2021-03-17 D" in events


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        ("id,date,rating / a,2020-01-15, / b,2020-01-15,N/A", {}, "2 rows with an empty or N/A rating"),
        ("id,date,rating / a,2020-01-15,Q", {"invalid": "skip"}, '"Q" is not on this scale'),
        ("id,2020,2021 / a,,", {}, "no row has a value"),
        ("year,from,to,count / 2020,D,D,4", {}, "from default"),
    ],
)
def test_a_file_with_rows_that_stores_none_is_an_error(data, options, words):
    assert "nothing to store" in refusal(lines(data), **options)
    assert words in refusal(lines(data), **options)
