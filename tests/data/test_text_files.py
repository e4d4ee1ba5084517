import numpy as np
import pytest
from data_files import opened
from hypothesis import given, settings
from hypothesis import strategies as st

from facsem import DataError, FacsemError
from facsem.data.sources import open_dataset

EXPECTED = [[1.5, np.nan, 3], [4, 5, np.nan]]


def read(folder, content, names=None, missing="999"):
    path = folder / "data.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    dataset = open_dataset(path, names, missing)
    return np.transpose([dataset.coded(dataset.find(name)).values for name in "abc"])


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("1.5 999 3\n4 5 999.000\n", "abc"),
        ("  1.5\t999   3 \r\n\r\n4\t\t5 NA\r\n", "abc"),
        ("\ufeff1.5,,3\n4, 5,999", "abc"),
        ('"a","B","c"\n1.5,NA,3\n4,5,\n', None),
        ("a b c\n1.5 999 3\n4 5 999\n", "abc"),
        ("a\tb\tc\n1.5\t\t3\n4\t5\t\n", None),
        ("a;b;c\n1,5;;3\n4;5;999\n", None),
        ("a,b,c,note\n1.5,,3,caf\u00e9\n4,5,,\n".encode("cp1252"), None),
        ("a,b,c\n1.5,,3\n4,5,\n".encode("utf-16"), None),
        ("a,b,c\r1.5,,3\r4,5,\r", None),
        ("a,b,c\n1.5,,3\n4,5,\n".encode("utf-16-be"), None),
        ("Wave 1; all sites\n\na,b,c\n1.5,,3\n4,5,\n", None),
        ("Wave 1,,\nSaved:,2024-01-05,\n,,\na,b,c\n1.5,,3\n4,5,\n,,\n", None),
        ("Before,,After\na,b,c\n1.5,,3\n4,5,\n", None),
        ("My data\nA B C\n1.5 999 3\n4 5 999\n", "abc"),
        ("sep=;\na;b;c\n1,5;;3\n4;5;999,0\n", None),
        ("a|b|c\n1.5||3\n4|5|#N/A\n", None),
        ("1.5,,3,\n4,5,,\n", "abc"),
        ("a,b,c\n1.5,,3,\n4,5,NaN,\n", None),
        ("1,5 999 3\n4,0 5 999\n", "abc"),
        ('a,b,c\n"1,5",,3\n\uff14,5,\n', None),
        ("my note\ta\tb\tc\nx y\t1.5\tNA\t3\nx z\t4\t5\tNA\n", None),
        ('a,b,c,note\n1.5,,3,"two\nlines; ""quoted"""\n4,5,,5" tall\n', None),
        ("```csv\na,b,c\n1.5,,3\n4,5,\n```\n", None),
    ],
)
def test_forms_of_one_table(tmp_path, content, names):
    np.testing.assert_array_equal(read(tmp_path, content, names and list(names)), EXPECTED)


def test_a_token_as_the_missing_code(tmp_path):
    np.testing.assert_array_equal(read(tmp_path, "1.5 . 3\n4 5 .", list("abc"), "."), EXPECTED)


