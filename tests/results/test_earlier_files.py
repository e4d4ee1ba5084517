"""Files that an earlier facsem saved open whole."""

import shutil
from io import StringIO

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from saved_fits import DATA, FOLDER, contents, fitted

import facsem
from facsem.results.archive.container import FORMAT_VERSION
from facsem.results.fit import result_of


def test_every_format_version_has_its_files():
    for version in range(1, FORMAT_VERSION + 1):
        assert list(FOLDER.glob(f"format_{version}/*.nc"))


def read(text):
    return pd.read_json(StringIO(text), orient="split", dtype=False)


@pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*/*.nc")), ids=lambda path: f"{path.parent.name}/{path.stem}"
)
def test_a_saved_fit_has_all_it_had_and_samples_on(path):
    fit, then = facsem.load(path), pd.read_json(path.with_suffix(".json.gz"), typ="series")
    for key, table in contents(fit).items():
        assert_frame_equal(read(table.to_json(orient="split")), read(then[key]), rtol=1e-6)
    assert "Estimates" in str(fit).title()
    longer = fit.extend(40, progress=False)
    assert not longer.summary()["mean"].equals(fit.summary()["mean"])


def assert_same_estimates(first, second):
    assert_frame_equal(first.summary(), second.summary(), check_exact=True)


@pytest.mark.parametrize("name", ["conjugate", "dynamic"])
def test_a_fit_of_format_1_is_extended_afresh_under_blimps_defaults(name, tmp_path):
    with pytest.warns(facsem.FacsemWarning, match="start afresh"):
        longer = facsem.load(FOLDER / f"format_1/{name}.nc").extend(40, progress=False)
    assert_same_estimates(longer, fitted(name, iterations=56, imputations=1, defaults="blimp"))
    longer.save(tmp_path / "longer.nc")
    assert_same_estimates(
        facsem.load(tmp_path / "longer.nc").extend(20, progress=False),
        fitted(name, iterations=76, imputations=1, defaults="blimp"),
    )


def short(name):
    return lambda **keywords: fitted(name, iterations=16, imputations=1, **keywords)


def imputed(**keywords):
    table = DATA[["x", "d", "o"]]
    return facsem.impute(table, 1, seed=1, iterations=16, burn=20, progress=False, **keywords)


CHECKPOINTS = {
    "checkpoints/dynamic.nc": lambda **keywords: fitted("dynamic", **keywords),  # killed in warm-up
    "groups.nc": short("groups"),
    "no_script.nc": imputed,
}


@pytest.mark.parametrize(("name", "call"), CHECKPOINTS.items(), ids=CHECKPOINTS)
def test_a_checkpoint_of_format_1_goes_on_under_blimps_defaults(name, call, tmp_path):
    path, expected = shutil.copy(FOLDER / "format_1" / name, tmp_path), call(defaults="blimp")
    for _ in range(2):  # the second call meets the file as this version has rewritten it
        with pytest.warns(facsem.FacsemWarning, match="began under Blimp's defaults"):
            assert_same_estimates(call(checkpoint=path), expected)
    assert_same_estimates(call(checkpoint=path, defaults="BLIMP"), expected)
    assert result_of(facsem.load(path)).recipe.script.has_blimp_defaults


def test_a_checkpoint_of_format_1_is_refused_under_the_present_defaults(tmp_path):
    original = FOLDER / "format_1/checkpoints/dynamic.nc"
    path = shutil.copy(original, tmp_path / "run.nc")
    with pytest.raises(facsem.FacsemError, match="under DEFAULTS: blimp"):
        fitted("dynamic", checkpoint=path, defaults="facsem")
    assert path.read_bytes() == original.read_bytes()
