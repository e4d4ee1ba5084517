"""Whatever units the script samples in, the reported values are lavaan's, of the same model."""

import numpy as np
import pytest
from lavaan_models import listed

from facsem.algebra.expressions import evaluate, leaves
from facsem.translation.scale_factors import without_scale_factors

F = "f =~ u1 + u2 + u3\n"
SAME = "u1 + u2 + u3 | a*t1 + b*t2\n"
GROUPS = {"group": "side", "group_equal": ["loadings", "thresholds"]}


def moments(values, group):
    """Return the responses' SDs, and what the data can tell: moments in units of those SDs."""
    rows = {row: x for row, x in values.items() if row.group == group}
    names = [row.lhs for row in rows if row.is_variance]
    paths, residuals = np.zeros((2, len(names), len(names)))
    slopes = np.zeros((len(names), 2))  # on 1 and on x
    for row, x in rows.items():
        k = names.index(row.outcome)
        if row.op == "~~":
            residuals[k, names.index(row.rhs)] = residuals[names.index(row.rhs), k] = x
        elif row.op == "~1" or row.sources == ["x"]:
            slopes[k, int(row.is_path)] = x
        elif row.is_path:
            paths[k, names.index(row.sources[0])] = x
    effects = np.linalg.inv(np.eye(len(names)) - paths)
    covariances, means = effects @ residuals @ effects.T, effects @ slopes
    sds = dict(zip(names, np.sqrt(np.diag(covariances)), strict=True))
    seen = [k for k, name in enumerate(names) if name[0] in "uy"]
    units = np.array([sds[names[k]] if names[k][0] == "u" else 1 for k in seen])
    cuts = [(x - means[names.index(r.lhs), 0]) / sds[r.lhs] for r, x in rows.items() if r.op == "|"]
    between = covariances[np.ix_(seen, seen)] / np.outer(units, units)
    return sds, [*cuts, *(means[seen, 1] / units), *between.ravel()]


@pytest.mark.parametrize("form", ["delta", "theta"])
@pytest.mark.parametrize(
    ("text", "options", "computed"),
    [
        (F + "u1 ~~ u2; f ~ x; y ~ f + u3", {}, 0),
        (F + "u4 ~ u1 + f + x; u4 ~~ u2", {"std_lv": True}, 0),
        ("f =~ l*u1 + l*u2 + l*u3", {"std_lv": True}, 0),
        ("f =~ u1 + 0.8*u2 + u3", {}, 1),
        (F + SAME, {}, 2),
        (F + SAME + "u2 ~*~ s*u2; u3 ~*~ s*u3", {}, 1),
        (F + "u1 ~*~ 0.5*u1; u2 | 0.3*t1", {}, 1),
        ("u1 ~ x; u2 ~ k*u1; u3 ~ k*u2; u4 ~ k*u3", {}, 2),
        (F, GROUPS, 0),
        (F, {**GROUPS, "group_equal": "loadings"}, 2),
    ],
)
def test_the_reported_rows(text, options, computed, form):
    model = listed(text, ordered=["u1", "u2", "u3", "u4"], parameterization=form, **options)
    script, reported = without_scale_factors(model)
    rng = np.random.default_rng(0)
    point = {x: rng.uniform(0.2, 0.5) for x in leaves("parameter", *reported.values())}
    sampled = {row: evaluate(row.value, point) for row in script.rows}
    shown = {row: evaluate(value, point) for row, value in reported.items()}
    for group in range(len(model.groups)):
        sds, implied = moments(shown, group)
        assert implied == pytest.approx(moments(sampled, group)[1])
        for row in (each for each in shown if each.op == "~*~" and each.group == group):
            assert shown[row] * sds[row.lhs] == pytest.approx(1)
    # The constraints hold in lavaan's units, and not only because they are reported as written.
    first = {}
    for row, value in shown.items():
        wanted = first.setdefault(row.value, value) if row.value.varies else row.value.key
        assert value == pytest.approx(wanted)
    slow = sum(row.value.op == "named" for row in script.rows)
    assert slow == (computed if form == "delta" else 0)
