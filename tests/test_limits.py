"""Past a limit the refusal is quick, and states the figure that the docs give."""

import time
from pathlib import Path

import numpy as np
import pytest
from helpers import build, quick, survey

from facsem import FacsemError
from facsem.language.commands import parse, split_commands

PAGE = (Path(__file__).parent.parent / "docs" / "data.md").read_text(encoding="utf-8")
BEYOND = {
    "characters": ("y ~ x;" * 400_000, "2,000,000"),
    "parentheses": ("y ~ " + "(" * 5000 + "x", "100"),
    "powers": ("y ~ x" + "^2" * 5000, "100"),
    "range": ("y ~ x1:x100001", "100,000"),
    "loop": ("{i in 1:200, j in 1:200}: y[i] ~ x[j]", "20,000"),
    "nested loops": ("{i in 1:1}:" * 500 + "y ~ x", "20,000"),
    "pairs": ("a1:a600 ~~ b1:b600", "250,000"),
    "ranges in a loop": ("{i in 1:9999}: d[i] = x1:+:x99999", "500,000"),
    "long loop body": ("{i in 1:9999}: y ~ " + "x " * 9999, "500,000"),
    "long names": (f"y ~ {'x' * 9999}1:{'x' * 9999}99999", "500,000"),
    "range in a sum": ("y ~ (x1:x9999" + "+x" * 999 + ")", "500,000"),
    "transforms": ("y ~ x; TRANSFORM: t1:t2001 = x", "2,000"),
    "latents": ("y ~ x; LATENT: f1:f1001", "1,000"),
    "categories": ("y ~ x; NOMINAL: x", "100"),
    "draws": ("y ~ x; ITERATIONS: 999999999", "4 GB"),
    "chains": ("y ~ x; CHAINS: 1001", "1,000"),
    "imputations": ("y ~ x; NIMPS: 100001", "100,000"),
}


@pytest.mark.parametrize("case", BEYOND)
def test_past_a_limit(case):
    text, figure = BEYOND[case]
    started = time.process_time()
    with pytest.raises(FacsemError, match=rf"\b{figure}\b"):
        quick(text, iterations=None, chains=None)
    assert time.process_time() - started < 5
    assert f"| {figure} |" in PAGE


def test_definitions_that_nest_too_deeply():
    with pytest.raises(FacsemError, match="nest too deeply"):
        build("y ~ d70; {i in 1:70}: d[71-i] = d[70-i] + 1; d0 = x")


def test_large_scripts_within_the_limits():
    text = "VARIABLES: v1:v20000; MODEL: {i in 1:2000}: y[i] ~ x1:x10; a1:a200 ~~ a1:a200;"
    script = parse(split_commands(f"{text} s = x{' + x' * 20_000};", "large.imp"))
    assert (len(script.names("variables")), len(script.model)) == (20_000, 42_001)
    assert len(script.model[-1].value.operands) == 20_001


@pytest.mark.filterwarnings("error")
def test_many_transforms_draw_no_complaint_from_pandas():
    model = build(
        "y ~ t150", survey().set_axis([0] * 200), transform="{i in 1:150}: t[i] = x + [i]"
    )
    np.testing.assert_allclose(model.variables["t150"].values, survey().x + 150)


def test_a_hundred_categories_are_allowed():
    model = build("o ~ x", survey(300).assign(o=np.arange(300) % 100), ordinal="o")
    assert len(model.variables["o"].levels) == 100