@pytest.mark.parametrize(
    ("content", "names", "message"),
    [
        ("", None, "empty"),
        ("a,b,c\n", None, "no rows"),
        ("1 2 3\n4 5 6\n", None, "numbers, not names"),
        ("1 2\n", "abc", "line 1: it has 2 fields, but VARIABLES lists 3"),
        ("a,b,c\n1,2,3\n\n4,5,6,7\n", None, "line 4: it has 4 fields, but there are 3"),
        ("a,b,c\n1,2,3\n2,2,3\n3,2,3\n?,5,6\n", None, r"'\?' in row 4"),
        ("a,b,c\ninf,2,3\n", None, "infinite"),
        ("a,A,b,c\n1,2,3,4\n", None, "could mean any"),
        (b"PK\x03\x04\x00\x00\xff\x01", None, "not plain text"),
        ("a;b;c\n1,5;1;1\n2,5;1;1\nn/a;1;1\n", None, "but also 'n/a' in row 3"),
        ("a,b,c\n-,-,\n1,2,3\n4,5,6\n", None, "delete that row if it holds units"),
        ("a,b,c\n1,2,x\0\n", None, "NUL bytes"),
        ("<html><table>", None, "a web page"),
        ("a,b\n1,2,3\n4,5,6\n", None, "line 2: it has 3 fields, but there are 2"),
        ("1 2 3\n4 5\n6 7 8\n", "abc", "line 2: it has 2 fields, but VARIABLES lists 3"),
        ("a,b,c\n1,2,3\nWave two\n4,5,6\n", None, "line 3: .*delete titles and notes"),
        ("a,b,c\nkg,cm,\n1,2,3\n4,5,6\n", None, "line 2: it holds kg, cm, .*a second header"),
        ("b,a,c\n1,2,3\n4,5,6\n", "abc", "a header that differs from VARIABLES"),
        ('a,b,c\n1,2,"x\n4,5,6\n', None, "line 2: a quote is never closed"),
    ],
)
def test_faults(tmp_path, content, names, message):
    with pytest.raises(DataError, match=message):
        read(tmp_path, content, names and list(names))


def test_identifiers_and_lists_stay_as_they_are(tmp_path):
    frame = opened(tmp_path, b'a,b,c,d\n007,12345678901234567891,"1,2",0.5\n010,,"2,3",1\n').frame
    assert frame.loc[1].tolist() == ["007", "12345678901234567891", "1,2", 0.5]
    choices = opened(tmp_path, b"a;b\n1,2;1\n2,3;1\n1,2,3;1\n").frame.a
    assert choices.tolist() == ["1,2", "2,3", "1,2,3"]


def test_a_guessed_encoding_is_told(tmp_path):
    mixed = opened(tmp_path, "a,b\ncaf\xe9,1\n".encode() + "caf\xe9,2\n".encode("cp1252"))
    assert (mixed.frame.a.tolist(), mixed.warnings) == (["caf\xe9"] * 2, ())
    assert "Windows-1252" in mixed.notes[0]
    foreign = opened(tmp_path, "a,b\n\u043d\u0435\u0442,1\n".encode("cp1251"))
    assert "save the file as UTF-8" in foreign.warnings[0]


def test_accents_match_in_either_unicode_form(tmp_path):
    dataset = opened(tmp_path, "e\u0301tat,b\ncaf\xe9,1\ncafe\u0301,2\ntea,3\n".encode())
    assert dataset.coded(dataset.find("\xc9tat")).values.tolist() == [0, 0, 1]


def test_a_path_in_another_case_gets_a_hint(tmp_path):
    (tmp_path / "data.csv").touch()
    with pytest.raises(DataError, match=r"did you mean 'data\.csv'"):
        open_dataset(tmp_path / "Data1.CSV", None, None)


PIECES = [*'012.a,,;|\t -\n\n"', "NA", "\x00", "\xe9", "Total", "true", "9" * 400, "sep=;\n"]
TABLES = st.lists(st.lists(st.sampled_from(PIECES), min_size=2, max_size=2).map(",".join))


@settings(max_examples=300)
@given(
    st.binary(max_size=40)
    | st.lists(st.sampled_from(PIECES), max_size=30).map("".join).map(str.encode)
    | TABLES.map(lambda lines: "\n".join(["a,b", *lines]).encode()),
    st.sampled_from([None, ["a"], ["a", "b"]]),
)
def test_any_small_file_is_read_or_refused(tmp_path_factory, content, names):
    path = tmp_path_factory.getbasetemp() / "any.txt"
    path.write_bytes(content)
    try:
        dataset = open_dataset(path, names, "1")
        for name in dataset.names:
            assert dataset.coded(dataset.find(name)).values.shape == (len(dataset),)
    except FacsemError as fault:
        assert str(fault)
