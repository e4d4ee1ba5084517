"""A column may be named in any script or Unicode form, or by a word of the language."""

from unicodedata import normalize

import numpy as np
import pytest
from helpers import build, survey

from facsem import ScriptError

DATA = survey(60).assign(c=np.arange(60) // 4)
NAMES = {
    "Hindi": "\u0906\u092f\u0941",
    "Thai": "\u0e2d\u0e32\u0e22\u0e38",
    "Tamil": "\u0bb5\u0baf\u0ba4\u0bc1",
    "Hebrew with points": "\u05d2\u05bc\u05b4\u05d9\u05dc",
    "Persian with a joiner": "\u0646\u0645\u0631\u0647\u200c\u0647\u0627",
    "Catalan": "col\u00b7legi",
    "German": "Gr\u00f6\u00dfe",
    "Korean": "\ud559\uad50",
    "Japanese": "\u304c\u304f\u308c\u304d",
    "Turkish": "\u0130l\u00e7e",
}
WORDS = ["var", "mean", "exp", "log", "max", "time", "group", "weight", "count", "missing"]
WORDS += ["latent", "sheet", "inf", "in", "or", "n", "lag", "t1"]
# The column to rename, and a model that has it in that part.
PARTS = [
    ("y", "{0} ~ x; var({0}) ~ m"),
    ("y", "{0} ~ x; PARAMETERS: p = {0}.residvar"),
    ("x", "y ~ {0} {0}*m; CENTER: {0}; FILTER: {0} < 1"),
    ("g", "y ~ {0}; {0} ~ x; NOMINAL: {0}"),
    ("c", "y ~ x x.mean[{0}] | x; CLUSTERID: {0}"),
    ("y", "{0} ~ x | x; CLUSTERID: c; RANDOMEFFECT: s = {0} | x[c]"),
]


def shape(model):
    return len(model.design), [(q.kind, q.value.op) for q in model.quantities]


@pytest.fixture(scope="module")
def expected():
    return [shape(build(text.format(column), DATA)) for column, text in PARTS]


def shapes(in_data, in_script, parts=PARTS):
    return [
        shape(build(text.format(in_script), DATA.rename(columns={column: in_data})))
        for column, text in parts
    ]


@pytest.mark.parametrize("language", NAMES)
def test_any_script_and_either_form(language, expected):
    composed, apart = (normalize(form, NAMES[language]) for form in ("NFC", "NFD"))
    assert shapes(composed, apart, PARTS[2:3]) == expected[2:3]
    if language in ("Hindi", "Korean", "Turkish"):
        assert shapes(apart, composed) == expected


@pytest.mark.parametrize("word", WORDS)
def test_a_word_of_the_language(word, expected):
    count = len(PARTS) if word in ("var", "inf", "mean") else 3
    assert shapes(word, word, PARTS[:count]) == expected[:count]


def test_a_range_a_loop_and_a_category_in_another_script():
    stem, label = NAMES["Hindi"], normalize("NFD", NAMES["Korean"])
    data = DATA.rename(columns={"v1": f"{stem}1", "v2": f"{stem}2"})
    data["g"] = data.g.map({1: "a", 2: "b", 3: label})
    model = build(f"{stem}1:{stem}2 ~ x; {{ k in {stem}1 }} : y ~ [k] g.{label}", data, nominal="g")
    assert {f"{stem}1", f"{stem}2", "g"} < model.variables.keys()


def test_marks_that_cannot_be_seen_and_a_superscript():
    data = DATA.rename(columns={"x": "\ufeffx\u200f", "v1": "m\u00b2", "v2": "m2"})
    assert {"\ufeffx\u200f", "m2"} < build("y ~ x m2", data).variables.keys()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y ~ x and", "found 'and'; if a column has that name, rename it"),
        ("y ~ x weight:m", "'weight:' starts the command WEIGHT"),
        ("y ~ x\u20ac", "cannot read '\u20ac'"),
        ("y ~ inf", "unknown variable 'inf'"),
    ],
)
def test_what_cannot_be_a_name(text, message):
    with pytest.raises(ScriptError, match=message):
        build(text, DATA)
