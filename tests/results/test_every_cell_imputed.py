"""However a variable enters the model, its missing cells are filled and the others stay."""

import numpy as np
import pandas as pd
import pytest
from helpers import quick
from panel_data import panel, with_holes

PANEL = panel(30)
SERIES = {"clusterid": "id", "timeid": "t"}


def imputed(text, data, **commands):
    return quick(text, data, chains=1, burn=10, iterations=20, imputations=1, **commands)


@pytest.mark.parametrize("text", ["y ~ tp.mean c.mean", "y ~ x | tp c"])
def test_a_two_part_or_count_variable_that_is_no_term_itself(text):
    data = with_holes(PANEL, "tp", "c", "y")
    (frame,) = imputed(text, data, twopart="tp", count="c", clusterid="id").imputations
    assert frame.notna().all().all()
    pd.testing.assert_frame_equal(frame.where(data.notna()), data, check_dtype=False)


@pytest.mark.parametrize(
    "text", ["y ~ y.lag vb.latent", "y ~ vb.latent", "y ~ b.latent.lag; b ~ 1"]
)
@pytest.mark.parametrize("options", [None, "savelatent"])
def test_empty_last_occasions_that_depend_on_a_latent_response(text, options):
    empty = (PANEL.t == 5) & (PANEL.id < 5)
    data = PANEL.assign(y=PANEL.y.mask(empty), b=PANEL.b.mask(empty))
    (frame,) = imputed(text, data, ordinal="vb b", options=options, **SERIES).imputations
    assert frame.y.notna().all()


def test_rows_after_a_dropout_that_depend_on_a_latent_response():
    data = PANEL.assign(y=PANEL.y.mask((PANEL.t > 2) & (PANEL.id < 9)))
    text, commands = "y ~ vb.latent; d ~ t; DROPOUT: d = y; ORDINAL: vb", SERIES
    assert imputed(text, data, **commands).imputations[0].y.notna().all()


@pytest.mark.parametrize("dtype", ["boolean", "object", "category", "bool[pyarrow]"])
def test_an_incomplete_boolean_column_is_binary(dtype):
    data = PANEL.assign(b=with_holes(PANEL.astype({"b": "boolean"}), "b").b.astype(dtype))
    fit = imputed("y ~ b", data)
    assert "taken as binary" in fit.warnings[0]
    column = fit.imputations[0].b
    assert (column.dtype, {*map(str, column)}) == (data.b.dtype, {"False", "True"})


def test_a_categorical_column_of_counts_keeps_whole_numbers():
    data = with_holes(PANEL.astype({"c": "category"}), "c")
    column = imputed("c ~ x", data, count="c").imputations[0].c
    assert column.dtype == "Int64"
    np.testing.assert_array_equal(column[data.c.notna()], PANEL.c[data.c.notna()])
    assert column.notna().all()
