import warnings

import numpy as np
import pytest
from scipy import signal

from facsem.sampling.diagnostics import summarize

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import arviz


@pytest.mark.parametrize("carry", [-0.5, 0, 0.6, 0.95, 0.999])
@pytest.mark.parametrize("shape", [(4, 1000), (2, 301), (3, 12)])
def test_figures_equal_arviz(carry, shape):
    noise = np.random.default_rng(5).standard_t(4, size=shape)
    draws = signal.lfilter([1], [1, -carry], noise).round(1)  # with ties, as Metropolis makes
    found = summarize(draws)
    assert found.ess_bulk == pytest.approx(arviz.ess(draws, method="bulk"), rel=1e-6)
    assert found.ess_tail == pytest.approx(
        arviz.ess(draws, method="tail", prob=(0.05, 0.95)), rel=1e-6
    )
    assert found.rhat == pytest.approx(arviz.rhat(draws), rel=1e-4)
    np.testing.assert_allclose(
        found[:5],
        [np.median(draws), draws.mean(), draws.std(ddof=1), *np.quantile(draws, [0.025, 0.975])],
    )


def test_chains_that_are_stuck_apart_or_undefined():
    assert summarize(np.repeat([[1.0], [2.0]], 50, axis=1)).rhat > 2
    assert summarize(np.full((2, 50), 3.0))[:3] == (3, 3, 0)
    assert np.isnan(summarize(np.array([[1, 2, np.nan, 4.0]])).median)
