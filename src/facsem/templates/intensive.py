"""Dynamic SEM: a vector autoregression within persons, whose parameters differ between them."""

from __future__ import annotations

from facsem.data.sources import Source
from facsem.errors import FacsemError
from facsem.templates.writer import Names, Writer, words


def dsem(
    data: Source,
    variables: Names,
    *,
    clusterid: str,
    timeid: str,
    order: int = 1,
    random_lags: bool = True,
    random_variances: bool = False,
    covariates: Names = (),
) -> str:
    """Write a dynamic structural equation model: a vector autoregression within persons.

    Parameters
    ----------
    data : DataFrame or path
        Long data, with a row for each occasion of each person.
    variables : str or list of str
        The columns that are measured repeatedly.
    clusterid : str
        The column that identifies the persons.
    timeid : str
        The column that numbers the occasions.
    order : int, default 1
        The number of lags.
    random_lags : bool, default True
        Let the lagged effects differ between persons.
    random_variances : bool, default False
        Let the innovation variances differ between persons.
    covariates : str or list of str, optional
        Person-level columns that predict the random effects.

    Returns
    -------
    str
        The script, to print, edit and give to `facsem.fit`.

    Examples
    --------
    >>> data = "examples/data/diary.csv"
    >>> script = facsem.templates.dsem(data, "mood", clusterid="person", timeid="day")
    >>> print(script.splitlines()[3])
    LATENT: person = mood_mean mood_on_mood;
    """
    writer = Writer("Dynamic structural equation model", data)
    names, given = writer.columns(variables), writer.columns(covariates)
    if not (names and isinstance(order, int) and order >= 1):
        raise FacsemError("dsem needs a variable, and an order that is a whole number from 1")
    (person,) = writer.columns([clusterid])
    writer.declare("CLUSTERID", [person])
    writer.declare("TIMEID", writer.columns([timeid]))
    means = [writer.name(f"{each}_mean") for each in names]
    effects, equations = list(means), []
    for outcome, mean in zip(names, means, strict=True):
        terms = []
        for lag in ("", *map(str, range(2, order + 1))):
            for source, centre in zip(names, means, strict=True):
                slope = writer.name(f"{outcome}_on_{source}" + f"_lag{lag}" * bool(lag))
                terms.append(f"({source}.lag{lag} - {centre})@{slope}")
                effects += [slope] * random_lags
        equations.append(words(outcome, f"~ 1@{mean}", terms))
        if random_variances:
            effects.append(writer.name(f"{outcome}_noise"))
            equations.append(f"var({outcome}) ~ 1@{effects[-1]}")
    writer.declare("LATENT", [person, "=", *effects])
    writer.add("Within persons: deviations from the person's means carry over", equations)
    writer.correlate("Innovations of the same occasion correlate", names)
    writer.add("Between persons", (words(each, "~ 1", given) for each in effects))
    writer.correlate("", effects)
    return str(writer)
