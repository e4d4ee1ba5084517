"""The auxiliary model of ordinal series, which restricts nothing but their scales."""

from dataclasses import replace

from facsem.data.sources import Source
from facsem.errors import FacsemError
from facsem.templates.parameterizations import Parameterization
from facsem.templates.series import Measures, read_series
from facsem.templates.writer import Names, Writer, words


def auxiliary(
    data: Source,
    series: Measures,
    *,
    covariates: Names = (),
    ordinal: bool | Names = True,
    parameterization: str = "alternative 1",
    invariant: bool = True,
) -> str:
    """Every wave of every series correlates freely. Theta and delta are the same here."""
    writer = Writer("Unstructured auxiliary model", data)
    scale = replace(Parameterization.named(parameterization, invariant), delta=False)
    every, given = read_series(writer, series, ordinal, 2), writer.columns(covariates)
    for own in every:
        means = (
            words(wave, "~", scale.intercept(own, t), given) for t, wave in enumerate(own.waves)
        )
        writer.add(f"The means of {own.name}", means)
        scale.write(writer, own)
    writer.correlate("All waves correlate", [wave for own in every for wave in own.waves])
    return str(writer)


def threshold_invariance(data: Source, series: Measures) -> str:
    """Wald tests that each series' thresholds are the same in all waves, and then that all are.

    A wave's own mean and variance can match any two thresholds, so what is tested is where the
    others lie, relative to the first two. Each series is taken on its own terms, within one model.
    """
    writer = Writer("Are the thresholds the same in every wave?", data)
    every, tests = read_series(writer, series, True, 2), []
    for own in every:
        if own.categories < 4:
            raise FacsemError(
                f"'{own.name}' has no testable thresholds: that takes single items with four "
                "categories or more"
            )
        labels = [
            [writer.name(f"{wave}_cut{k}") for k in range(1, own.categories)] for wave in own.waves
        ]
        cuts = [words(f"t{k}@{label}" for k, label in enumerate(each, 1)) for each in labels]
        statements = (
            f"{wave} ~ 1@0; {wave} | {each}" for wave, each in zip(own.waves, cuts, strict=True)
        )
        writer.add(f"Each wave of {own.name} has its own thresholds", statements)
        first, *later = ([f"({c} - {b}) / ({b} - {a})" for c in rest] for a, b, *rest in labels)
        tests.append([f"{x} = {y}" for each in later for x, y in zip(each, first, strict=True)])
        writer.test(own.name, tests[-1])
    writer.correlate("All waves correlate", [wave for own in every for wave in own.waves])
    if len(every) > 1:
        writer.test("all series", [each for test in tests for each in test])
    return str(writer)
