"""Relatives of the ALT model, whose lags act on true scores or on deviations from a trajectory."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

from facsem.data.sources import Source
from facsem.docstrings import share_parameters
from facsem.templates.implied import Term
from facsem.templates.panel import Panel, path_label
from facsem.templates.panels import alt
from facsem.templates.parameterizations import Forms
from facsem.templates.series import Measures, Series, Times, read_series, read_times
from facsem.templates.trajectories import Trajectory, mean_equations
from facsem.templates.writer import Names, Writer


def _latents(writer: Writer, own: Series, part: str, first: int = 0) -> list[str]:
    return [writer.latent(f"{own.name}_{part}{t + 1}") for t in range(first, len(own.waves))]


def lcs(
    data: Source,
    series: Measures,
    *,
    covariates: Names = (),
    proportional: bool = True,
    cross_lags: bool = True,
    equal_lags: bool = True,
    equal_variances: bool = True,
    ordinal: bool | Names = False,
    parameterization: Forms = "alternative 1",
    invariant: bool = True,
) -> str:
    """Write McArdle and Hamagami's (2001) latent change score model, with dual change.

    Each wave is a true score plus error. The true score changes by a person's own constant slope,
    and in proportion to its previous value.

    Parameters
    ----------
    covariates : str or list of str, optional
        Columns that predict the first true score and the slope.
    proportional : bool, default True
        Let a series' change depend on its own previous true score.
    cross_lags : bool, default True
        Let it depend on the previous true scores of the other series, which is called coupling.
    equal_lags : bool, default True
        Make these effects the same in all waves.
    equal_variances : bool, default True
        Make the error variances the same in all waves.

    Returns
    -------
    str
        The script, to print, edit and give to `facsem.fit`.

    Examples
    --------
    >>> script = facsem.templates.lcs("examples/data/growth.csv", "read1:read5")
    >>> "read_change2 ~ 1@0 read_slope@1 read_true1@read_on_read;" in script
    True
    """
    writer = Writer("Latent change score model", data)
    every, given = read_series(writer, series, ordinal, 3), writer.columns(covariates)
    panel = Panel(writer, every, parameterization, invariant)
    scores, factors = [_latents(writer, own, "true") for own in every], []
    for own, true in zip(every, scores, strict=True):
        slope, changes = writer.latent(f"{own.name}_slope"), _latents(writer, own, "change", 1)
        factors += [true[0], slope]
        writer.add(
            f"Where {own.name} starts, and the constant part of its change",
            mean_equations([true[0], slope], panel.zero_means(own, True), given),
        )
        steps = []
        for t, change in enumerate(changes, 1):
            lags = panel.lags(own, t, cross_lags, equal_lags, scores)
            causes = [each for each in lags if proportional or each.source != true[t - 1]]
            parts = [Term.of(true[t - 1], "1"), Term.of(change, "1")]
            steps += [
                f"{panel.equation(change, '1@0', [Term.of(slope, '1'), *causes])}; {change}@0",
                f"{panel.equation(true[t], '1@0', parts)}; {true[t]}@0",
            ]
        writer.add("Each true score is the one before, and a change", steps)
        pairs = zip(own.waves, true, strict=True)
        writer.add(
            "Each wave is its true score, and an error",
            (panel.equation(wave, "1@0", [Term.of(score, "1")]) for wave, score in pairs),
        )
        panel.write_scale(own, equal=range(len(own.waves) * equal_variances))
    panel.correlate("The first true scores and the slopes correlate", factors)
    panel.correlate_waves(equal=equal_variances)
    return panel.script()


def _stationarity(panel: Panel, drifts: Sequence[Sequence[str]]) -> list[str]:
    """Write the innovations that give each wave the variances and covariances of the first."""
    known, statements = panel.implied, []
    for own, (first, second, *_) in zip(panel.series, drifts, strict=True):
        rest = f"{known.variances[first]} - ({known.explained(second, second)})"
        statements.append(f"{known.variances[second]} = {rest}")
        if len(drifts) == 1:
            statements.append(f"{path_label(panel.writer, own, own)} ~ truncate(-1, 1)")
    for (a1, a2, *_), (b1, b2, *_) in combinations(drifts, 2):
        rest = f"{known.covariance(a1, b1)} - ({known.explained(a2, b2)})"
        sds = f"sqrt({known.variances[a2]} * {known.variances[b2]})"
        statements.append(f"{known.correlations[frozenset((a2, b2))]} = ({rest}) / {sds}")
    return statements


def starts(
    data: Source,
    series: Measures,
    *,
    covariates: Names = (),
    stationary: bool = True,
    cross_lags: bool = True,
    equal_variances: bool = True,
    ordinal: bool | Names = False,
    parameterization: Forms = "alternative 1",
    invariant: bool = True,
) -> str:
    """Write Kenny and Zautra's (2001) STARTS model.

    Each wave is the sum of a stable trait, an autoregressive trait that is called `drift` here, and
    a passing state. The lagged effects and the innovations are the same in all waves.

    Parameters
    ----------
    covariates : str or list of str, optional
        Columns that predict the stable traits.
    stationary : bool, default True
        Give the autoregressive traits the same variances and covariances in all waves.
    cross_lags : bool, default True
        Let each autoregressive trait be predicted by those of the other series too.
    equal_variances : bool, default True
        Make the variances of the states the same in all waves.

    Returns
    -------
    str
        The script, to print, edit and give to `facsem.fit`.

    Examples
    --------
    >>> script = facsem.templates.starts("examples/data/panel.csv", "sleep1:sleep4")
    >>> "sleep2 ~ 1 sleep_trait@1 sleep_drift2@1;" in script
    True
    """
    writer = Writer("Stable trait, autoregressive trait and state model", data)
    every, given = read_series(writer, series, ordinal, 4), writer.columns(covariates)
    panel = Panel(writer, every, parameterization, invariant)
    traits = [writer.latent(f"{own.name}_trait") for own in every]
    drifts = [_latents(writer, own, "drift") for own in every]
    writer.add("The stable traits", mean_equations(traits, "all", given))
    panel.correlate("", traits, is_labelled=True)
    for own, trait, drift in zip(every, traits, drifts, strict=True):
        innovation = writer.name(f"{own.name}_innovation")
        panel.implied.variances |= dict.fromkeys(drift[1:], innovation)
        chain = (
            panel.equation(each, "1@0", panel.lags(own, t, cross_lags, True, drifts))
            + f"; {each}@{innovation}" * bool(t)
            for t, each in enumerate(drift)
        )
        writer.add(f"The autoregressive trait of {own.name}", chain)
        sums = (
            panel.equation(
                wave, panel.scale.intercept(own, t), [Term.of(trait, "1"), Term.of(drift[t], "1")]
            )
            for t, wave in enumerate(own.waves)
        )
        writer.add("Each wave is both traits, and a state", sums)
        panel.write_scale(own, equal=range(len(own.waves) * equal_variances))
    panel.correlate("The first autoregressive traits", [x[0] for x in drifts], is_labelled=True)
    for (a, ours), (b, theirs) in combinations(zip(every, drifts, strict=True), 2):
        label = writer.name(f"{a.name}_innovation_with_{b.name}")
        panel.correlate_equally("", label, [*zip(ours[1:], theirs[1:], strict=True)])
    panel.correlate_waves(equal=equal_variances)
    if stationary:
        writer.add("The innovations replace what fades", _stationarity(panel, drifts), "PARAMETERS")
    for own, trait, drift in zip(every, traits, drifts, strict=True):
        parts = {"trait": trait, "drift": drift[0], "state": own.waves[0]}
        if stationary and equal_variances:
            variances = {part: panel.implied.variances[x] for part, x in parts.items()}
            total = " + ".join(variances.values())
            shares = (
                f"{writer.name(f'{own.name}_{part}_share')} = {x} / ({total})"
                for part, x in variances.items()
            )
            writer.add(f"The shares of the variance of {own.name}", shares, "PARAMETERS")
    return panel.script()


def lcmsr(
    data: Source,
    series: Measures,
    *,
    shape: str = "linear",
    times: Times = None,
    covariates: Names = (),
    cross_lags: bool = True,
    equal_lags: bool = False,
    equal_variances: bool = False,
    ordinal: bool | Names = False,
    parameterization: Forms = "alternative 1",
    invariant: bool = True,
) -> str:
    """Write a latent curve model with structured residuals.

    Its lagged effects are among each person's deviations from their own trajectory, so the growth
    factors mean what they do in `growth`. With one series and equal lags, it is the latent curve
    with autoregressive disturbances.

    Parameters
    ----------
    covariates : str or list of str, optional
        Columns that predict the growth factors.

    Returns
    -------
    str
        The script, to print, edit and give to `facsem.fit`.

    Examples
    --------
    >>> script = facsem.templates.lcmsr("examples/data/growth.csv", "read1:read5")
    >>> "read2_within = read2 - (read_start + read_slope);" in script
    True
    """
    writer = Writer("Latent curve model with structured residuals", data)
    every, given = read_series(writer, series, ordinal, 4), writer.columns(covariates)
    panel = Panel(writer, every, parameterization, invariant)
    when = read_times(writer, times, len(every[0].waves))
    curves = [Trajectory(panel, own, shape, when) for own in every]
    within = [[writer.name(f"{wave}_within") for wave in own.waves] for own in every]
    for own, curve, deviations in zip(every, curves, within, strict=True):
        means = mean_equations(curve.factors, panel.zero_means(own, True), given)
        writer.add(f"The growth factors of {own.name}", means)
        writer.add(
            "Deviations from the trajectory",
            (panel.deviation(x, own, t, curve.terms(t)) for t, x in enumerate(deviations[:-1])),
        )
        equations = (
            panel.equation(
                wave, "1@0", [*curve.terms(t), *panel.lags(own, t, cross_lags, equal_lags, within)]
            )
            for t, wave in enumerate(own.waves)
        )
        writer.add("Each wave follows the trajectory, and the deviations before", equations)
        panel.write_scale(own, equal=range(1, len(own.waves) * equal_variances))
    panel.correlate("The growth factors correlate", [f for each in curves for f in each.factors])
    panel.correlate_waves()
    return panel.script()


share_parameters(alt, lcs, starts, lcmsr)
