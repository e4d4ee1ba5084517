"""The random-intercept cross-lagged panel model, with Mulder and Hamaker's (2021) extensions."""

from __future__ import annotations

from facsem.data.sources import Source
from facsem.templates.panels import correlate_waves, lagged_terms
from facsem.templates.parameterizations import Parameterization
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
    parameterization: str = "alternative 1",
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
    >>> data = "examples/data/panel.csv"
    >>> series = {"sleep": "sleep1:sleep4", "focus": "focus1:focus4"}
    >>> script = facsem.templates.riclpm(data, series)
    >>> print(script.splitlines()[1])
    LATENT: sleep_usual focus_usual;
    """
    writer = Writer("Random-intercept cross-lagged panel model", data)
    scale = Parameterization.named(parameterization, invariant)
    every, given = read_series(writer, series, ordinal, 3), writer.columns(covariates)
    scale.refuse_delta(every)
    on_waves = one_of("covariates_on", covariates_on, ("intercepts", "waves")) == "waves"
    one_of("outcomes_on", outcomes_on, ("intercepts", "deviations"))
    later = writer.columns(outcomes)
    writer.declare("BYGROUP", writer.columns(group or ()))
    usual = [writer.latent(f"{own.name}_usual") for own in every]
    within = [[writer.name(f"{wave}_within") for wave in own.waves] for own in every]
    writer.add(
        "Each person's usual levels", (words(f, "~ 1@0", () if on_waves else given) for f in usual)
    )
    writer.correlate("", usual)
    for own, level, deviations in zip(every, usual, within, strict=True):
        definitions, equations = [], []
        for t, wave in enumerate(own.waves):
            mean = "0" if scale.intercept(own, t) == "1@0" else writer.name(f"{wave}_mean")
            slopes = {x: writer.name(f"{wave}_on_{x}") for x in given if on_waves}
            expected = " + ".join([mean, level, *(f"{b} * {x}" for x, b in slopes.items())])
            if t + 1 < len(own.waves) or (later and outcomes_on != "intercepts"):
                definitions.append(f"{deviations[t]} = {own.predictor(t)} - ({expected})")
            lags = (
                lagged_terms(writer, own, every, [d[t - 1] for d in within], equal_lags)
                if t
                else ""
            )
            equations.append(
                words(wave, f"~ 1@{mean} {level}@1", (f"{x}@{b}" for x, b in slopes.items()), lags)
            )
        writer.add(f"Deviations of {own.name} from what is usual", definitions)
        writer.add("", equations)
        scale.write(writer, own, equal=range(1, len(own.waves) * equal_variances))
    correlate_waves(writer, every, 0)
    causes = usual if outcomes_on == "intercepts" else [each for own in within for each in own]
    writer.add("Later outcomes", (words(each, "~", causes, given) for each in later))
    writer.correlate("", later)
    return str(writer)
