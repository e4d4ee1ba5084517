"""Bollen and Curran's (2004) models of panel data: autoregressive, latent trajectory, and both."""

from __future__ import annotations

from collections.abc import Sequence

from facsem.data.sources import Source
from facsem.errors import FacsemError
from facsem.templates.implied import Term
from facsem.templates.panel import Panel, path_label
from facsem.templates.parameterizations import Forms
from facsem.templates.series import (
    Measures,
    OwnTimes,
    Series,
    Times,
    read_own_times,
    read_series,
    read_times,
)
from facsem.templates.trajectories import Trajectory, has_zero_mean, mean_equations
from facsem.templates.writer import Names, Writer, one_of


def autoregressive(
    data: Source,
    series: Measures,
    *,
    covariates: Names = (),
    cross_lags: bool = True,
    equal_lags: bool = False,
    equal_variances: bool = False,
    ordinal: bool | Names = False,
    parameterization: Forms = "alternative 1",
    invariant: bool = True,
) -> str:
    """Write a model in which each wave is regressed on the one before.

    With several series, this is the cross-lagged panel model.

    Parameters
    ----------
    data : DataFrame or path
        The data, with a row for each person. They are read for their columns and categories.
    series : str, list or dict
        One series' columns in order, such as ``"y1:y5"``, or a dict of named series. For a latent
        series, give each wave a list of its indicators.
    covariates : str or list of str, optional
        Columns that predict every wave.
    cross_lags : bool, default True
        Let each series be predicted by the previous wave of the others too.
    equal_lags : bool, default False
        Make the lagged effects the same in all waves.
    equal_variances : bool, default False
        Make the residual variances the same in all waves that are predicted.
    ordinal : bool, str or list of str, default False
        Whether the series are ordinal, or the names of those that are.
    parameterization : str or dict, default "alternative 1"
        How an ordinal series gets its origin and unit: "standard", "alternative 1", "alternative 1
        muthen" or "alternative 2". Add " delta" to constrain whole variances in place of residual
        ones. A dict gives each series its own.
    invariant : bool, default True
        Whether all thresholds are the same in every wave, or only the first two.

    Returns
    -------
    str
        The script, to print, edit and give to `facsem.fit`.

    Examples
    --------
    >>> data = "examples/data/growth.csv"
    >>> script = facsem.templates.autoregressive(data, "read1:read5")
    >>> facsem.fit(script, data, seed=1).degrees_of_freedom
    6
    """
    writer = Writer("Autoregressive model", data)
    every, given = read_series(writer, series, ordinal, 2), writer.columns(covariates)
    panel = Panel(writer, every, parameterization, invariant)
    for own in every:
        equations = [
            panel.equation(
                wave,
                panel.scale.intercept(own, t),
                panel.lags(own, t, cross_lags, equal_lags),
                given,
            )
            for t, wave in enumerate(own.waves)
        ]
        writer.add(f"Each wave of {own.name} follows from the one before", equations)
        panel.write_scale(own, equal=range(1, len(own.waves) * equal_variances))
    panel.correlate_waves()
    return panel.script()


