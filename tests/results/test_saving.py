"""Saved fits, further sampling, checkpoints and interrupts."""

import datetime
import signal
import subprocess
import sys
import time
from decimal import Decimal

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray
from helpers import converged, quick
from pandas.testing import assert_frame_equal
from saved_fits import DATA, MODELS, fitted

import facsem
from facsem.results.archive import container, fits, frames
from facsem.sampling import chain, sampler, workers


def assert_alike(first, second, imputations=True):
    assert_frame_equal(first.summary(), second.summary(), check_exact=True)
    assert_frame_equal(first.latent_scores(), second.latent_scores(), check_exact=True)
    if imputations:
        assert str(first) == str(second)
        assert_frame_equal(
            first.imputations.stacked(), second.imputations.stacked(), check_exact=True
        )


@pytest.mark.parametrize("name", MODELS)
def test_a_loaded_fit_is_the_original_and_samples_on_as_an_unbroken_run(name, tmp_path):
    fit = fitted(name)
    fit.save(tmp_path / "fit.nc")
    loaded = facsem.load(tmp_path / "fit.nc")
    assert_alike(loaded, fit)
    assert loaded.warnings == fit.warnings
    longer = loaded.extend(60, progress=False)
    assert_alike(longer, fit.extend(60, progress=False))
    assert_alike(longer, fitted(name, iterations=180), imputations=False)


def test_extending_with_no_number_goes_on_until_convergence():
    fit = quick("y ~ x;")
    longer = fit.extend(progress=False)
    assert longer.converged and not fit.converged
    first, second = (each.to_arviz().posterior["variance"] for each in (fit, longer))
    assert (second[:, :60] == first).all()


def test_a_view_and_an_imputation_with_no_script_are_kept(tmp_path):
    table = DATA[["x", "d", "o", "id"]].set_axis(["net income", 2, "o.2", "id"], axis=1)
    imputed = facsem.impute(table, 2, seed=1, iterations=40, burn=20, progress=False, exclude="id")
    converted = quick("y ~ m; m ~ 1;", DATA).convert("m ~ y; y ~ 1;")
    for fit in (imputed, fitted("ordinal factor").rescale("unit_variance"), converted):
        fit.save(tmp_path / "fit.nc")
        assert str(facsem.load(tmp_path / "fit.nc")) == str(fit)
    imputed.save(tmp_path / "fit.nc")
    assert_frame_equal(facsem.load(tmp_path / "fit.nc").imputations[1], imputed.imputations[1])


def test_other_programs_can_read_the_draws(tmp_path):
    fit = quick("y ~ x;")
    fit.save(tmp_path / "fit.nc")
    with xarray.open_datatree(tmp_path / "fit.nc") as tree:
        assert tree.attrs["facsem_format_version"] == container.FORMAT_VERSION
        assert (tree["posterior"]["coefficient"] == fit.to_arviz().posterior["coefficient"]).all()


def test_columns_of_any_type_come_back(tmp_path):
    days = pd.date_range("2020-03-28", periods=3, tz="Europe/Paris")
    frame = pd.DataFrame(
        {
            "int8": np.int8([1, 2, 3]),
            "bool": [True, False, True],
            **{
                kind: pd.array([1, None, 0], kind)
                for kind in ("Int64", "Float32", "boolean", "int32[pyarrow]")
            },
            **{
                kind: pd.array(["é", None, ""], kind)
                for kind in ("string[python]", "utf8[pyarrow]", "object")
            },
            "text": ["a", None, "b"],
            "ordered": pd.Categorical(["hi", None, "lo"], ["lo", "mid", "hi"], ordered=True),
            "cut": pd.cut([1, 5, 9], 2),
            "zoned": days,
            "naive": days.tz_localize(None),
            "span": days - days[0],
            "month": pd.period_range("2020-01", periods=3, freq="M"),
            3: [Decimal("1.10"), datetime.date(2020, 1, 2), {"a": [1, (2, np.inf)]}],
        }
    ).set_axis(pd.MultiIndex.from_tuples([("a", 1), ("a", 1), ("b", 2**62)], names=["k", None]))
    container.write(tmp_path / "frame.nc", frames.frame_tree(frame), {})
    assert_frame_equal(frames.frame_from(container.read(tmp_path / "frame.nc")), frame)
    with pytest.warns(facsem.FacsemWarning, match="'odd' are saved as their text"):
        quick("y ~ x;", DATA.assign(odd=object())).save(tmp_path / "fit.nc")


def test_files_that_cannot_be_read_or_written(tmp_path):
    DATA.to_csv(data := tmp_path / "data.csv", index=False)
    fit, path = quick("y ~ x;", data), tmp_path / "fit.nc"
    with pytest.raises(facsem.FacsemError, match="an input"):
        fit.save(data)
    fit.save(path)
    (tmp_path / "cut.nc").write_bytes(path.read_bytes()[:9000])
    for name, reason in [
        ("absent.nc", "no file"),
        ("data.csv", "no fit saved"),
        ("cut.nc", "damaged"),
    ]:
        with pytest.raises(facsem.FacsemError, match=reason):
            facsem.load(tmp_path / name)
    with h5py.File(path, "a") as file:
        file["facsem/float64"][5] = 123.456
    with pytest.raises(facsem.FacsemError, match="damaged"):
        facsem.load(path)
    with h5py.File(path, "a") as file:
        file.attrs["facsem_format_version"] = 99
    with pytest.raises(facsem.FacsemError, match=r"format version 99.*upgrade"):
        facsem.load(path)


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a POSIX limit on a file's size")
def test_a_full_disk_loses_neither_the_fit_nor_the_earlier_file(tmp_path):
    quick("y ~ x;").save(path := tmp_path / "fit.nc")
    before = path.read_bytes()
    program = (
        "import facsem, resource, sys; fit = facsem.load(sys.argv[1])\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (9000, -1))\n"
        "try: fit.save(sys.argv[1])\n"
        "except facsem.FacsemError as fault: print(fault)"
    )
    assert b"cannot write" in subprocess.check_output([sys.executable, "-c", program, path])
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == before


