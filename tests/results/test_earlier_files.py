"""Files that an earlier facsem saved open whole."""

from io import StringIO

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from saved_fits import FOLDER, contents

import facsem
from facsem.results.archive.container import FORMAT_VERSION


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
