"""Simulate the data of the examples: `python examples/make_data.py`. No person is behind a row."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special


def blank(rng, frame, share):
    return frame.mask(rng.random(frame.shape) < share)


def wellbeing(rng, n=400):
    """Support buffers the effect of stress on mood. Mood is more often missing under stress."""
    stress, support = rng.multivariate_normal([0, 0], [[1, -0.3], [-0.3, 1]], n).T
    age = rng.normal(40, 10, n).round()
    mood = (
        10
        - 0.8 * stress
        + 0.5 * support
        + 0.4 * stress * support
        + 0.02 * (age - 40)
        + rng.normal(size=n)
    )
    items = {
        f"{name}{j}": 1
        + np.searchsorted([-1.8, -0.6, 0.6, 1.8], loading * factor + rng.normal(size=n))
        for name, factor in (("stress", stress), ("support", support))
        for j, loading in enumerate((1.3, 1.1, 1.2, 0.9), 1)
    }
    mood[rng.random(n) < special.expit(items["stress1"] - 5)] = np.nan
    return blank(rng, pd.DataFrame({"age": age, **items}), 0.05).assign(mood=mood)


def training(rng, n=300):
    """A trial whose effect on a test score passes partly through hours of practice."""
    treated, site, before = (
        rng.integers(2, size=n),
        rng.integers(1, 4, size=n),
        rng.normal(50, 10, n),
    )
    hours = 5 + 2 * treated + rng.normal(0, 2, n)
    score = (
        20
        + 0.5 * before
        + 1.5 * hours
        + treated
        + 0.2 * treated * (before - 50)
        + 3 * (site == 2)
        + rng.normal(0, 5, n)
    )
    passed = (score + rng.normal(0, 5, n) > 55).astype(int)
    frame = pd.DataFrame(
        {"site": site, "before": before, "hours": hours, "score": score, "passed": passed}
    )
    return blank(rng, frame, 0.08).assign(treated=treated)


def panel(rng, n=400):
    """Two series over four waves: stable differences between people, and carry-over within them."""
    between, within, waves = (
        rng.multivariate_normal([3, 5], [[1, 0.4], [0.4, 1]], n),
        np.zeros((n, 2)),
        {},
    )
    for t in range(1, 5):
        within = within @ [[0.3, 0.2], [0, 0.4]] + rng.normal(size=(n, 2))
        waves[f"sleep{t}"], waves[f"focus{t}"] = (between + within).T
    return blank(rng, pd.DataFrame(waves), 0.08)


def growth(rng, n=300):
    """Linear growth over five waves, with dropout after a low score."""
    start, slope = rng.multivariate_normal([20, 2], [[9, 0.6], [0.6, 0.5]], n).T
    scores = start[:, None] + slope[:, None] * np.arange(5) + rng.normal(0, 1.5, (n, 5))
    for t in range(1, 5):
        leaves = np.isnan(scores[:, t - 1]) | (
            rng.random(n) < special.expit((15 - scores[:, t - 1]) / 4)
        )
        scores[leaves, t] = np.nan
    return pd.DataFrame(scores, columns=[f"read{t}" for t in range(1, 6)])


def clinic(rng, n=600):
    """Outcomes of many kinds, that all follow from severity. Sicker patients were oversampled."""
    severity, older, years = rng.normal(size=n), rng.integers(2, size=n), rng.uniform(0.5, 3, n)
    rate, income = years * np.exp(0.5 * severity), rng.normal(0.4 * older)
    frame = pd.DataFrame(
        {
            "severity": severity,
            "relapse": (rng.logistic(severity - 0.5) > 0).astype(int),
            "care": 1 + rng.gumbel([0 * severity, 0.5 * severity, severity - 1]).argmax(axis=0),
            "visits": (visits := rng.negative_binomial(2, 2 / (2 + rate))),
            "burden": rng.normal(0.3 * visits + 0.5 * severity),
            "pain": rng.normal(5 + severity, np.exp(0.25 * severity + 0.2 * older)),
            "cost": (rng.normal(0.3 + 0.6 * severity) > 0) * rng.lognormal(5 + 0.4 * severity, 0.6),
            "waiting": 10
            + np.sign(t := rng.normal(0.5 * severity))
            * ((1 + (1 - np.sign(t) / 2) * abs(t)) ** (1 / (1 - np.sign(t) / 2)) - 1),
        }
    )
    hidden = np.where(rng.normal(0.8 * income - 1) > 0, np.nan, income)
    return blank(rng, frame, 0.08).assign(
        older=older, years=years, income=hidden, weight=1 / special.expit(severity / 2)
    )


def schools(rng, count=60, size=12):
    """Effort matters within schools, and more between them. Its slope differs by school."""
    school = np.repeat(np.arange(count), size)
    climate, funding, level, slope = rng.normal(0, [[1], [1], [2], [0.5]], (4, count))[:, school]
    effort = rng.normal(size=school.size)
    grade = (
        50 + (1 + slope) * effort + 2 * climate + funding + level + rng.normal(0, 3, school.size)
    )
    frame = blank(rng, pd.DataFrame({"effort": climate + effort, "grade": grade}), 0.1)
    return frame.assign(school=[f"S{j:02}" for j in school], funding=funding)


def reading(rng, readers=40, words=30):
    """Milliseconds to read a word, primed or not. Some readers' skill was not tested."""
    reader, word = np.indices((readers, words)).reshape(2, -1)
    skill, pace, gain = rng.normal(0, [[1], [50], [15]], (3, readers))
    letters, (ease, boost) = rng.integers(3, 10, words), rng.normal(0, [[30], [15]], (2, words))
    primed = (reader + word) % 2
    mean = 520 + (pace - 25 * skill)[reader] + (ease + 12 * letters)[word]
    time = rng.normal(mean + (gain[reader] + boost[word] - 30) * primed, 40).round()
    columns = {
        "reader": reader + 1,
        "word": [f"W{k:02}" for k in word],
        "primed": primed,
        "letters": letters[word],
        "skill": np.where(rng.random(readers) < 0.1, np.nan, skill)[reader],
        "time": time,
    }
    return pd.DataFrame(columns)[rng.random(time.size) > 0.1]


