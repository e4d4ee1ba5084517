import sys
import warnings

import pytest
from hypothesis import settings

import facsem
from facsem.kernels.compile import compile_all

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def compiled():
    compile_all()


@pytest.fixture(autouse=True)
def strict_warnings():
    """Tests read facsem's warnings from the fit. Any from numpy would be noise to a user."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", facsem.FacsemWarning)
        warnings.simplefilter("error", RuntimeWarning)
        yield


@pytest.fixture(autouse=True)
def closed_figures():
    """So that no test meets the figures of an earlier one."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
