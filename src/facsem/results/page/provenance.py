"""What it takes to repeat a fit."""

from __future__ import annotations

import platform
from collections.abc import Iterator
from importlib.metadata import version
from typing import TYPE_CHECKING

from facsem.results.page.markup import element
from facsem.version import __version__

if TYPE_CHECKING:
    from facsem.model.recipe import Recipe
    from facsem.results.fit import Fit

_LIBRARIES = ("numpy", "scipy", "pandas", "numba", "matplotlib")


def script_text(recipe: Recipe) -> Iterator[str]:
    """As the user wrote it, comments included: a file or a model, and then each keyword."""
    sources = dict.fromkeys((each.body.origin, each.body.source) for each in recipe.commands)
    for origin, source in sources:
        yield origin * origin.endswith("=") + source.strip()


def reproduction(fit: Fit) -> Iterator[str]:
    recipe, settings = fit._recipe, fit._parts[0]._sampled.settings
    asked = {
        "seed": settings.seed,
        "chains": settings.chains,
        "burn": settings.burn,
        "iterations": settings.iterations,
        "imputations": settings.imputations or None,
        "sampler": "'metropolis'" if settings.fallback else None,
    }
    controls = ", ".join(f"{name}={x}" for name, x in asked.items() if x is not None)
    stopping = " The run chose its own length." * (settings.iterations is None)
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    files = ", ".join(each.name for each in recipe.inputs)
    yield element("p", f"Run with {controls}.{stopping}")
    yield element("p", f"Data: {len(recipe.dataset):,} rows." + f" Files: {files}." * bool(files))
    yield element(
        "p",
        f"This page was made with facsem {__version__}, Python {platform.python_version()}, "
        f"{libraries}, on {platform.system()} {platform.machine()}.",
    )
    if script := "\n".join(script_text(recipe)):
        yield element("pre", script)
