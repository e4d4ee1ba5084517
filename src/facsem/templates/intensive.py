"""Dynamic SEM: a vector autoregression within persons, whose parameters differ between them."""

from __future__ import annotations

from collections.abc import Mapping

from facsem.data.sources import Source
from facsem.errors import FacsemError, listed
from facsem.language.keywords import listed_names
from facsem.templates.writer import Names, Writer, words


def _series(writer: Writer, variables: Names | Mapping[str, Names]) -> dict[str, list[str]]:
    """Return each series' columns, by its name in the script. Several columns measure a latent."""
    if not isinstance(variables, Mapping):
        return {each: [each] for each in writer.columns(variables)}
    items = {name: writer.columns(each) for name, each in variables.items()}
    if not all(items.values()):
        raise FacsemError("each series of dsem needs a column, or several that measure it")
    return {writer.name(name) if x[1:] else x[0]: x for name, x in items.items()}


def _ordinal(writer: Writer, series: Mapping[str, list[str]], ordinal: bool | Names) -> list[str]:
    """Return the ordinal columns: all, or those that are named, alone or by their series."""
    columns = [each for items in series.values() for each in items]
    if isinstance(ordinal, bool):
        return columns * ordinal
    found = []
    for word in listed_names(ordinal):
        own = series.get(writer.name(word)) or [writer.dataset.find(word) or word]
        if own[0] not in columns:
            known = listed([*dict.fromkeys([*series, *columns])], 12)
            raise FacsemError(f"ordinal names series or items, which are {known}; not '{word}'")
        found += own
    return [*dict.fromkeys(found)]


def _varies_within(writer: Writer, column: str, person: str) -> bool:
    values, ids = writer.dataset.labels(column), writer.dataset.labels(person)
    return bool((values.groupby(ids.to_numpy()).nunique() > 1).any())


def dsem(
    data: Source,
    variables: Names | Mapping[str, Names],
    *,
    clusterid: str,
    timeid: str,
    order: int = 1,
    random_lags: bool = True,
    random_variances: bool = False,
    covariates: Names = (),
    ordinal: bool | Names = False,
    step: float | str | None = None,
) -> str:
    """Write a dynamic structural equation model: a vector autoregression within persons.

    Parameters
    ----------
    data : DataFrame or path
        Long data, with a row for each occasion of each person.
    variables : str, list of str or dict
        The columns that are measured repeatedly. A dict names latent series, each with its items.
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
        Predictors. A person-level one predicts all random effects. One that varies over time
        predicts each series within persons, and by its own mean the persons' means. The time
        itself gives a trend.
    ordinal : bool, str or list of str, default False
        Whether all columns of the series are ordinal, or which series or items are. The lags of an
        ordinal series act on its latent response.
    step : float or str, optional
        The time that one lag spans. The times may then be unequally spaced, and go on a grid.
        For dates it has a unit, as ``"3 hours"`` does.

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
    series, given = _series(writer, variables), writer.columns(covariates)
    if not (series and isinstance(order, int) and order >= 1):
        raise FacsemError("dsem needs a variable, and an order that is a whole number from 1")
    (person,), (time,) = writer.columns([clusterid]), writer.columns([timeid])
    categorical, factors = (
        _ordinal(writer, series, ordinal),
        [k for k, x in series.items() if x[1:]],
    )
    if both := [each for each in given if any(each in items for items in series.values())]:
        raise FacsemError(f"'{both[0]}' is both a series and a covariate; keep it as one of them")
    if random_variances and (scaled := [each for each in series if each in categorical]):
        raise FacsemError(
            f"the ordinal series '{scaled[0]}' has a variance of 1, which gives it its scale; "
            "leave out random_variances"
        )
    within = [each for each in given if _varies_within(writer, each, person)]
    centred, between = [x for x in within if x != time], [x for x in given if x not in within]
    writer.declare("CLUSTERID", [person])
    writer.declare("TIMEID", [time if step is None else f"{time}({step})"])
    writer.declare("ORDINAL", categorical)
    writer.declare("CENTER", ["groupmean =", *centred] if centred else [])
    means = {each: writer.name(f"{each}_mean") for each in series}
    effects, equations = list(means.values()), []
    for outcome, mean in means.items():
        terms = []
        for lag in ("", *map(str, range(2, order + 1))):
            for source, centre in means.items():
                slope = writer.name(f"{outcome}_on_{source}" + f"_lag{lag}" * bool(lag))
                lagged = source + ".latent" * (source in categorical)
                terms.append(f"({lagged}.lag{lag} - {centre})@{slope}")
                effects += [slope] * random_lags
        equations.append(words(outcome, f"~ 1@{mean}", terms, within))
        if random_variances:
            effects.append(writer.name(f"{outcome}_noise"))
            equations.append(f"var({outcome}) ~ 1@{effects[-1]}")
    writer.declare("LATENT", [words(factors) + ";" * bool(factors), person, "=", *effects])
    writer.add(
        "Each item also has a random intercept", (words(f, "->", series[f]) for f in factors)
    )
    writer.add("Within persons: deviations from the person's means carry over", equations)
    writer.correlate("Innovations of the same occasion correlate", [*series])
    predictors = dict.fromkeys(effects, words("1", between))
    for name, mean in means.items():  # the items' intercepts leave a latent series no mean
        intercept = "1@0" if name in factors else "1"
        predictors[mean] = words(intercept, between, (f"{each}.mean" for each in centred))
    writer.add("Between persons", (f"{each} ~ {terms}" for each, terms in predictors.items()))
    writer.correlate("", effects)
    return str(writer)
