"""What a study found, with the Monte Carlo error of each figure."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from facsem.arrays import Vector
from facsem.studies.replication import ESTIMATE, Record

_MEASURES = ("bias", "rmse", "coverage", "power", "convergence")
_COLUMNS = (
    *("condition", "parameter", "truth", "estimate", "empirical_sd", "posterior_sd"),
    *(each for name in _MEASURES for each in (name, f"{name}_mcse")),
    *("used", "failed"),
)


def _mean(values: Vector) -> tuple[float, float]:
    """And its standard error."""
    spread = float(values.std(ddof=1)) if values.size > 1 else math.nan
    return float(values.mean()), spread / math.sqrt(values.size)


def _share(events: Vector) -> tuple[float, float]:
    share = float(events.mean())
    return share, math.sqrt(share * (1 - share) / events.size)


def _performance(rows: pd.DataFrame) -> dict[str, float]:
    truth, median, sd, lower, upper = (rows[each].to_numpy(np.float64) for each in ESTIMATE)
    square, error = _mean((median - truth) ** 2)
    rmse = math.sqrt(square)
    measures = {
        "bias": _mean(median - truth),
        "rmse": (rmse, error / (2 * rmse) if rmse else 0.0),  # by the delta method
        "coverage": _share(np.where(np.isnan(truth), np.nan, (lower <= truth) & (truth <= upper))),
        "power": _share(1.0 * ((lower > 0) | (upper < 0))),
    }
    return {
        "truth": float(truth.mean() if np.ptp(truth) else truth[0]),
        "estimate": float(median.mean()),
        "empirical_sd": _mean(median)[1] * math.sqrt(median.size),
        "posterior_sd": float(sd.mean()),
        **{name: pair[0] for name, pair in measures.items()},
        **{f"{name}_mcse": pair[1] for name, pair in measures.items()},
    }


class Study:
    """What `facsem.study` returns. Printing it gives the summary."""

    def __init__(self, records: Sequence[Record], seed: int) -> None:
        self._records, self._seed = records, seed

    @property
    def seed(self) -> int:
        return self._seed

    def replications(self) -> pd.DataFrame:
        """One row for each: its seed, whether it converged, its error if any, and its warnings."""
        rows = [
            (r.condition, r.number, r.seed, r.converged, r.error, "\n".join(r.warnings))
            for r in self._records
        ]
        columns = ["condition", "replication", "seed", "converged", "error", "warnings"]
        return pd.DataFrame(rows, columns=columns)

    def estimates(self) -> pd.DataFrame:
        """One row for each parameter of each replication that did not fail."""
        rows = [
            (r.condition, r.number, r.converged, name, *numbers)
            for r in self._records
            for name, numbers in r.estimates.items()
        ]
        columns = ["condition", "replication", "converged", "parameter", *ESTIMATE]
        return pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(ESTIMATE, float))

    def summary(self, *, converged_only: bool = False) -> pd.DataFrame:
        """Bias, RMSE, coverage, power and convergence, by condition and parameter."""
        estimates, rows = self.estimates(), list[dict[str, object]]()
        used = estimates[estimates.converged.astype(bool)] if converged_only else estimates
        for condition, own in self.replications().groupby("condition", sort=False):
            share, error = _share(own.converged.to_numpy(np.float64))
            common = {
                "condition": condition,
                "convergence": share,
                "convergence_mcse": error,
                "failed": int((own.error != "").sum()),
            }
            groups = used[used.condition == condition].groupby("parameter", sort=False)
            rows += [
                {**common, "parameter": name, "used": len(each), **_performance(each)}
                for name, each in groups
            ] or [{**common, "parameter": "", "used": 0}]
        return pd.DataFrame(rows, columns=list(_COLUMNS))

    def __str__(self) -> str:
        lines = [
            f"{len(self._records):,} replications. Seed {self.seed}. Monte Carlo errors are in parentheses."
        ]
        for condition, own in self.summary().groupby("condition", sort=False):
            first = own.iloc[0]
            lines += [
                "",
                f"{condition}: "
                * bool(condition)
                + f"{first.convergence:.1%} ({first.convergence_mcse:.1%}) converged, and "
                f"{first.failed} failed.",
            ]
            lines += [_shown(own)] if first.used else []
        return "\n".join(lines)

    def __repr__(self) -> str:
        return str(self)


def _shown(rows: pd.DataFrame) -> str:
    table = {"truth": ["" if math.isnan(x) else f"{x:.4g}" for x in rows.truth]}
    for name in _MEASURES[:-1]:
        pairs = zip(rows[name], rows[f"{name}_mcse"], strict=True)
        table[name] = ["" if math.isnan(x) else f"{x:.3f} ({error:.3f})" for x, error in pairs]
    return pd.DataFrame(table, [f"  {name}" for name in rows.parameter]).to_string()
