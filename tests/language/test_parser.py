import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from facsem import FacsemError, ScriptError
from facsem.language import syntax
from facsem.language.commands import READERS, parse, split_commands
from facsem.language.keywords import override
from facsem.language.syntax import spell


def parsed(text):
    return parse(split_commands(text, "test.imp"))


def terms(listed):
    return " ".join(
        spell(t.value) + (f"@{spell(t.modifier)}" if t.modifier else "") for t in listed
    )


def shown(statement):
    match statement:
        case syntax.Regression():
            random = f" | {terms(statement.random)}" if statement.random else ""
            return f"{spell(statement.outcome)} ~ {terms(statement.terms)}{random}"
        case syntax.Loadings():
            return f"{terms(statement.sources)} -> {terms(statement.targets)}"
        case syntax.Covariance():
            right = syntax.Term(statement.right, statement.modifier)
            return f"{statement.left.word} ~~ {terms([right])}"
        case syntax.Thresholds():
            return f"{statement.variable.word} | {terms(statement.terms)}"
    return f"{statement.name.word} = {spell(statement.value)}"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("y ~ a b;;", "y ~ a b"),
        ("y ~ a # b;\n c", "y ~ a c"),
        ("p q r ~ x", "p ~ q r x; q ~ r x; r ~ x"),
        ("{ p q } ~ x", "p ~ x; q ~ x"),
        ("y ~ q08_w:q10_w", "y ~ q08_w q09_w q10_w"),
        ("y ~ t2_1:t2_3@b", "y ~ t2_1@b t2_2@b t2_3@b"),
        ("y ~ a1:a2@b1:b2", "y ~ a1@b1 a2@b2"),
        ("f -> yjt(a1:a2)@l", "f -> yjt(a1)@l yjt(a2)@l"),
        ("y ~ a1:+:a4", "y ~ a1:+:a4"),
        ("y ~ x (x^2) a*t^2@b", "y ~ x x^2 a*t^2@b"),
        ("y ~ x@-3 z@sqrt(2) (t > 0)*u", "y ~ x@-3 z@sqrt(2) (t>0)*u"),
        ("a b <-> c", "a ~~ c; b ~~ c"),
        ("a1:a2@v", "a1 ~~ a1@v; a2 ~~ a2@v"),
        ("y ~ a | 1@0 a", "y ~ a | 1@0 a"),
        ("y1:y2 | t1@0 t2", "y1 | t1@0 t2; y2 | t1@0 t2"),
        ("d = a - b + c - (e - f)", "d = a-b+c-(e-f)"),
        ("d = -a^2 * -2", "d = -a^2*-2"),
        ("d = a^b^c + (a^b)^c", "d = a^(b^c)+(a^b)^c"),
        ("d = a < 1 and b == 2 or c", "d = a<1 and b==2 or c"),
        ("{ i in 2:3 } : y[i] ~ y[i-1]@b[i] s@[i-1]", "y2 ~ y1@b2 s@1; y3 ~ y2@b3 s@2"),
        ("{ s in p q, i in 1:1 } : d[s][i] = [s][i]", "dp1 = p1; dq1 = q1"),
        ("dropout.model: 1: a1:a2 ~ x", "a1 ~ a2 x; a2 ~ x"),
        ("y \u223c dropout\u00a0x", "y ~ dropout x"),
    ],
)
def test_model_statements(text, expected):
    assert "; ".join(map(shown, parsed(f"MODEL: {text}").model)) == expected


def test_commands_in_any_case_order_and_spelling():
    script = parsed(
        "\ufeff#! word\r\nmodel: y ~ x; ordinal: a; ITER: 10; Ordinal: b1:b2;\r\n"
        "NOMINAL: g(2); CHAINS: 3 processors 2; TEST: a = 0; b = c; WALDTEST: b1:b2 = 0;"
        "DATA: My Folder/d.dat; CENTER: grandmean = a; cwc = b; OUTPUT: anything at all;"
    )
    assert [name.word for name in script.names("ordinal")] == ["a", "b1", "b2"]
    assert script.numbers == {"iterations": 10, "chains": 3}
    assert script.lists["nominal"][0].reference.text == "2"
    assert [len(test) for test in script.wald_tests] == [2, 2]
    assert script.words["data"].text == "My Folder/d.dat"
    assert [member.group.key for member in script.lists["center"]] == ["grandmean", "cwc"]


def test_keywords_replace_commands():
    commands = split_commands("ORDINAL: a; SEED: 1; MODEL: y ~ x;", "test.imp")
    keywords = {"ordinal": ["b", "c"], "center": {"grandmean": ["x", "z"]}, "imputations": 5}
    script = parse(override(commands, keywords | {"seed": None, "nominal": {"g": 2}}))
    assert [name.word for name in script.names("ordinal")] == ["b", "c"]
    assert [name.word for name in script.names("center")] == ["x", "z"]
    assert script.numbers == {"seed": 1, "nimps": 5}
    with pytest.raises(ScriptError, match="did you mean 'ordinal'"):
        override(commands, {"ordnal": "a"})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y ~ x;", "expected a command"),
        ("MODLE: y ~ x;", "did you mean 'MODEL'"),
        ("MODEL: y ~ x; ORDNAL: a b;", "did you mean 'ORDINAL'"),
        ("MODEL: y ~ x; PARAMETER: a = b;", "did you mean 'PARAMETERS'"),
        ("MODEL: y ~ a + b;", "separated by blanks"),
        ("MODEL: f =~ a b;", "factor -> a b c"),
        ("MODEL: y ~ (a;", r"\)"),
        ("MODEL: y ~ x3:x1;", "runs downwards"),
        ("MODEL: y ~ a1:b3;", "must differ in one number"),
        ("MODEL: y ~ x1:x99999999;", "up to"),
        ("MODEL: y ~ " + "(" * 500 + "x" + ")" * 500, "nest"),
        ("MODEL: y ~ 2x;", "product needs"),
        ("MODEL: y ~ x\n z ~ w;", ";"),
        ("OPTIONS: prior4;", "unknown option"),
        ("SEED: -1;", "whole number"),
        ("BURN: 1; BURN: 2;", "twice"),
        ("SAVE: stack = a.csv;", "did you mean 'stacked'"),
    ],
)
def test_faults(text, message):
    with pytest.raises(ScriptError, match=message):
        parsed(text)


def test_an_error_shows_the_line_and_a_caret_even_inside_a_loop():
    with pytest.raises(ScriptError) as caught:
        parsed("SEED: 1;\nMODEL:\n  { i in 10:11 } : y[i] ~ x[i] $;")
    first, line, carets = str(caught.value).splitlines()
    assert first.startswith("test.imp, line 3:")
    assert line[carets.index("^")] == "$"


PIECES = "MODEL: PARAMETERS: SIMPLE: SAVE: SIMULATE: y x1 x3 1 .5 i in and ln "
PIECES += "~ ~~ -> @ | : :+: ; = ( ) { } [ ] * - ^ , # \n"
PIECES += " x99999 [i] \u2192 e\u0301 \u00ad \u201c \\"


@settings(max_examples=400)
@given(
    st.sampled_from(["", "MODEL: {i in 1:2}:", *(f"{name}: " for name in READERS)]),
    st.text() | st.lists(st.sampled_from([*PIECES.split(" "), " "]), max_size=25).map("".join),
)
def test_any_text_parses_or_is_refused(opening, text):
    try:
        assert isinstance(parsed(opening + text), syntax.Script)
    except FacsemError as fault:
        assert "line" in str(fault)