def growth(
    data: Source,
    series: Measures,
    *,
    shape: str = "linear",
    times: OwnTimes = None,
    covariates: Names = (),
    equal_variances: bool = False,
    equal_correlations: bool = False,
    ordinal: bool | Names = False,
    parameterization: Forms = "alternative 1",
    invariant: bool = True,
) -> str:
    """Write a latent growth curve model, with a trajectory for each series.

    Parameters
    ----------
    data : DataFrame or path
        The data, with a row for each person. They are read for their columns and categories.
    series : str, list or dict
        One series' columns in order, such as ``"y1:y5"``, or a dict of named series. For a latent
        series, give each wave a list of its indicators.
    shape : {"linear", "quadratic", "free", "jenss_bayley"}, default "linear"
        The form of the trajectory. "free" estimates the loadings after the first two.
    times : list of float, str, list of str or dict, optional
        The time of each wave, or the columns of each person's own times; by default 0, 1, 2, ...
        A dict gives each series its own, and the series may then differ in length.
    covariates : str or list of str, optional
        Columns that predict the growth factors.
    equal_variances : bool, default False
        Make the residual variances the same in all waves.
    equal_correlations : bool, default False
        Make the correlation of two series' residuals the same at all times that they share.
    ordinal : bool, str or list of str, default False
        Whether the series are ordinal, or the names of those that are.
    parameterization : str or dict, default "alternative 1"
        How an ordinal series gets its origin and unit: "standard", "alternative 1", "alternative 1
        muthen" or "alternative 2". Add " delta" to constrain whole variances in place of residual
        ones. A dict gives each series its own.
    invariant : bool, default True
        Whether all thresholds are the same in every wave, or only the first two.

    Returns
    -------
    str
        The script, to print, edit and give to `facsem.fit`.

    Examples
    --------
    >>> data = "examples/data/growth.csv"
    >>> script = facsem.templates.growth(data, "read1:read5")
    >>> facsem.fit(script, data, seed=1).degrees_of_freedom
    10
    """
    writer = Writer("Latent trajectory model", data)
    every, given = read_series(writer, series, ordinal, 3, True), writer.columns(covariates)
    panel = Panel(writer, every, parameterization, invariant)
    own_times, factors = read_own_times(writer, times, every), list[str]()
    for own, when in zip(every, own_times, strict=True):
        curve = Trajectory(panel, own, shape, when)
        factors += curve.factors
        means = mean_equations(curve.factors, panel.zero_means(own, True), given)
        writer.add(f"The growth factors of {own.name}", means)
        writer.add("", (panel.equation(x, "1@0", curve.terms(t)) for t, x in enumerate(own.waves)))
        panel.write_scale(own, equal=range(len(own.waves) * equal_variances))
    panel.correlate("The growth factors correlate", factors)
    panel.correlate_waves(times=own_times, equal=equal_correlations)
    return panel.script()


def _determinant(matrix: Sequence[Sequence[str]]) -> str:
    if len(matrix) < 2:
        return matrix[0][0] if matrix else "1"
    minors = (
        _determinant([[*row[:j], *row[j + 1 :]] for row in matrix[1:]]) for j in range(len(matrix))
    )
    parts = (f" {'+-'[j % 2]} {matrix[0][j]} * {minor}" for j, minor in enumerate(minors))
    return f"({''.join(parts)[3:]})"


def _endogenous_wave(panel: Panel, series: Sequence[Series], curves: Sequence[Trajectory]) -> None:
    """Give the first wave the loadings that an infinitely long past implies.

    With P the lagged effects, its expectation is (I - P)^-1 start - P (I - P)^-2 slope.
    """
    writer, size = panel.writer, range(len(series))
    paths = [[path_label(writer, a, b) for b in series] for a in series]
    gaps = [[f"(1 - {paths[i][j]})" if i == j else f"(-{paths[i][j]})" for j in size] for i in size]
    level, drift = (
        [[writer.name(f"{a.name}_first_on_{b.name}_{part}") for b in series] for a in series]
        for part in ("start", "slope")
    )
    constraints = [f"{paths[i][i]} ~ truncate(-1, 1)" for i in size]
    for i, own in enumerate(series):
        for j in size:
            minor = [
                [x for k, x in enumerate(row) if k != i] for r, row in enumerate(gaps) if r != j
            ]
            square = " - ".join(f"{level[i][k]} * {level[k][j]}" for k in size)
            constraints.append(
                f"{level[i][j]} = {'-' * ((i + j) % 2)}{_determinant(minor)} / {_determinant(gaps)}"
            )
            constraints.append(f"{drift[i][j]} = {level[i][j]} - {square}")
        terms = [
            Term.of(factor, loadings[i][j])
            for j, curve in enumerate(curves)
            for factor, loadings in zip(curve.factors, (level, drift), strict=True)
        ]
        writer.add(
            f"The first wave of {own.name} has the same past",
            [panel.equation(own.waves[0], "1@0", terms)],
        )
    writer.add("The loadings that an endless past gives the first wave", constraints, "PARAMETERS")


