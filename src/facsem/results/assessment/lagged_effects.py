"""Effects in a model with lags: of an impulse on later occasions, and of a lasting change."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from facsem.algebra.expressions import evaluate
from facsem.arrays import Matrix, Vector
from facsem.errors import FacsemError, listed
from facsem.model.structure import Point
from facsem.results.assessment.effects import chosen_names
from facsem.results.assessment.natural_effects import Unavailable, contrast_of
from facsem.results.assessment.paths_over_time import Paths, reaches, summed_powers
from facsem.results.assessment.simulated_impulses import simulated_responses
from facsem.results.prediction.cluster_draws import cluster_draws, in_batches, size_of
from facsem.sampling.diagnostics import Summary, summarize
from facsem.sampling.run import Run

_DRAWS, _FEWEST_DRAWS, _MOST_CELLS = 2000, 400, 100_000
_NEWTON_STEPS = 4
_ROUNDING = 1e-9
_NOTABLE_SHARE = 0.05  # of series and draws that are not stationary

Warn = Callable[[str], None]


def _pairs(
    paths: Paths, linked: np.ndarray, source: str | None, outcome: str | None
) -> Iterator[tuple[str, str, int, int]]:
    """Yield the chosen sources and outcomes that a path links, with their places."""
    found = [
        (first, second, paths.places[x], paths.places[y])
        for y, second in paths.outcomes.items()
        for x, first in paths.sources.items()
        if linked[paths.places[y], paths.places[x]]
    ]
    sources = chosen_names(source, [each[0] for each in found], "source")
    outcomes = chosen_names(outcome, [each[1] for each in found], "outcome")
    return (each for each in found if each[0] in sources and each[1] in outcomes)


def _is_stationary(reduced: np.ndarray) -> np.ndarray:
    """Whether the powers of the companion matrix of these slopes, by lag, die out."""
    order, *shape, size, _ = reduced.shape
    power = np.broadcast_to(np.eye(order * size, k=-size), (*shape, order * size, order * size))
    power = np.concatenate([np.concatenate([*reduced], axis=-1), power[..., size:, :]], axis=-2)
    for _ in range(14):
        power = power @ power
        power[np.abs(power) < 1e-100] = 0  # denormal numbers are slow
    return np.asarray(np.abs(np.trace(power, axis1=-2, axis2=-1)) < 0.5)


def _responses(slopes: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the series' mean responses by lag and in the long run, and the stationary share."""
    at_once = summed_powers(slopes[0])
    reduced, found = at_once @ slopes[1:], [at_once]
    means = [at_once.mean(axis=-3)]
    for _ in range(steps):
        latest = np.sum([a @ b for a, b in zip(reduced, found, strict=False)], axis=0)
        found = [latest, *found][: len(reduced)]
        means.append(found[0].mean(axis=-3))
    is_stationary = _is_stationary(reduced)[..., None, None]
    sums = np.where(is_stationary, summed_powers(slopes.sum(axis=0)), 0).sum(axis=-3)
    return np.array([*means, sums / is_stationary.sum(axis=-3)]), is_stationary.mean(axis=-3)


def _summary(draws: Vector) -> tuple[float, ...]:
    """Summarize the draws that are defined, if most are."""
    kept = draws[np.isfinite(draws)]
    return summarize(kept[None].copy())[:5] if 2 * kept.size > draws.size else (np.nan,) * 5


def _warn_of_drift(share: float, consequence: str, warn: Warn) -> None:
    if share > _NOTABLE_SHARE:
        warn(
            f"In {share:.0%} of the draws and series the lags are not stationary, so there is no "
            f"long run. {consequence}"
        )