def diary(rng, count=50, days=30):
    """Daily mood carries over, and is more volatile in some people. Some days have no entry."""
    usual, carry, noise = rng.normal([[5], [0.4], [0]], [[1], [0.12], [0.5]], (3, count))
    moods = [usual]
    for _ in range(days + 20):
        moods.append(rng.normal(usual + carry * (moods[-1] - usual), np.exp(noise / 2)))
    person, day = np.indices((count, days)).reshape(2, -1) + 1
    frame = pd.DataFrame(
        {"person": person, "day": day, "mood": np.transpose(moods[-days:]).ravel()}
    )
    return frame[rng.random(len(frame)) > 0.15]


def visits(rng):
    """The growth data in long form."""
    wide = growth(rng).rename_axis("child").reset_index()
    return pd.wide_to_long(wide, "read", "child", "wave").reset_index().dropna()


def habits(rng, n=600):
    """Five yearly answers on a four-point scale, which follow a trajectory and the year before."""
    start, slope = rng.normal([[0], [0.1]], [[0.7], [0.2]], (2, n))
    waves = [start + rng.normal(size=n)]
    for t in range(1, 5):
        waves.append(start + slope * t + 0.3 * waves[-1] + rng.normal(size=n))
    answers = 1 + np.searchsorted([-1, 0, 1.2], np.transpose(waves))
    return blank(rng, pd.DataFrame(answers, columns=[f"sport{t}" for t in range(1, 6)]), 0.05)


def spurt(rng, n=150):
    """Growth that slows at an age of each child's own, measured at ages of its own."""
    ages = np.arange(8) + rng.uniform(-0.25, 0.25, (n, 8))
    start, before, after, knot = rng.normal([20, 5, 1.5, 3.5], [3, 1, 0.7, 0.6], (n, 1, 4)).T
    curve = start + before * np.minimum(ages.T, knot) + after * np.maximum(ages.T - knot, 0)
    names = [f"{stem}{t}" for stem in ("age", "words") for t in range(1, 9)]
    return pd.DataFrame(np.hstack([ages, rng.normal(curve.T)]), columns=names)


def regions(rng, n=250):
    """Trust is higher in the south, where the fourth item is also easier to agree with."""
    region, age = np.repeat(["north", "south", "west"], n), rng.normal(45, 12, 3 * n).round()
    south, west = region == "south", region == "west"
    trust = 0.5 * south + np.where(west, 1.2, 1) * rng.normal(size=3 * n)
    items = {
        f"trust{j}": 3 + 0.4 * (j == 4) * south + loading * trust + rng.normal(0, 0.7, 3 * n)
        for j, loading in enumerate((1, 0.9, 1.1, 0.8), 1)
    }
    helping = 2 + np.where(west, 0.2, 0.6) * trust + 0.02 * age + rng.normal(size=3 * n)
    frame = blank(rng, pd.DataFrame({"age": age, **items, "helping": helping}), 0.04)
    return frame.assign(region=region)


