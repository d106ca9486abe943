import bz2
import gzip
import lzma
from datetime import date

import polars as pl
import pyreadstat
import pytest

from app.core.errors import Invalid
from app.intake.formats.files import open_table
from app.intake.readers.events import EventOptions
from tests.intake.readers.test_events import read, rows

DAYS = [date(2018, 4, 30), date(2019, 11, 30)]
SINCE_1960 = [(day - date(1960, 1, 1)).days for day in DAYS]
WRITERS = {"xpt": pyreadstat.write_xport, "dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav}
READ = [("17", DAYS[0], "BB", 4), ("17", DAYS[1], "D", 7)]
RDS = b"X\n\0\0\0\x03\0\x04\x03\x01\0\x03\x05\0\0\0\0\x05UTF-8\0\0\x03\x13"


@pytest.fixture
def saved(tmp_path):
    def save(kind, columns=(), **options):
        frame = pl.DataFrame({"obligor": [17.0, 17.0], "date": DAYS, "rating": ["BB", "D"]} | dict(columns))
        WRITERS[kind](frame, str(tmp_path / "table"), **options)
        return (tmp_path / "table").read_bytes()

    return save


@pytest.mark.parametrize("kind", WRITERS)
def test_a_data_set_is_read_plain_and_packed_and_refused_when_cut_short(saved, kind):
    events = read(saved(kind))
    assert (rows(events), events.reading.format) == (READ, kind)
    assert rows(read(gzip.compress(saved(kind)))) == READ
    with pytest.raises(Invalid, match=f"the {kind} file is damaged.*export it"):
        read(saved(kind)[:150])


@pytest.mark.parametrize(
    ("kind", "shown_as", "numbers"),
    [
        ("xpt", "DDMMYYP10.", SINCE_1960),
        ("xpt", "DATETIME20.", [days * 86_400 for days in SINCE_1960]),
        ("xpt", "BEST12.", [days * 86_400 for days in SINCE_1960]),
        ("dta", "%tdCCYY-NN-DD", SINCE_1960),
        ("dta", "%tc", [days * 86_400_000 for days in SINCE_1960]),
        ("dta", "%tm", [58 * 12 + 3, 59 * 12 + 10]),
    ],
)
def test_times_are_read_by_their_format(saved, kind, shown_as, numbers):
    assert rows(read(saved(kind, {"date": list(map(float, numbers))}, variable_format={"date": shown_as}))) == READ


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_labels_stand_in_place_of_their_codes(saved, kind):
    assert rows(read(saved(kind, {"rating": [1, 2]}, variable_value_labels={"rating": {1: "BB", 2: "D"}}))) == READ


def test_numbers_text_and_missing_values(saved):
    data = saved("dta", {"obligor": ["Côte", ""], "date": [0.45, None], "rating": [12345678901.0, 1e-7]})
    assert open_table(data, EventOptions()).frame.rows() == [(1, "Côte", "0.45", "12345678901"), (2, "", "", "1e-7")]


def test_a_damaged_sas_data_set_is_named():
    with pytest.raises(Invalid, match=r"sas7bdat file is damaged.*PROC EXPORT"):
        read(bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011") + bytes(500))


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize(("data", "name"), [(RDS, "rds"), (b"RDX3\n" + RDS, "RData"), (b"A\n3\n262913\n", "rds")])
def test_r_s_files_are_refused_with_how_to_export_them(pack, data, name):
    with pytest.raises(Invalid, match=rf"an R .*{name}.*write\.csv"):
        read(pack(data))


def test_other_packings_are_named():
    with pytest.raises(Invalid, match="packed with xz"):
        read(lzma.compress(b"obligor,date,rating"))
