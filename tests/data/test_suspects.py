"""Undeclared missing codes and slips of typing draw a warning; ordinary data draw none."""

import numpy as np
import pytest
from helpers import build, survey

from facsem.data.suspects import likely_codes

ORDINARY = {
    "normal": lambda rng, n: rng.normal(size=n),
    "iq": lambda rng, n: rng.normal(100, 15, n).round(),
    "change": lambda rng, n: rng.normal(0, 4, n).round(),
    "age": lambda rng, n: rng.normal(45, 12, n).round().clip(18),
    "percentile": lambda rng, n: rng.normal(80, 20, n).round().clip(1, 99),
    "income": lambda rng, n: rng.lognormal(7, 1, n).round(),
    "skewed": lambda rng, n: rng.negative_binomial(1, 0.1, n),
    "likert": lambda rng, n: rng.integers(1, 6, n),
    "nine points": lambda rng, n: rng.integers(1, 10, n),
    "binary": lambda rng, n: rng.integers(2, size=n),
    "months": lambda rng, n: np.resize([0, 1, 2, 3, 9], n),
    "centred time": lambda rng, n: np.resize([-9, -6, -3, 0], n),
}


@pytest.mark.parametrize("kind", ORDINARY)
def test_ordinary_data_raise_no_alarm(kind):
    rng = np.random.default_rng(0)
    samples = (ORDINARY[kind](rng, n) + 0.0 for n in (30, 100, 1000, 5000) for _ in range(25))
    assert [code for values in samples for code in likely_codes(values, {}, False)] == []


@pytest.mark.parametrize(
    ("kind", "codes", "times"),
    [
        ("normal", [999], 1),
        ("normal", [-99], 1),
        ("normal", [-9], 5),
        ("normal", [999], 280),
        ("normal", [float(np.float32(999.9))], 3),
        ("iq", [999], 2),
        ("age", [99], 20),
        ("income", [-99], 1),
        ("income", [999], 30),
        ("likert", [9], 10),
        ("likert", [-9, -8], 4),
        ("binary", [97, 98, 99], 2),
    ],
)
def test_codes_are_found(kind, codes, times):
    values = ORDINARY[kind](np.random.default_rng(0), 300) + 0.0
    values[: times * len(codes)] = np.repeat(codes, times)
    assert likely_codes(values, {}, False) == codes


def test_a_label_gives_a_code_away():
    assert likely_codes(np.array([1.0, 2, 3]), {1: "No", 3: "Don't know", 4: "Refused"}, False) == [
        3
    ]


DATA = survey(missing=0.05).fillna({"x": 999, "m": -99})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y ~ x", f"'x' is 999 in {(DATA.x == 999).sum()} rows"),
        ("m ~ w", "'MISSING: -99;'"),
        ("m ~ x; MISSING: 999", "'TRANSFORM: m = missing(m == -99, m);'"),
        ("y ~ s; TRANSFORM: s = x / 2 + w", "'x' is 999"),
        ("y ~ w", None),
        ("y ~ x; MISSING: 999", None),
        ("y ~ m; TRANSFORM: m = missing(m == -99, m)", None),
        ("y ~ s; TRANSFORM: s = x / 2; FILTER: x < 999", None),
    ],
)
def test_the_warning_names_the_way_out(text, message):
    warnings = build(text, DATA).warnings
    assert [message in each for each in warnings] == ([True] if message else [])


@pytest.mark.parametrize(
    ("third", "message"), [("Yes", "'Yes', 'yes', which differ"), ("n/a", "category 'n/a'")]
)
def test_doubtful_categories(third, message):
    data = survey().assign(g=lambda frame: frame.g.map({1: "no", 2: "yes", 3: third}))
    assert message in build("y ~ g", data, nominal="g").warnings[0]