def therapy(rng, n=400):
    """Four symptoms on a four-point scale, which fall by half an SD. Sleep falls by more."""
    factors = rng.multivariate_normal([0, -0.5], [[1, 0.5], [0.5, 1]], n).T
    symptoms, answers = {"sad": 1.4, "tired": 1.1, "guilt": 1.2, "sleep": 1.0}, {}
    for name, loading in symptoms.items():
        residuals = rng.multivariate_normal([0, 0], [[1, 0.25], [0.25, 1]], n).T
        responses = loading * factors + residuals - [[0], [0.6 * (name == "sleep")]]
        answers[f"{name}_pre"], answers[f"{name}_post"] = np.searchsorted(
            [-1.4, -0.3, 0.9], responses
        )
    return blank(rng, pd.DataFrame(answers), 0.03)


def couples(rng, n=500):
    """Partners' moods raise each other. Each one's own workload is the instrument."""
    load_a, load_b = rng.multivariate_normal([40, 38], [[64, 16], [16, 64]], n).T
    residuals = rng.multivariate_normal([0, 0], [[1, 0.2], [0.2, 1]], n).T
    outside = np.array([8 - 0.1 * load_a, 7 - 0.1 * load_b]) + residuals
    mood_a, mood_b = np.linalg.solve([[1, -0.4], [-0.25, 1]], outside)
    moods = blank(rng, pd.DataFrame({"mood_a": mood_a, "mood_b": mood_b}), 0.05)
    return moods.assign(load_a=load_a.round(), load_b=load_b.round())


def abilities(rng, n=500):
    """Nine tests of three abilities. Tests 3 and 7 draw on two, and two predict the grade."""
    correlations = [[1, 0.4, 0.3], [0.4, 1, 0.2], [0.3, 0.2, 1]]
    factors = rng.multivariate_normal(np.zeros(3), correlations, n)
    loadings = np.kron(np.eye(3), [[0.8], [0.7], [0.6]])
    loadings[2, 1], loadings[6, 0] = 0.3, -0.25
    rest = 1 - np.sum(loadings @ correlations * loadings, axis=1)
    scores = 50 + 10 * (factors @ loadings.T + np.sqrt(rest) * rng.normal(size=(n, 9)))
    frame = pd.DataFrame(scores.round(), columns=[f"t{j}" for j in range(1, 10)])
    return frame.assign(grade=3 + factors @ [0.3, 0.2, 0] + rng.normal(0, 0.5, n))


def recovery(rng, n=300):
    """Outcomes of a treatment that no normal regression suits, and four ratings of one's health."""
    treated, age = rng.integers(2, size=n), rng.normal(55, 10, n).round()
    health, share = 0.5 * treated + rng.normal(size=n), special.expit(0.5 + 0.6 * treated)
    ratings = {
        f"health{j}": 1 + np.searchsorted([-2, -0.5, 1, 2.5], rng.logistic(slope * health))
        for j, slope in enumerate((1.8, 1.4, 2.0, 1.2), 1)
    }
    hours = rng.normal(10 + 8 * treated - 0.8 * (age - 55), 15)
    is_abstinent = rng.logistic(treated - 1) > 0
    frame = pd.DataFrame(
        {
            **ratings,
            "hours": hours.clip(0, 40),
            "income": rng.normal(1500 + 20 * hours, 300).round(),
            "change": 2 - 3 * treated + 2 * rng.standard_t(3, n),
            "adherence": rng.beta(10 * share, 10 * (1 - share)),
            "drinks": ~is_abstinent * rng.negative_binomial(3, 3 / (3 + np.exp(2 - 0.3 * treated))),
        }
    )
    days, ends = rng.lognormal(5 + 0.5 * treated, 0.8), rng.uniform(100, 700, n)
    return blank(rng, frame, 0.05).assign(
        days=np.minimum(days, ends).round(), relapsed=1 * (days < ends), treated=treated, age=age
    )


if __name__ == "__main__":
    every = (
        wellbeing,
        training,
        panel,
        growth,
        clinic,
        schools,
        diary,
        visits,
        habits,
        spurt,
        regions,
        reading,
        therapy,
        couples,
        abilities,
        recovery,
    )
    for simulate in every:
        frame = simulate(np.random.default_rng(list(simulate.__name__.encode())))
        path = Path(__file__).parent / "data" / f"{simulate.__name__}.csv"
        frame.round(2).to_csv(
            path, index=False, na_rep="NA", float_format="%g", lineterminator="\n"
        )
