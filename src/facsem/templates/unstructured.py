"""The auxiliary model of ordinal series, which restricts nothing but their scales."""

from __future__ import annotations

from dataclasses import replace

from facsem.data.sources import Source
from facsem.errors import FacsemError
from facsem.templates.parameterizations import Forms, Parameterization
from facsem.templates.series import Measures, read_series
from facsem.templates.writer import Names, Writer, words


def auxiliary(
    data: Source,
    series: Measures,
    *,
    covariates: Names = (),
    ordinal: bool | Names = True,
    parameterization: Forms = "alternative 1",
    invariant: bool = True,
) -> str:
    """Write the unstructured model of ordinal series, in which all waves correlate freely.

    Parameters
    ----------
    data : DataFrame or path
        The data, with a row for each person. They are read for their columns and categories.
    series : str, list or dict
        One series' columns in order, such as ``"y1:y5"``, or a dict of named series. For a latent
        series, give each wave a list of its indicators.
    covariates : str or list of str, optional
        Columns that predict every wave.
    ordinal : bool, str or list of str, default True
        Whether the series are ordinal, or the names of those that are.
    parameterization : str or dict, default "alternative 1"
        How an ordinal series gets its origin and unit: "standard", "alternative 1", "alternative 1
        muthen" or "alternative 2".
    invariant : bool, default True
        Whether all thresholds are the same in every wave, or only the first two.

    Returns
    -------
    str
        The script, to print, edit and give to `facsem.fit`.

    Examples
    --------
    >>> data = "examples/data/habits.csv"
    >>> script = facsem.templates.auxiliary(data, "sport1:sport3")
    >>> print(script.splitlines()[1])
    ORDINAL: sport1 sport2 sport3;
    """
    writer = Writer("Unstructured auxiliary model", data)
    every, given = read_series(writer, series, ordinal, 2), writer.columns(covariates)
    scale = replace(Parameterization.named(parameterization, every, invariant), delta=False)
    for own in every:
        means = (
            words(wave, "~", scale.intercept(own, t), given) for t, wave in enumerate(own.waves)
        )
        writer.add(f"The means of {own.name}", means)
        scale.write(writer, own)
    writer.correlate("All waves correlate", [wave for own in every for wave in own.waves])
    return str(writer)


def threshold_invariance(data: Source, series: Measures) -> str:
    """Write Wald tests that each ordinal series has the same thresholds in all waves.

    A wave's own mean and variance can match any two thresholds, so what is tested is where the
    others lie relative to the first two. With several series, a last test covers them all.

    Parameters
    ----------
    data : DataFrame or path
        The data, with a row for each person. They are read for their columns and categories.
    series : str, list or dict
        One series' columns in order, such as ``"y1:y5"``, or a dict of named series. Each needs
        four categories or more.

    Returns
    -------
    str
        The script, to print, edit and give to `facsem.fit`.

    Examples
    --------
    >>> data = "examples/data/habits.csv"
    >>> script = facsem.templates.threshold_invariance(data, "sport1:sport3")
    >>> script.count("WALDTEST")
    1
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
