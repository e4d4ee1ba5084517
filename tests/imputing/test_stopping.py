"""A run that only imputes is judged by the moments of its completed data."""

import numpy as np
import pytest
from helpers import converged, posterior_of, quick, survey

import facsem
from facsem.algebra.expressions import evaluate
from facsem.sampling.completed_moments import moments

DATA = survey(120, missing=0.15).assign(id=np.arange(120) // 6)


def test_the_moments_are_those_of_the_imputations():
    data = DATA.assign(x=DATA.x + 1000, z=(DATA.id % 3).where(DATA.id % 5 > 0))
    commands = {"ordinal": "o d z", "nominal": "g", "clusterid": "id", "fixed": "w"}
    fit = quick("FCS: x w o d g z", data, **commands, chains=1, iterations=6, imputations=6)
    run = posterior_of(fit).sampled
    points = [run.completed(each, k) for k, each in enumerate(run.snapshots)]
    assert "imputed_covariance(o, w)" in [each.name for each in moments(run.model)]
    for moment in moments(run.model):
        level, expected = run.model.design.levels[moment.value.key], []
        for point in points:
            columns = [level.means(evaluate(x, point))[level.first] for x in moment.value.args]
            expected.append(np.cov(columns, ddof=0)[0, 1] if columns[1:] else columns[0].mean())
        found = run.draws[moment.value][0]
        np.testing.assert_allclose(
            np.diff(found), np.diff(expected), atol=1e-9, err_msg=moment.name
        )


def test_only_a_run_with_no_estimates_stops_sooner(tmp_path):
    fit = converged("FCS: x m o", DATA, ordinal="o", imputations=4)
    assert fit.converged
    assert posterior_of(fit).sampled.length < 1000
    assert "every moment of the completed data" in " ".join(str(fit).split())
    fit.save(tmp_path / "fit.nc")
    assert facsem.load(tmp_path / "fit.nc").converged
    for text, imputations in (("FCS: x m", None), ("x ~ m", 4)):
        other = converged(text, DATA, imputations=imputations)
        assert posterior_of(other).sampled.length >= 1000


def test_a_covariance_that_the_data_do_not_show_holds_the_run_back():
    whole = survey(1500)
    apart = whole.assign(x=whole.x.mask(whole.index % 2 == 0), m=whole.m.mask(whole.index % 2 == 1))
    fit = quick("FCS: x m", apart, imputations=4, iterations=1000)
    assert not fit.converged
    assert "imputed_covariance(m, x)" in " ".join(fit.warnings)


@pytest.mark.parametrize(("imputations", "is_enough"), [(4, True), (400, False)])
def test_more_imputations_need_more_effective_draws(imputations, is_enough):
    assert quick("FCS: x m", DATA, imputations=imputations, iterations=800).converged == is_enough
