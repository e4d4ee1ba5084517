"""Scripts as Windows and word processors save them."""

import zipfile

import pytest
from helpers import survey

from facsem import Model, ScriptError

SCRIPT = """# Caf\xe9 study
DATA: "my files/data.csv";
FILTER: x >= -2;
LATENT: f;
MODEL: f -> v1:v3; # the factor
  caf\xe9 ~ x@-0.5 x*m;
"""


@pytest.fixture
def understood(tmp_path):
    (tmp_path / "my files").mkdir()
    data = survey(40).rename(columns={"y": "caf\xe9"})
    for name in ("data.csv", "wave \u2013 Jo\u2019s.csv"):
        data.to_csv(tmp_path / "my files" / name, index=False)

    def read(content):
        (path := tmp_path / "model.imp").write_bytes(content)
        return str(Model.from_script(path))

    return read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_encodings(understood, encoding):
    saved = SCRIPT.replace("\n", "\r\n").encode(encoding)
    assert understood(saved) == understood(SCRIPT.encode())


@pytest.mark.parametrize(
    "changes",
    [
        {'"my': "\u201cmy", 'csv"': "csv\u201d", "@-": "@\u2013", "= -": "= \u2014"},
        {"->": "\u2192", ">=": "\u2265", "*": "\xd7", " x": "\xa0x", "MODEL": "MO\xadDEL"},
        {";": "\uff1b", ":": "\uff1a", "#": "\uff03", "\xe9": "e\u0301"},
        {"\n": "\v"},
        {"\n": "\u2028"},
        {"/data": "\\wave \u2013 Jo\u2019s"},
    ],
)
def test_characters(understood, changes):
    text = SCRIPT
    for plain, typed in changes.items():
        text = text.replace(plain, typed)
    assert understood(text.encode()) == understood(SCRIPT.encode())


def test_the_caret_stays_under_the_fault(understood):
    with pytest.raises(ScriptError) as caught:
        understood("# note\nMODEL: f \u2192 a $;".encode())
    _, line, carets = str(caught.value).splitlines()
    assert line[carets.index("^")] == "$"


def test_documents_are_refused_by_kind(understood, tmp_path):
    with zipfile.ZipFile(tmp_path / "model.docx", "w") as archive:
        archive.writestr("word/document.xml", SCRIPT)
    with pytest.raises(ScriptError, match=r"is a Word .*save it as plain text"):
        Model.from_script(tmp_path / "model.docx")
    with pytest.raises(ScriptError, match=r"is a Rich Text .*save it as plain text"):
        understood(rb"{\rtf1\ansi MODEL: y ~ x;}")