def _averages(
    run: Run, paths: Paths, pairs: Sequence[tuple[str, str]], steps: int
) -> dict[tuple[str, str], Matrix]:
    """Return the responses by lag and draw, of the pairs whose source can be set to a value."""
    model, contrasts = run.model, {}
    lefts = {name: left for left, name in paths.outcomes.items()}
    outcomes = [each for each in model.equations if any(each.name == x for _, x in pairs)]
    for name in dict.fromkeys(cause for cause, _ in pairs):
        with suppress(Unavailable):
            own = contrast_of(model, name, None)
            # The impulse of a transformed outcome is on the scale of its equation.
            if not own.variable.is_continuous or lefts.get(name) in (None, own.variable.column):
                contrasts[name] = own
    with np.errstate(all="ignore"):
        found = simulated_responses(run, contrasts, outcomes, steps) if contrasts else {}
    for name, by_outcome in found.items():
        for each, responses in zip(outcomes, by_outcome, strict=True):
            responses[0] += each.left is contrasts[name].variable.column
    names = [each.name for each in outcomes]
    return {(a, b): found[a][names.index(b)] for a, b in pairs if a in found}


def lagged_effects(
    run: Run, source: str | None, outcome: str | None, steps: int, warn: Warn
) -> pd.DataFrame:
    """Return the responses to an impulse of 1, averaged over the series."""
    model, series = run.model, run.model.design.series
    if not model.lags:
        raise FacsemError("this model has no lags; effects() gives its direct and indirect effects")
    paths = Paths(model, within=True)
    data = {key: x[series.first] for key, x in model.observed.items() if key.level}
    draws = cluster_draws(run, min(_DRAWS, max(_MOST_CELLS // len(series), _FEWEST_DRAWS)))

    def slopes(batch: Point, number: int) -> np.ndarray:
        probe = paths.probe(number)
        point = paths.with_values({**data, **run.layout.held, **batch}, probe)
        return paths.matrices(point, (size_of(batch), 1, len(series)), probe)[:, :, 0]

    with np.errstate(all="ignore"):
        batches = in_batches(draws, len(series) * len(paths.places))
        parts = [_responses(slopes(each, 0), steps) for each in batches]
        few = {key: x[:4] for key, x in draws.items()}
        first, second = (_responses(slopes(few, k), max(steps, paths.order))[0] for k in (0, 1))
    noise = _ROUNDING * np.nanmax(np.abs(first), axis=0)
    varies = (np.abs(first - second) > noise).any(axis=(0, 1))
    responses, rows, varying = np.concatenate([each for each, _ in parts], axis=1), [], []
    pairs = [*_pairs(paths, reaches(slopes(few, 0)), source, outcome)]
    averages = _averages(run, paths, [x[:2] for x in pairs if varies[x[3], x[2]]], steps)
    for cause, effect, j, i in pairs:
        *by_lag, long_run = responses[:, :, i, j] * (np.nan if varies[i, j] else 1.0)
        if (cause, effect) in averages:
            by_lag = [*averages[cause, effect]]
        elif varies[i, j]:
            varying.append(f"{cause} on {effect}")
        for kind, values in (("lagged", by_lag), ("cumulative", np.cumsum(by_lag, axis=0))):
            rows += [(cause, effect, kind, lag, *_summary(x)) for lag, x in enumerate(values)]
        rows.append((cause, effect, "long_run", None, *_summary(long_run)))
    for names, consequence in (
        ([*map(" on ".join, averages)], "are averaged over the rows, with no long run"),
        (varying, "are left empty; predict() gives a series' course after any values"),
    ):
        if names:
            warn(
                f"The lagged effects of {listed(names)} pass through a product, a function or a "
                f"category, so they differ between occasions and {consequence}."
            )
    share = 1 - float(np.concatenate([each for _, each in parts]).mean())
    _warn_of_drift(share, "The long-run effects are those of the others.", warn)
    table = pd.DataFrame(rows, columns=["source", "outcome", "effect", "lag", *Summary._fields[:5]])
    return table.astype({"lag": "Int64"})


def _slopes_at_rest(run: Run, paths: Paths, probe: Vector, residuals: Vector) -> np.ndarray:
    """Return the slopes summed over the lags, where a series settles under constant residuals."""
    shape, places = (run.settings.chains, run.length), [paths.places[x] for x in paths.means]
    values = np.broadcast_to(probe, (*shape, probe.size))

    def slopes(values: np.ndarray) -> np.ndarray:
        return np.asarray(paths.matrices(paths.with_values(run.point, values), shape, probe).sum(0))

    for _ in range(_NEWTON_STEPS):
        point, gaps = paths.with_values(run.point, values), np.zeros(values.shape)
        for place, mean in zip(places, paths.means.values(), strict=True):
            gaps[..., place] = evaluate(mean, point) + residuals[place] - values[..., place]
        values = values + np.nan_to_num(summed_powers(slopes(values)) @ gaps[..., None])[..., 0]
    # A slope such as `y.lag - usual` is 0 there but for rounding, which a nudge reveals.
    found, nudged = slopes(values), slopes(values * (1 + 1e-5 * probe))
    return np.where(np.abs(found) < 0.01 * np.abs(nudged - found), 0.0, found)


def _equilibrium_slopes(run: Run, paths: Paths, number: int) -> np.ndarray:
    """Return the slopes under a probe. For a cluster's variables the rows' residuals average 0."""
    probe, of_clusters = paths.probe(number), np.array([x.level > 0 for x in paths.places])
    calm, disturbed = (_slopes_at_rest(run, paths, probe, x) for x in (probe * of_clusters, probe))
    return np.where(of_clusters, calm, disturbed)


def _lasting(slopes: np.ndarray) -> np.ndarray:
    """Return the direct, indirect and total effects of holding each source 1 higher."""
    inverse = summed_powers(slopes)
    own = np.diagonal(inverse, axis1=-2, axis2=-1)[..., None, :]
    direct = slopes / (1 - np.diagonal(slopes, axis1=-2, axis2=-1))[..., None]
    total = np.where(reaches(slopes), inverse / own, 0.0)
    noise = _ROUNDING * np.abs(inverse) @ np.abs(slopes) @ np.abs(inverse) / np.abs(own)
    found = np.array([direct, total - direct, total])
    return np.where(np.abs(found) < noise, 0.0, found)


def long_run_effects(run: Run, source: str | None, outcome: str | None, warn: Warn) -> pd.DataFrame:
    """Return the effects of a lasting change in a source, once the series has settled."""
    paths = Paths(run.model, within=False)
    with np.errstate(all="ignore"):
        slopes = _equilibrium_slopes(run, paths, 0)
        first, second = _lasting(slopes), _lasting(_equilibrium_slopes(run, paths, 1))
    is_constant = np.isclose(first, second, rtol=1e-6, atol=0).mean(axis=(1, 2)) > 0.99
    shares = [
        run.summaries[x.value].mean for x in run.model.quantities if x.kind == "nonstationary"
    ]
    share, rows, varying = max(shares, default=0.0), [], []
    linked = reaches(slopes) & ~np.eye(len(paths.places), dtype=bool)
    for cause, effect, j, i in _pairs(paths, linked, source, outcome):
        varying += [f"{cause} on {effect}"] * (not is_constant[2, i, j])
        for k, kind in enumerate(("direct", "indirect", "total")):
            draws = first[k, ..., i, j] * (1.0 if is_constant[k, i, j] and share < 0.5 else np.nan)
            rows.append((cause, effect, kind, *summarize(draws)))
    if varying:
        warn(
            f"The long-run effects of {listed(varying)} pass through a random slope, a product, a "
            "function or a category, so they are no one number and are left empty. "
            "lagged_effects() averages over the random slopes."
        )
    _warn_of_drift(share, "These effects assume one; see lagged_effects().", warn)
    return pd.DataFrame(rows, columns=["source", "outcome", "effect", *Summary._fields])
