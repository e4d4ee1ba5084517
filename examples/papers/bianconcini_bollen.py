"""Bianconcini and Bollen's analyses, on simulated data. See docs/papers/bianconcini-bollen.md."""

import argparse

import numpy as np
import pandas as pd
from scipy import special

import facsem
from facsem import templates

# Table 1: the thousandths of answers in each category, wave by wave.
COUNTS = {
    "drug": [[930, 70], [937, 63], [943, 57], [950, 50], [960, 40], [968, 32]],
    "depr": [
        *([637, 297, 54, 12], [639, 296, 52, 14], [687, 262, 43, 8]),
        *([721, 238, 35, 7], [718, 242, 32, 8], [732, 230, 30, 8]),
    ],
    "health": [
        *([6, 52, 241, 330, 371], [6, 61, 254, 369, 311], [5, 65, 264, 371, 295]),
        *([7, 70, 271, 373, 280], [8, 76, 298, 375, 244], [13, 94, 293, 368, 232]),
    ],
}
SERIES = {name: f"{name}1:{name}6" for name in COUNTS}
FORMS = ["standard", "alternative 1", "alternative 2"]
# Table 18, alternative 2: a row for each outcome. What the table leaves out is taken as 0.
LAGS = np.array(
    [
        [[0.356, 0, 0], [0, 0.077, -0.123], [-0.067, -0.205, 0.075]],
        [[0.338, 0.155, 0], [0, 0.131, -0.174], [-0.102, -0.249, 0.124]],
        [[0.438, 0.149, -0.241], [0.066, 0.161, -0.220], [-0.098, -0.246, 0.176]],
        [[0, 0, -0.095], [0, 0.154, -0.225], [-0.059, -0.288, 0.185]],
        [[0, 0, 0], [0, 0.180, -0.292], [-0.112, -0.362, 0.242]],
    ]
)
# The paper prints too few covariances of the growth factors to draw them, so these are simpler:
# its variances of the two ordinal starts, and chosen values for the rest.
START_SDS, SLOPE_SD = np.sqrt([0.5, 0.210, 0.380]), 0.08


def marginal_scale(counts: list[list[int]]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return thresholds that start at 0 and 1, and each wave's mean and SD on that scale."""
    shares = np.cumsum(counts, axis=1)
    z = special.ndtri(shares[:, :-1] / shares[:, -1:])
    if z.shape[1] == 1:
        return np.zeros(1), -z[:, 0], np.ones(len(z))
    typical = z.mean(axis=0)
    cuts = (typical - typical[0]) / (typical[1] - typical[0])
    sds, means = np.array([np.polyfit(each, cuts, 1) for each in z]).T
    return cuts, means, sds


def simulate(persons: int, rng: np.random.Generator) -> pd.DataFrame:
    """Draw from an ALT model under alternative 2, whose margins are near those of Table 1."""
    cuts, *moments = zip(*map(marginal_scale, COUNTS.values()), strict=True)
    means, sds = (np.array(each).T for each in moments)
    # A binary series has residual variances of 1, so its SD is larger than 1.
    means[1:, 0] *= np.sqrt(1 + START_SDS[0] ** 2 + LAGS[:, 0, 0] ** 2 + LAGS[:, 0, 0])
    pushes = means[1:] - np.einsum("tij,tj->ti", LAGS, means[:-1])
    mean_slopes, mean_starts = np.polyfit(np.arange(1, 6), pushes, 1)
    own = rng.normal(size=(4, persons, 3))
    starts = mean_starts + START_SDS * own[0]
    slopes = mean_slopes + SLOPE_SD * (0.6 * own[1] - 0.8 * own[0])
    responses = [means[0] + sds[0] * (0.6 * own[0] + 0.8 * own[2])]
    for t, lags in enumerate(LAGS, 1):
        expected = starts + t * slopes + responses[-1] @ lags.T
        rest = np.sqrt([1, *(sds[t] ** 2 - expected.var(axis=0))[1:]])
        responses.append(expected + rest * rng.normal(size=expected.shape))
    return pd.DataFrame(
        {
            f"{name}{t}": np.searchsorted(cuts[k], wave[:, k])
            for k, name in enumerate(COUNTS)
            for t, wave in enumerate(responses, 1)
        }
    )


def forms_of(name: str, series: dict[str, str]) -> dict[str, str]:
    """The paper's degrees of freedom leave the binary series a free threshold in every wave."""
    return {each: "standard" if each == "drug" else name for each in series}


def study(
    quick: bool = False, persons: int = 5309, iterations: int | None = None, indices: bool = True
) -> dict[str, pd.DataFrame]:
    """Return the paper's tables. `quick` takes one series, and runs too short to estimate with."""
    data = simulate(persons, np.random.default_rng(1997))
    run = {"seed": 1, "jobs": 1, "progress": False, "iterations": iterations}
    run |= {"chains": 2, "burn": 150} if iterations else {}
    run |= {"chains": 1, "burn": 0, "iterations": 30} if quick else {}
    series = {"depr": SERIES["depr"]} if quick else SERIES
    ordinal = {name: waves for name, waves in series.items() if name != "drug"}
    tests = facsem.fit(templates.threshold_invariance(data, ordinal), data, **run).wald_tests()
    forms = {name: forms_of(name, series) for name in FORMS[2 * quick :]}
    rivals = templates.side_by_side(
        templates.alt, data, series, forms, indices=indices, cross_first=False, **run
    )
    is_lag = rivals.index.get_level_values("term").str.endswith(".latent")
    is_fit = rivals.index.get_level_values("outcome") == ""
    return {"Table 4": tests[["df", "statistic", "p"]], "Table 18": rivals[is_lag | is_fit]}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--persons", type=int, default=5309)
    parser.add_argument("--iterations", type=int, help="by default, until the chains converge")
    parser.add_argument("--no-indices", dest="indices", action="store_false")
    for title, table in study(**vars(parser.parse_args())).items():
        print(f"\n{title}\n{table.round(3).to_string()}")
