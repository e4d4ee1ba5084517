"""Pólya-gamma draws against the exact moments and Laplace transform, and against an exact
sampler.
"""

import numpy as np
import pytest
from scipy import stats

from facsem.sampling.steps import polya_gamma

SIZE = 60_000
SHAPES = [0.02, 0.5, 1, 1.3, 3.3, 20.3, 80.3, 5000.5]
TILTS = [0, 1e-9, 0.7, -3, 5, 15, 50, 200, -1000]


@pytest.fixture
def draws(monkeypatch):
    monkeypatch.setattr(polya_gamma, "_HAS_PACKAGE", False)
    rng = np.random.default_rng(8)
    return lambda h, z: polya_gamma.polya_gamma(
        np.full(SIZE, float(h)), np.full(SIZE, float(z)), rng
    )


def cumulants(h, z):
    weights = 1 / (2 * np.pi**2 * (np.arange(200_000) + 0.5) ** 2 + z * z / 2)
    mean = np.tanh(z / 2) / (2 * z) if z else 0.25
    return h * mean, h * np.sum(weights**2), 2 * h * np.sum(weights**3)


def log_cosh(x):
    return np.logaddexp(x, -x)


def assert_mean(values, expected):
    assert abs(values.mean() - expected) < 4.5 * values.std() / np.sqrt(values.size)


@pytest.mark.parametrize("h", SHAPES)
def test_moments_and_laplace_transform(draws, h):
    for z in TILTS:
        found, (mean, variance, third) = draws(h, z), cumulants(h, z)
        assert found.min() > 0
        assert_mean(found, mean)
        assert_mean((found - mean) ** 2, variance)
        assert_mean((found - mean) ** 3, third)
        rate = 1 / np.sqrt(variance)
        exact = h * (log_cosh(z / 2) - log_cosh(np.sqrt(z * z / 4 + rate / 2))) + rate * mean
        assert_mean(np.exp(-rate * (found - mean)), np.exp(exact))


@pytest.mark.parametrize(("h", "z"), [(1, 0), (1, 4), (1, 60), (3, 1), (10, 8)])
def test_the_distribution_is_that_of_an_exact_sampler(draws, h, z):
    package = pytest.importorskip("polyagamma", reason="it has no wheel for this platform")
    exact = package.random_polyagamma(h, z, size=SIZE, method="devroye", random_state=3)
    assert stats.ks_2samp(draws(h, z), exact).pvalue > 1e-3


def test_the_package_is_kept_to_where_it_is_exact():
    shapes = np.repeat([1, 1, 1, 1, 0, 0.5], 2000).astype(float)
    tilts = np.repeat([2, 300, np.nan, np.inf, 1, 0], 2000)
    found = polya_gamma.polya_gamma(shapes, tilts, np.random.default_rng(1)).reshape(6, -1)
    for row, expected in [(0, np.tanh(1) / 4), (1, 1 / 600), (5, 0.125)]:
        assert_mean(found[row], expected)
    assert not found[2:5].any()
