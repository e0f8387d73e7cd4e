from dataclasses import astuple

import numpy as np
import pytest

from bids_mva.errors import DataError
from bids_mva.inputs.matrices import read_matrix
from bids_mva.inputs.people import read_people
from bids_mva.inputs.tables import read_table

CLEAN = "onset\tduration\ttrial_type\n0.5\t12.250\tgröße\n1250.0\tn/a\tNA\n"
SAVED_AS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.encode("utf-16"),
    "utf16 without bom": CLEAN.encode("utf-16-le"),
    "latin1": CLEAN.encode("latin-1"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "commas": CLEAN.replace("\t", ",").encode(),
    "spaces": CLEAN.replace("\t", "  ").encode(),
    "semicolons and decimal commas": CLEAN.replace("\t", ";").replace(".", ",").encode(),
    "decimal commas": CLEAN.replace(".", ",").encode(),
    "sep line": ("sep=;\n" + CLEAN.replace("\t", ";")).encode(),
    "quoted": ('"' + CLEAN.strip().replace("\t", '","').replace("\n", '"\n"') + '"').encode(),
    "empty rows": CLEAN.replace("\n", "\n\t\t\n\n").encode(),
    "empty columns": CLEAN.replace("\n", "\t\t\n").encode(),
    "padded": CLEAN.replace("\t", " \t ").encode(),
    "header case": CLEAN.replace("onset", "Onset").replace("trial_type", "Trial Type").encode(),
    "title": ("Run 1, exported\t\t\n\n" + CLEAN).encode(),
    "decomposed": CLEAN.replace("ö", "o\u0308").encode(),
}


def saved(tmp_path, content):
    path = tmp_path / "table.tsv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("way", SAVED_AS)
def test_every_way_of_saving_gives_the_clean_table(tmp_path, way):
    table = read_table(saved(tmp_path, SAVED_AS[way]), ["onset", "duration"])
    np.testing.assert_equal(table.numbers("onset"), [0.5, 1250])
    np.testing.assert_equal(table.numbers("duration"), [12.25, np.nan])
    assert table.text("trial_type") == ["größe", "NA"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("onset\tx\n1,250\t3\n", "'1,250'.*thousands"),
        ("onset\tx\n1,5\t2.5\n", "'1,5'"),
        ("onset\tx\n12 s\t3\n", "line 2: '12 s'"),
        ("onset\tx\ninf\t3\n", "'inf'"),
        ("onset,x\n1,5,3\n", "3 cells under a header of 2"),
        ("onset\tx\n1\n", "1 cells"),
        ("onset\tx\n1\t2\nonset\tx\n", "repeats the header"),
        ("onset\tonset\n1\t2\n", "several columns"),
        ('onset\tx\n1\t"open\n2\t3\n', "quotation"),
        (b"PK\x03\x04", "workbook"),
        ("", "empty"),
        ("onset\n" + "1\n" * 200_001, "the limit is 200,000"),
    ],
    ids=lambda value: repr(value[:24]),
)
def test_what_is_ambiguous_or_broken_names_its_cause(tmp_path, content, cause):
    with pytest.raises(DataError, match=cause):
        read_table(saved(tmp_path, content), ["onset"]).numbers("onset")


def test_participants_are_text_with_or_without_the_prefix(tmp_path):
    path = saved(tmp_path, 'Participant_ID;group;age\n01;None;NA\nsub-02;"a;b";07\n')
    people = read_people(path)
    assert people["sub-01"]["group"] == "None" and "age" not in people["sub-01"]
    assert (people["sub-02"]["group"], people["sub-02"]["age"]) == ("a;b", "07")


def test_a_participant_with_two_rows_is_refused(tmp_path):
    with pytest.raises(DataError, match="line 3: sub-01 has a second"):
        read_people(saved(tmp_path, "participant_id\tgroup\nsub-01\ta\n01\tb\n"))


@pytest.mark.parametrize(
    "content",
    ["a\tb\n0\t1\n2\t0\n", "\ta\tb\nb\t2\t0\na\t0\t1\n", "Distances\nname;a;b\na;0;1,0\nb;2;0\n"],
)
def test_matrix_rows_follow_the_header_or_their_names(tmp_path, content):
    names, matrix = astuple(read_matrix(saved(tmp_path, content)))
    assert names == ("a", "b") and matrix.tolist() == [[0, 1], [2, 0]]


@pytest.mark.parametrize("content", ["a\tb\n0\t1\n", "a\ta\n0\t1\n1\t0\n"])
def test_a_matrix_without_a_row_or_distinct_names_is_refused(tmp_path, content):
    with pytest.raises(DataError):
        read_matrix(saved(tmp_path, content))
