"""Bollen and Curran's (2004) models of panel data: autoregressive, latent trajectory, and both."""

from __future__ import annotations

from collections.abc import Sequence

from facsem.data.sources import Source
from facsem.errors import FacsemError
from facsem.templates.parameterizations import Parameterization, residual_label
from facsem.templates.series import Measures, Series, Times, read_series, read_times
from facsem.templates.trajectories import Trajectory, label_spreads
from facsem.templates.writer import Names, Writer, one_of, words


def path_label(writer: Writer, outcome: Series, source: Series) -> str:
    return writer.name(f"{outcome.name}_on_{source.name}")


def lagged_terms(
    writer: Writer, outcome: Series, sources: Sequence[Series], values: Sequence[str], equal: bool
) -> str:
    pairs = zip(sources, values, strict=True)
    return words(x + f"@{path_label(writer, outcome, each)}" * equal for each, x in pairs)


def correlate_waves(writer: Writer, series: Sequence[Series], first: int) -> None:
    waves = list(zip(*(each.waves for each in series), strict=True))
    writer.correlate("Residuals of the same wave correlate", *waves[first:])


def _lags(
    writer: Writer, own: Series, series: Sequence[Series], wave: int, cross: bool, equal: bool
) -> str:
    sources = series if cross else [own]
    return lagged_terms(writer, own, sources, [each.predictor(wave - 1) for each in sources], equal)


