"""The twelve jobs. `python -m validation.heavy.jobs JOB` does one, on the data.csv at hand.

Columns named item... are ordinal, score... continuous, flag... binary and choice... nominal.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import pandas as pd
from numpy.random import Generator

import facsem
from validation.heavy import simulations

CONTROLS: dict[str, Any] = {"seed": 1, "jobs": 1, "progress": False}


class Job(NamedTuple):
    simulate: Callable[[Generator], pd.DataFrame]
    fit: Callable[[pd.DataFrame], facsem.Fit]
    in_r: tuple[str, str] | None = None  # a package, and a call of peers.R
    in_numpyro: tuple[str, int] | None = None  # a function of numpyro_jobs.py, and its latents


def _factors(data: pd.DataFrame, count: int) -> facsem.Fit:
    names, length = [f"trait{k}" for k in range(count)], data.shape[1] // count
    scales = [" ".join(data.columns[k * length : (k + 1) * length]) for k in range(count)]
    text = "".join(f"{name} -> {scale};" for name, scale in zip(names, scales, strict=True))
    text += "{0} ~~ {0};".format(" ".join(names))
    return facsem.fit(text, data, latent=names, **_kinds(data), **CONTROLS)


def _kinds(data: pd.DataFrame) -> dict[str, Any]:
    return {"ordinal": items} if (items := list(data.filter(like="item"))) else {}


def _factors_and_indices(data: pd.DataFrame) -> facsem.Fit:
    (fit := _factors(data, 3)).fit_indices()
    return fit


def _two_parameter_logistic(data: pd.DataFrame) -> facsem.Fit:
    others = "".join(f"logit({item}) ~ ability;" for item in data.columns[1:])
    text = (
        f"logit(item1) ~ ability@first; {others} ability@1; PARAMETERS: first ~ truncate(0, Inf);"
    )
    return facsem.fit(text, data, latent="ability", **_kinds(data), **CONTROLS)


def _polychorics(data: pd.DataFrame) -> facsem.Fit:
    return facsem.fit("item1:item12 ~~ item1:item12;", data, **_kinds(data), **CONTROLS)


def _moderated(data: pd.DataFrame) -> facsem.Fit:
    text = """
        trait -> item1:item10;
        trait ~ female age;
        var(trait) ~ female age;
        item2 ~ female female*trait;
    """
    return facsem.fit(text, data, latent="trait", ordinal="female item1:item10", **CONTROLS)


def _alt(data: pd.DataFrame) -> facsem.Fit:
    series = {name: f"{name}1:{name}6" for name in ("pain", "worry")}
    script = facsem.templates.alt(data, series, ordinal=True, equal_lags=True)
    return facsem.fit(script, data, **CONTROLS)


def _dsem(data: pd.DataFrame) -> facsem.Fit:
    script = facsem.templates.dsem(
        data, ["mood1", "mood2"], clusterid="person", timeid="day", random_variances=True
    )
    return facsem.fit(script, data, **CONTROLS)


def _impute(data: pd.DataFrame, **commands: Any) -> facsem.Fit:
    fit = facsem.impute(data, m=20, **commands, **CONTROLS)
    assert all(each.notna().all(axis=None) for each in fit.imputations)
    return fit


_SHORT_SCALES = partial(simulations.questionnaire, rows=1000, factors=3, length=4)
_MICE = ("mice", "chained_equations()")

JOBS = {
    "inventory": Job(
        partial(simulations.questionnaire, rows=2000, factors=5, length=10, missing=0.02),
        partial(_factors, count=5),
        ("lavaan", "ordinal_factors(5)"),
        ("ordinal_factors", 5),
    ),
    "wide-factors": Job(
        partial(simulations.measures, rows=2000, factors=10, length=10),
        partial(_factors, count=10),
        ("lavaan", "continuous_factors(10)"),
        ("continuous_factors", 10),
    ),
    "logit-items": Job(
        simulations.examination,
        _two_parameter_logistic,
        ("lavaan", "ordinal_factors(1)"),
        ("logit_items", 1),
    ),
    "polychorics": Job(_SHORT_SCALES, _polychorics, ("lavaan", "polychorics()")),
    "ordinal-fit": Job(
        _SHORT_SCALES,
        _factors_and_indices,
        ("lavaan", "ordinal_factors(3)"),
        ("ordinal_factors", 3),
    ),
    "moderated-factor": Job(simulations.biased_scale, _moderated, None, ("moderated_factor", 1)),
    "ordinal-alt": Job(simulations.panel, _alt),
    "diaries": Job(simulations.diaries, _dsem, None, ("diaries", 8)),
    "impute-likert": Job(
        partial(simulations.questionnaire, rows=1000, factors=5, length=8, missing=0.1),
        _impute,
        _MICE,
    ),
    "impute-continuous": Job(
        partial(simulations.measures, rows=2000, factors=6, length=10), _impute, _MICE
    ),
    "impute-survey": Job(simulations.survey, partial(_impute, nominal="choice1:choice3"), _MICE),
    "impute-clusters": Job(
        simulations.schools, partial(_impute, clusterid="school"), ("jomo", "joint_model()")
    ),
}

if __name__ == "__main__":
    fit = JOBS[sys.argv[1]].fit(pd.read_csv("data.csv"))
    fit.summary()
    sys.exit(None if fit.converged else "it did not converge")
