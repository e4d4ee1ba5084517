"""The random-intercept cross-lagged panel model, with Mulder and Hamaker's (2021) extensions."""

from __future__ import annotations

from facsem.data.sources import Source
from facsem.templates.implied import Term
from facsem.templates.panel import Panel
from facsem.templates.parameterizations import Forms
from facsem.templates.series import Measures, read_series
from facsem.templates.writer import Names, Writer, one_of, words


def riclpm(
    data: Source,
    series: Measures,
    *,
    covariates: Names = (),
    covariates_on: str = "intercepts",
    outcomes: Names = (),
    outcomes_on: str = "intercepts",
    group: str | None = None,
    equal_lags: bool = False,
    equal_variances: bool = False,
    ordinal: bool | Names = False,
    parameterization: Forms = "alternative 1",
    invariant: bool = True,
) -> str:
    """Write a random-intercept cross-lagged panel model.

    Its lagged effects are among each person's deviations from their own usual levels.

    Parameters
    ----------
    data : DataFrame or path
        The data, with a row for each person. They are read for their columns and categories.
    series : str, list or dict
        One series' columns in order, such as ``"y1:y5"``, or a dict of named series. For a latent
        series, give each wave a list of its indicators.
    covariates : str or list of str, optional
        Columns that predict what `covariates_on` says.
    covariates_on : {"intercepts", "waves"}, default "intercepts"
        Whether the covariates predict the random intercepts, or each wave.
    outcomes : str or list of str, optional
        Later variables that the series predict.
    outcomes_on : {"intercepts", "deviations"}, default "intercepts"
        Whether the outcomes are regressed on the random intercepts, or on the deviations.
    group : str, optional
        A column, in whose groups the model is fitted separately.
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
    >>> data = "examples/data/panel.csv"
    >>> series = {"sleep": "sleep1:sleep4", "focus": "focus1:focus4"}
    >>> script = facsem.templates.riclpm(data, series)
    >>> print(script.splitlines()[1])
    LATENT: sleep_usual focus_usual;
    """
    writer = Writer("Random-intercept cross-lagged panel model", data)
    every, given = read_series(writer, series, ordinal, 3), writer.columns(covariates)
    panel = Panel(writer, every, parameterization, invariant)
    on_waves = one_of("covariates_on", covariates_on, ("intercepts", "waves")) == "waves"
    one_of("outcomes_on", outcomes_on, ("intercepts", "deviations"))
    later = writer.columns(outcomes)
    writer.declare("BYGROUP", writer.columns(group or ()))
    usual = [writer.latent(f"{own.name}_usual") for own in every]
    within = [[writer.name(f"{wave}_within") for wave in own.waves] for own in every]
    writer.add(
        "Each person's usual levels", (words(f, "~ 1@0", () if on_waves else given) for f in usual)
    )
    panel.correlate("", usual)
    for own, level, deviations in zip(every, usual, within, strict=True):
        definitions, equations = [], []
        for t, wave in enumerate(own.waves):
            is_zero = panel.scale.intercept(own, t) == "1@0" or not writer.dataset.has_means
            mean = "0" if is_zero else writer.name(f"{wave}_mean")
            slopes = {x: writer.name(f"{wave}_on_{x}") for x in given if on_waves}
            fixed, own_level = (
                [mean, *(f"{b} * {x}" for x, b in slopes.items())],
                Term.of(level, "1"),
            )
            if t + 1 < len(own.waves) or (later and outcomes_on != "intercepts"):
                definitions.append(panel.deviation(deviations[t], own, t, [own_level], fixed))
            terms = [own_level, *panel.lags(own, t, True, equal_lags, within)]
            equations.append(
                panel.equation(wave, f"1@{mean}", terms, [f"{x}@{b}" for x, b in slopes.items()])
            )
        writer.add(f"Deviations of {own.name} from what is usual", definitions)
        writer.add("", equations)
        panel.write_scale(own, equal=range(1, len(own.waves) * equal_variances))
    panel.correlate_waves()
    causes = usual if outcomes_on == "intercepts" else [each for own in within for each in own]
    writer.add("Later outcomes", (words(each, "~", causes, given) for each in later))
    writer.correlate("", later)
    return panel.script()