def autoregressive(
    data: Source,
    series: Measures,
    *,
    covariates: Names = (),
    cross_lags: bool = True,
    equal_lags: bool = False,
    equal_variances: bool = False,
    ordinal: bool | Names = False,
    parameterization: str = "alternative 1",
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
    parameterization : str, default "alternative 1"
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
    >>> data = "examples/data/growth.csv"
    >>> script = facsem.templates.autoregressive(data, "read1:read5")
    >>> facsem.fit(script, data, seed=1).degrees_of_freedom
    6
    """
    writer, scale = (
        Writer("Autoregressive model", data),
        Parameterization.named(parameterization, invariant),
    )
    every, given = read_series(writer, series, ordinal, 2), writer.columns(covariates)
    scale.refuse_delta(every)
    for own in every:
        equations = [
            words(
                wave,
                "~",
                scale.intercept(own, t),
                _lags(writer, own, every, t, cross_lags, equal_lags) if t else "",
                given,
            )
            for t, wave in enumerate(own.waves)
        ]
        writer.add(f"Each wave of {own.name} follows from the one before", equations)
        scale.write(writer, own, equal=range(1, len(own.waves) * equal_variances))
    correlate_waves(writer, every, 0)
    return str(writer)


def growth(
    data: Source,
    series: Measures,
    *,
    shape: str = "linear",
    times: Times = None,
    covariates: Names = (),
    equal_variances: bool = False,
    ordinal: bool | Names = False,
    parameterization: str = "alternative 1",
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
    times : list of float, str or list of str, optional
        The time of each wave, or the columns of each person's own times; by default 0, 1, 2, ...
    covariates : str or list of str, optional
        Columns that predict the growth factors.
    equal_variances : bool, default False
        Make the residual variances the same in all waves that are predicted.
    ordinal : bool, str or list of str, default False
        Whether the series are ordinal, or the names of those that are.
    parameterization : str, default "alternative 1"
        How an ordinal series gets its origin and unit: "standard", "alternative 1", "alternative 1
        muthen" or "alternative 2". Add " delta" to constrain whole variances in place of residual
        ones.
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
    writer, scale = (
        Writer("Latent trajectory model", data),
        Parameterization.named(parameterization, invariant),
    )
    every, given = read_series(writer, series, ordinal, 3), writer.columns(covariates)
    when, factors = read_times(writer, times, len(every[0].waves)), list[str]()
    is_delta = scale.delta and any(each.categories for each in every)
    if is_delta and (isinstance(when[0], str) or equal_variances):
        raise FacsemError(
            "delta leaves each wave its own residual variance, at one time for all; use theta"
        )
    for own in every:
        curve = Trajectory(writer, own, shape, when)
        factors += curve.factors
        writer.add(
            f"The growth factors of {own.name}", curve.means(scale.zero_means(own, True), given)
        )
        writer.add("", (f"{wave} ~ {curve.terms(t)}" for t, wave in enumerate(own.waves)))
        scale.write(writer, own, equal=range(len(own.waves) * equal_variances))
        remainders = (
            f"{residual_label(writer, own, t)} = 1 - ({curve.variance(t)})"
            for t in range(len(own.waves))
            if is_delta and scale.has_unit_variance(own, t, 0)
        )
        writer.add("What the trajectory leaves of a variance of 1", remainders, "PARAMETERS")
    if is_delta:
        writer.add("The growth factors correlate", label_spreads(writer, factors))
    else:
        writer.correlate("The growth factors correlate", factors)
    correlate_waves(writer, every, 0)
    return str(writer)


def _determinant(matrix: Sequence[Sequence[str]]) -> str:
    if len(matrix) < 2:
        return matrix[0][0] if matrix else "1"
    minors = (
        _determinant([[*row[:j], *row[j + 1 :]] for row in matrix[1:]]) for j in range(len(matrix))
    )
    parts = (f" {'+-'[j % 2]} {matrix[0][j]} * {minor}" for j, minor in enumerate(minors))
    return f"({''.join(parts)[3:]})"


def _endogenous_wave(
    writer: Writer, series: Sequence[Series], curves: Sequence[Trajectory]
) -> None:
    """Give the first wave the loadings that an infinitely long past implies.

    With P the lagged effects, its expectation is (I - P)^-1 start - P (I - P)^-2 slope.
    """
    size = range(len(series))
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
        terms = (
            f"{c.factors[0]}@{level[i][j]} {c.factors[1]}@{drift[i][j]}"
            for j, c in enumerate(curves)
        )
        writer.add(
            f"The first wave of {own.name} has the same past",
            [f"{own.waves[0]} ~ 1@0 {words(terms)}"],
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
    cross_lags: bool = True,
    equal_lags: bool = False,
    equal_variances: bool = False,
    ordinal: bool | Names = False,
    parameterization: str = "alternative 1",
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
    cross_lags : bool, default True
        Let each series be predicted by the previous wave of the others too.
    equal_lags : bool, default False
        Make the lagged effects the same in all waves.
    equal_variances : bool, default False
        Make the residual variances the same in all waves that are predicted.
    ordinal : bool, str or list of str, default False
        Whether the series are ordinal, or the names of those that are.
    parameterization : str, default "alternative 1"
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
    >>> data = "examples/data/growth.csv"
    >>> script = facsem.templates.alt(data, "read1:read5", equal_lags=True)
    >>> print(script.splitlines()[1])
    LATENT: read_start read_slope;
    """
    writer = Writer("Autoregressive latent trajectory model", data)
    scale = Parameterization.named(parameterization, invariant)
    every, given = read_series(writer, series, ordinal, 3), writer.columns(covariates)
    scale.refuse_delta(every)
    is_endogenous = one_of("first", first, ("predetermined", "endogenous")) == "endogenous"
    if is_endogenous and (shape != "linear" or times is not None):
        raise FacsemError(
            "an endogenous first wave needs a linear trajectory over evenly spaced waves"
        )
    when = read_times(writer, times, len(every[0].waves))
    curves = [Trajectory(writer, own, shape, when, first=1) for own in every]
    for own, curve in zip(every, curves, strict=True):
        zero = scale.zero_means(own)
        writer.add(f"The growth factors of {own.name}", curve.means(zero, given))
        if is_endogenous and not cross_lags:
            _endogenous_wave(writer, [own], [curve])
        elif not is_endogenous:
            start = words(own.waves[0], "~", "1@0" if zero == "all" else "1", given)
            writer.add("The first wave is taken as given", [start])
        later = (
            f"{wave} ~ {curve.terms(t)} "
            f"{_lags(writer, own, every, t, cross_lags, equal_lags or is_endogenous)}"
            for t, wave in enumerate(own.waves)
            if t
        )
        writer.add("Later waves follow the trajectory, and the wave before", later)
        scale.write(writer, own, reference=1, equal=range(1, len(own.waves) * equal_variances))
    if is_endogenous and cross_lags:
        _endogenous_wave(writer, every, curves)
    starts = [own.waves[0] for own in every if not is_endogenous]
    writer.correlate(
        "What is taken as given correlates", starts + [f for c in curves for f in c.factors]
    )
    correlate_waves(writer, every, 0 if is_endogenous else 1)
    return str(writer)