def alt(
    data: Source,
    series: Measures,
    *,
    first: str = "predetermined",
    shape: str = "linear",
    times: Times = None,
    covariates: Names = (),
    group: str | None = None,
    lags: bool = True,
    cross_lags: bool = True,
    cross_first: bool = True,
    equal_lags: bool = False,
    equal_variances: bool = False,
    ordinal: bool | Names = False,
    parameterization: Forms = "alternative 1",
    invariant: bool = True,
) -> str:
    """Write Bollen and Curran's (2004) autoregressive latent trajectory model.

    Parameters
    ----------
    data : DataFrame or path
        The data, with a row for each person. They are read for their columns and categories.
    series : str, list or dict
        One series' columns in order, such as ``"y1:y5"``, or a dict of named series. For a latent
        series, give each wave a list of its indicators.
    first : {"predetermined", "endogenous"}, default "predetermined"
        Whether the first wave is taken as given, or as the limit of an endless past. The latter
        implies equal lags, and needs a linear shape with the default times.
    shape : {"linear", "quadratic", "free", "jenss_bayley"}, default "linear"
        The form of the trajectory. "free" estimates the loadings after the first two.
    times : list of float, str or list of str, optional
        The time of each wave, or the columns of each person's own times; by default 0, 1, 2, ...
    covariates : str or list of str, optional
        Columns that predict the growth factors and the first wave.
    group : str, optional
        A column whose groups each get their own parameters in one model, with Wald tests that
        their lagged effects, and their growth factors' means, are equal.
    lags : bool, default True
        With False, all lagged effects are 0, which gives the nested model that tests them.
    cross_lags : bool, default True
        Let each series be predicted by the previous wave of the others too.
    cross_first : bool, default True
        Let each predetermined first wave correlate with the other series' growth factors too.
    equal_lags : bool, default False
        Make the lagged effects the same in all waves.
    equal_variances : bool, default False
        Make the residual variances the same in all waves that are predicted.
    ordinal : bool, str or list of str, default False
        Whether the series are ordinal, or the names of those that are.
    parameterization : str or dict, default "alternative 1"
        How an ordinal series gets its origin and unit: "standard", "alternative 1", "alternative 1
        muthen" or "alternative 2". Add " delta" to constrain whole variances in place of residual
        ones. A dict gives each series its own.
    invariant : bool, default True
        Whether all thresholds are the same in every wave, or only the first two.

    Returns
    -------
    str
        The script, to print, edit and give to `facsem.fit`.

    Examples
    --------
    >>> data = "examples/data/growth.csv"
    >>> script = facsem.templates.alt(data, "read1:read5", equal_lags=True)
    >>> print(script.splitlines()[1])
    LATENT: read_start read_slope;
    """
    writer = Writer("Autoregressive latent trajectory model", data)
    every, given = read_series(writer, series, ordinal, 3), writer.columns(covariates)
    panel = Panel(writer, every, parameterization, invariant, group)
    is_endogenous = one_of("first", first, ("predetermined", "endogenous")) == "endogenous"
    if is_endogenous and (shape != "linear" or times is not None):
        raise FacsemError(
            "an endogenous first wave needs a linear trajectory over evenly spaced waves"
        )
    if is_endogenous and not lags:
        raise FacsemError("with an endogenous first wave and no lags, the model is `growth`")
    when, means = read_times(writer, times, len(every[0].waves)), list[str]()
    curves = [Trajectory(panel, own, shape, when, first=1) for own in every]
    for own, curve in zip(every, curves, strict=True):
        zero = panel.zero_means(own)
        labels = [writer.name(f"mean_{each}") for each in curve.factors if group]
        means += [each for k, each in enumerate(labels) if not has_zero_mean(zero, k)]
        writer.add(
            f"The growth factors of {own.name}", mean_equations(curve.factors, zero, given, labels)
        )
        if is_endogenous and not cross_lags:
            _endogenous_wave(panel, [own], [curve])
        elif not is_endogenous:
            start = panel.equation(own.waves[0], "1@0" if zero == "all" else "1", [], given)
            writer.add("The first wave is taken as given", [start])
        later = []
        for t, wave in enumerate(own.waves[1:], 1):
            before = panel.lags(own, t, cross_lags, equal_lags or is_endogenous) if lags else []
            later.append(panel.equation(wave, "1@0", [*curve.terms(t), *before]))
        writer.add("Later waves follow the trajectory" + ", and the wave before" * lags, later)
        panel.write_scale(own, reference=1, equal=range(1, len(own.waves) * equal_variances))
    if is_endogenous and cross_lags:
        _endogenous_wave(panel, every, curves)
    starts = [own.waves[0] for own in every if not is_endogenous]
    factors = [each for curve in curves for each in curve.factors]
    if cross_first or not starts:
        panel.correlate("What is taken as given correlates", starts + factors)
    else:
        panel.correlate("The first waves correlate", starts)
        panel.correlate("The growth factors correlate", factors)
        pairs = (panel.correlations(x, c.factors) for x, c in zip(starts, curves, strict=True))
        writer.add("Each first wave correlates with its own growth factors", pairs)
    panel.correlate_waves(0 if is_endogenous else 1)
    if group:
        panel.compare_groups(means)
    return panel.script()
