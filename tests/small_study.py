"""A study that takes a moment, for the tests of how studies are run and kept."""

import facsem

MODEL = facsem.Model("y ~ x@b;")
VALUES = {"y ~ 1": 1, "b": 0.5, "variance(y)": 2}
DRAWING = {"n": 40, "design": "x = normal(0, 1);", "missing": {"y": 0.1}}
CONTROLS = {"chains": 1, "burn": 10, "iterations": 40, "progress": False}


def small_study(**changes):
    arguments = {"model": MODEL, "values": VALUES, "replications": 3, "seed": 1}
    place = {} if "executor" in changes else {"jobs": 1}
    return facsem.study(**arguments | DRAWING | CONTROLS | place | changes)


def assert_same_tables(first, second):
    assert len(first.estimates()) > 0
    for table in ("summary", "estimates", "replications"):
        assert getattr(first, table)().equals(getattr(second, table)()), table