def test_chains_from_another_version_start_afresh_with_a_warning(tmp_path, monkeypatch):
    quick("y ~ x;").save(tmp_path / "fit.nc")
    monkeypatch.setattr(sampler, "__version__", "9.9")
    with pytest.warns(facsem.FacsemWarning, match="another version"):
        longer = facsem.load(tmp_path / "fit.nc").extend(80, progress=False)
    assert longer.to_arviz().posterior.sizes["draw"] == 100


class Killed(BaseException):
    pass


def at_call(monkeypatch, method, number, action):
    """Short pieces, a checkpoint after each, and something that happens during one of them."""
    monkeypatch.setattr(
        workers.Workers,
        "pieces",
        lambda _, first, end, __: ((k, min(k + 20, end)) for k in range(first, end, 20)),
    )
    monkeypatch.setattr(fits.Checkpoint, "observe", lambda self, so_far: self.write(so_far()))
    original, calls = getattr(chain.Chain, method), iter(range(1, 10**9))

    def patched(*arguments):
        if next(calls) == number:
            action()
        return original(*arguments)

    monkeypatch.setattr(chain.Chain, method, patched)


def kill():
    raise Killed


@pytest.mark.parametrize(
    ("name", "method", "number"),
    [
        ("dynamic", "warm_up", 3),
        ("ordinal factor", "sample", 4),
        ("fallback", "warm_up", 4),
        ("groups", "sample", 9),
    ],
)
def test_a_killed_run_resumes_with_the_same_draws(name, method, number, tmp_path, monkeypatch):
    path = tmp_path / "run.nc"
    with monkeypatch.context() as patch, pytest.raises(Killed):
        at_call(patch, method, number, kill)
        fitted(name, checkpoint=path)
    with monkeypatch.context() as patch:
        patch.delattr(chain.Chain, "find_typical_set")  # so that it cannot just start again
        resumed = fitted(name, checkpoint=path, seed=None)
    assert_alike(resumed, fitted(name))
    assert_alike(facsem.load(path), resumed)


def test_a_process_that_is_killed_outright_resumes_an_automatic_run(tmp_path):
    DATA.to_csv(tmp_path / "data.csv", index=False)
    script, path = tmp_path / "run.imp", tmp_path / "run.nc"
    script.write_text("DATA: data.csv; ORDINAL: o; MODEL: o ~ x m; y ~ o*x; SEED: 4; NIMPS: 2;")
    command = [sys.executable, "-m", "facsem", "run", script, "--checkpoint", path, "--jobs", "1"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while not path.exists() and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    assert_alike(
        *(facsem.run(script, jobs=1, progress=False, checkpoint=each) for each in (path, None))
    )


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"seed": 2}, "differs in seed"),
        ({"center": "x"}, "another script"),
        ({"defaults": "blimp"}, "under DEFAULTS: facsem"),
    ],
)
def test_a_checkpoint_of_another_run_is_left_alone(change, reason, tmp_path):
    quick("y ~ x;", checkpoint=(path := tmp_path / "run.nc"))
    before = path.read_bytes()
    with pytest.raises(facsem.FacsemError, match=reason):
        quick("y ~ x;", checkpoint=path, **change)
    assert path.read_bytes() == before


def test_only_the_set_of_defaults_matters_to_a_checkpoint(tmp_path):
    first = quick("y ~ x;", checkpoint=(path := tmp_path / "present.nc"))
    assert_alike(quick("y ~ x;", checkpoint=path, defaults="facsem"), first, imputations=False)
    quick("y ~ x;", checkpoint=(path := tmp_path / "blimp.nc"), defaults="blimp")
    with pytest.raises(facsem.FacsemError, match="under DEFAULTS: blimp"):
        quick("y ~ x;", checkpoint=path)


@pytest.fixture
def interruptible():
    """A shell starts its background jobs with interrupts ignored."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.mark.usefixtures("interruptible")
def test_an_interrupt_returns_the_draws_so_far(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        at_call(patch, "sample", 3, lambda: signal.raise_signal(signal.SIGINT))
        fit = converged("y ~ x;", imputations=2, save=f"stacked = {tmp_path / 'imp.csv'}")
    assert "interrupted after 80 draws" in fit.warnings[0] and not list(tmp_path.iterdir())
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    whole = converged("y ~ x;", imputations=2)
    assert_frame_equal(fit.extend(progress=False).summary(), whole.summary())


@pytest.mark.usefixtures("interruptible")
def test_an_interrupt_in_the_warm_up_has_nothing_to_return(monkeypatch):
    at_call(monkeypatch, "warm_up", 2, lambda: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        quick("y ~ x;")
