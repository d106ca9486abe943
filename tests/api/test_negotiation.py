import pytest

CSV, JSON = "text/csv", "application/json"


@pytest.fixture(scope="module")
def p(api):
    return api.portfolio()


def served(p, *accepts):
    response = p.raw("GET", "/batches", headers=[("Accept", accept) for accept in accepts])
    assert response.status_code == 200
    return response.headers["content-type"].partition(";")[0]


@pytest.mark.parametrize(
    ("accept", "expected"),
    [
        ("text/csv;q=0.1, */*", JSON),
        ("text/*", CSV),
        ("text/*, text/csv;q=0", JSON),
        ("text/csv;q=0.5, application/*", JSON),
        ("application/json;q=0.2, */*;q=0.3", CSV),
        ("application/json;q=0, */*", CSV),
        ("text/*;q=0.9, */*;q=0.8", CSV),
        ("text/csv;q=.5, application/json;q=0.4", CSV),
        ("text/csv;q=0.5;x=1, application/json;q=0.5", JSON),
        ('text/plain;note="a, text/csv, b"', JSON),
        ("TEXT/CSV;\tQ=0.1, application/json;q=0.2", JSON),
        ("*/*", JSON),
        ("text/csv, application/json", JSON),
        ("text/csv, */*", CSV),
        ("text/csv; charset=utf-8", CSV),
        ("text/csv;q=high", CSV),
        ("text/html, */*;q=0.8", JSON),
        ("image/png", JSON),
        ("*/*;q=0", JSON),
        ("", JSON),
    ],
)
def test_the_most_specific_range_gives_each_type_its_quality(p, accept, expected):
    assert served(p, accept) == expected


def test_several_accept_headers_are_one_list_also_for_answers_from_memory(p):
    assert served(p, "application/json;q=0.1", "*/*") == CSV
    assert served(p, "*/*") == JSON
