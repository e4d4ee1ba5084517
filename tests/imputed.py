"""Shortcuts for the tests of `facsem.impute`."""

import numpy as np
import pandas as pd

import facsem
from facsem.imputing import analyse_table

SHORT = {"seed": 1, "chains": 1, "burn": 20, "iterations": 30, "jobs": 1, "progress": False}


def impute(data, m=2, **keywords):
    return facsem.impute(data, m, **SHORT | keywords)


def mixed(data, m=10, **keywords):
    """A run that is long enough for its imputations to have the right distribution."""
    return impute(data, m, **{"burn": 100, "iterations": 200} | keywords)


def understood(data, **keywords):
    return analyse_table(data, keywords)[0].model


def rules_of(data, kind, **keywords):
    return analyse_table(data, keywords)[0].recipe.rules.of_kind(kind)


def told(fit):
    return " ".join(str(fit).split())


def with_gaps(frame, share=0.1, columns=None, seed=9):
    gone = np.random.default_rng(seed).random(frame.shape) < share
    return frame.mask(gone & frame.columns.isin(frame.columns if columns is None else columns))


def assert_keeps_observed(fit, data):
    for frame in fit.imputations:
        assert list(frame.columns) == list(data.columns)
        pd.testing.assert_frame_equal(frame.where(data.notna()), data, check_dtype=False)
