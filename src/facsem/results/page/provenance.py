"""The page's section on reproducing a fit: its controls, versions and script."""

import platform
from collections.abc import Iterator
from importlib.metadata import version

from facsem.language.commands import script_text
from facsem.results.page.markup import element
from facsem.results.result import Result
from facsem.version import __version__

_LIBRARIES = ("numpy", "scipy", "pandas", "numba", "matplotlib")


def _controls(result: Result) -> str:
    settings, numbers = result.posteriors[0].sampled.settings, result.recipe.script.numbers
    lengths = {"burn": settings.burn, "iterations": settings.iterations}
    asked = {
        "seed": settings.seed,
        "chains": settings.chains,
        **lengths,
        "auto": any(x is None and name in numbers for name, x in lengths.items()) or None,
        "imputations": settings.imputations or None,
        "sampler": None if settings.sampler == "auto" else settings.sampler,
    }
    controls = ", ".join(f"{name}={x!r}" for name, x in asked.items() if x is not None)
    return f"Run with {controls}." + " The run chose its own length." * (not settings.iterations)


def reproduction(result: Result) -> Iterator[str]:
    recipe, first = result.recipe, result.posteriors[0]
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    files = ", ".join(each.name for each in recipe.inputs)
    yield element("p", _controls(result))
    yield element("p", f"Data: {len(recipe.dataset):,} rows." + f" Files: {files}." * bool(files))
    yield element(
        "p",
        f"This page was made with facsem {__version__}, Python {platform.python_version()}, "
        f"{libraries}, on {platform.system()} {platform.machine()}.",
    )
    if recipe.commands:
        yield element("pre", recipe.text)
    if not isinstance(form := first.parameterization, str):
        yield from (element("p", "Then converted to:"), element("pre", script_text(form)))
    elif form != first.sampled.settings.scaling:
        yield element("p", f"Then rescaled to {form}.")
