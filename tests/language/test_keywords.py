"""Keywords beside a script that has the same commands."""

import pytest
from helpers import survey

import facsem

SCRIPT = """LATENT: f; ORDINAL: o;
MODEL: f -> v1:v3 o; y ~ f@b d@c;
PARAMETERS: b ~ normal(0, 1); twice = 2 * b;"""
HOLES = survey(missing=0.05)


def test_keywords_add_to_the_lists_of_a_model_text():
    added = facsem.Model(f"{SCRIPT} MODEL: h -> x m w;", HOLES, ordinal="d", latent="h")
    written = SCRIPT.replace("f; ORDINAL: o;", "f h; ORDINAL: o d;")
    assert str(added.plan()) == str(facsem.Model(f"{written} MODEL: h -> x m w;", HOLES).plan())
    assert "ORDINAL: o" in str(facsem.Model(SCRIPT, ordinal=[]))


@pytest.mark.parametrize("names", ["o d", "O"])
def test_a_name_may_be_listed_again(names):
    script = SCRIPT.replace("ORDINAL: o;", "ORDINAL: o d;")
    model = facsem.Model(script, HOLES, ordinal=names, latent="f")
    assert str(model.plan()) == str(facsem.Model(script, HOLES).plan())


def test_a_statement_gives_way_only_to_one_for_the_same_label():
    text = str(facsem.Model(SCRIPT, parameters="b ~ normal(1, 2); c ~ normal(0, 3)"))
    assert "twice = 2 * b" in text and "normal(1, 2)" in text and "normal(0, 1)" not in text
    assert "normal(0, 1)" in str(facsem.Model(SCRIPT, parameters="b ~ truncate(0, Inf)"))


def test_a_keyword_that_takes_a_declaration_from_a_file_warns(tmp_path):
    (path := tmp_path / "model.imp").write_text(SCRIPT)
    with pytest.warns(facsem.FacsemWarning, match="ordinal= replaces .* so 'o' no longer holds"):
        assert "ORDINAL: o" not in str(facsem.Model.from_script(path, ordinal="d"))
    assert "ORDINAL: o d" in str(facsem.Model.from_script(path, ordinal="o d"))
