import numpy as np
import pytest
from hypothesis import given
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
    ],
)
def test_faults(tmp_path, content, names, message):
    with pytest.raises(DataError, match=message):
        read(tmp_path, content, names and list(names))


@given(
    st.lists(st.sampled_from([*'12.a,,;\t \n\n"', "NA", "\x00", "\xe9"]), max_size=30).map("".join)
)
def test_any_small_file_is_read_or_refused(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "any.txt"
    path.write_text(text, encoding="utf-8")
    try:
        dataset = open_dataset(path, None, "1")
        for name in dataset.names:
            assert dataset.coded(dataset.find(name)).values.shape == (len(dataset),)
    except FacsemError as fault:
        assert str(fault)
