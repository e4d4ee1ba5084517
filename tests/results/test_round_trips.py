"""What goes in comes out: any column and any index, through imputing, saving and exporting."""

import datetime
import re
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from any_column import KINDS, cells_of_each_kind, indexes, table_of
from helpers import quick, survey
from hypothesis import HealthCheck, Phase, given, settings
from pandas.testing import assert_frame_equal

import facsem
from facsem.data.dataset import Dataset
from facsem.results.archive import cells, container, frames
from facsem.results.exports import export

ROWS = 4
DATA = survey(6 * ROWS, missing=0.15)[["x", "y", "w"]]
SHORT = {"seed": 1, "chains": 1, "burn": 4, "iterations": 12, "jobs": 1, "progress": False}


def examples(count):
    # Shrinking a table of a hundred columns takes minutes, and a failure names its column anyway.
    return settings(max_examples=count, phases=[Phase.generate], suppress_health_check=HealthCheck)


def assert_identical(first, second):
    assert_frame_equal(first, second, check_exact=True, check_index_type=True)
    for (name, one), (_, other) in zip(first.items(), second.items(), strict=True):
        assert one.dtype != object or repr(one.tolist()) == repr(other.tolist()), name


def reloaded(frame, path):
    container.write(path, frames.frame_tree(frame), {})
    return frames.frame_from(container.read(path))


@examples(5)
@given(drawn=cells_of_each_kind(ROWS))
def test_any_column_is_saved_exactly(tmp_path, drawn):
    table = table_of(drawn)
    table.attrs = {"wave": 2, "since": datetime.date(2020, 1, 2)}
    assert_identical(back := reloaded(table, tmp_path / "a.nc"), table)
    assert back.attrs == table.attrs
    first, second = (frames.contents(frames.frame_tree(each)) for each in (table, back))
    assert container.digest(first) == container.digest(second)  # as a checkpoint compares them


@examples(2)
@given(drawn=cells_of_each_kind(ROWS))
def test_any_column_is_carried_through_a_fit_and_its_files(tmp_path, drawn):
    table = pd.concat([table_of(drawn)] * 6, ignore_index=True)
    data = pd.concat([table, DATA.assign(arm=[0, 1] * 12)], axis=1)
    saves = "stacked0 = a.csv; stacked = a.dat; avgimp = b.csv"
    keywords = {"bygroup": "arm", "missing": 777, "imputations": 2, "options": "saveresidual"}
    facsem.fit("y ~ x;", data, **keywords, **SHORT).save(tmp_path / "fit.nc")
    imputations = facsem.load(tmp_path / "fit.nc").imputations
    assert_identical(imputations[1][table.columns], table)
    stacked = imputations.stacked(original=True)[table.columns]
    assert stacked.dtypes.equals(table.dtypes)
    facsem.fit("y ~ x;", data, save=saves, output_dir=tmp_path, **SHORT)
    for name, separator in (("a.csv", ","), ("a.dat", r"\s+"), ("b.csv", ",")):
        header = 0 if separator == "," else None
        text = pd.read_csv(tmp_path / name, sep=separator, header=header, dtype=str)
        saved = text.iloc[-len(data) :, -data.shape[1] :].set_axis(data.columns, axis=1)
        assert [*map(Decimal, saved["uint64"])] == table["uint64"].tolist()
        np.testing.assert_allclose(saved.w.astype(float), data.w, atol=1e-4)


def test_arrow_types_that_pandas_only_holds_are_imputed_or_carried(tmp_path):
    arrays = {
        "text": pa.array(["a", "b", "b", "a", "c", None] * ROWS, pa.string_view()),
        "raw": pa.array([b"a", b"b"] * 3 * ROWS, pa.binary_view()),
        "gap": pa.array([(1, 2, 3), (2, 3, 4)] * 3 * ROWS, pa.month_day_nano_interval()),
    }
    data = DATA.assign(**{name: pd.arrays.ArrowExtensionArray(x) for name, x in arrays.items()})
    facsem.impute(data, 1, **SHORT).save(tmp_path / "fit.nc")
    imputations = facsem.load(tmp_path / "fit.nc").imputations
    completed = imputations[0]
    assert completed.dtypes[[*arrays]].equals(data.dtypes[[*arrays]])
    assert set(completed.text.tolist()) == {"a", "b", "c"}
    assert completed.raw.tolist() == data.raw.tolist()
    back = pd.read_stata(imputations.export(tmp_path / "a.dta")[0])
    assert back.text.tail(len(data)).tolist() == completed.text.tolist()


@pytest.mark.parametrize("kind", indexes(3))
def test_rows_and_columns_may_have_labels_of_any_kind(tmp_path, kind):
    data = DATA.set_axis(indexes(len(DATA))[kind]).set_axis(indexes(3)[kind], axis=1)
    assert_identical(reloaded(data, tmp_path / "a.nc"), data)
    imputations = facsem.impute(data, 1, **SHORT).imputations
    assert_identical(imputations[0].where(data.notna().to_numpy()), data)
    back = pd.read_stata(imputations.export(tmp_path / "a.dta")[0])
    np.testing.assert_array_equal(back.iloc[:, 2:5], imputations.stacked(original=True).iloc[:, 2:])
    assert len(back.iloc[:, 5:].drop_duplicates()) == len(data.index.unique()) or kind == "range"


def test_an_imputed_column_keeps_its_dtype_or_else_its_family():
    rng = np.random.default_rng(1)
    dtypes = {
        "continuous": {"float32": None, "Int8": "Float64", "int8[pyarrow]": "double[pyarrow]"},
        "count": {"UInt16": None, "int32[pyarrow]": None},
        "nominal": {"Int8": None, "category": None, pd.ArrowDtype(pa.decimal128(22, 2)): None},
    }
    data, roles, expected = pd.DataFrame({"w": DATA.w}), {role: [] for role in dtypes}, {}
    for role, changes in dtypes.items():
        for own, changed in changes.items():
            roles[role].append(name := f"v{data.shape[1]}")
            codes = pd.Series(rng.permutation([1, 2, 3, None] * 6), dtype="int64[pyarrow]")
            data[name] = codes.astype(own)
            expected[name] = changed or data[name].dtype
    imputations = facsem.impute(data, 1, **roles, **SHORT).imputations
    assert imputations[0].notna().all(axis=None)
    for frame in (imputations[0], imputations.stacked(original=True)):
        assert {name: frame[name].dtype for name in expected} == expected


@pytest.mark.parametrize("holes", [6, 7])
def test_the_groups_of_an_arrow_dictionary_keep_their_own_draws(tmp_path, holes):
    arm = pd.arrays.ArrowExtensionArray(pa.array(["treated", "control"] * 20).dictionary_encode())
    data = survey(40).assign(y=lambda d: d.y.mask(d.index < holes), arm=arm)
    fit = quick("y ~ x;", data, bygroup="arm", imputations=1)
    fit.save(tmp_path / "fit.nc")
    loaded = facsem.load(tmp_path / "fit.nc")
    assert_identical(loaded.summary(), fit.summary())
    assert_identical(loaded.imputations[0], fit.imputations[0])


def test_plain_arrow_columns_load_without_pyarrow_and_others_say_so(monkeypatch):
    plain, nested = (
        frames.frame_tree(pd.DataFrame({0: pd.arrays.ArrowExtensionArray(pa.array(each))}))
        for each in ([1, None], [[1], None])
    )
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert frames.frame_from(plain).iloc[0, 0] == 1
    with pytest.raises(facsem.FacsemError, match=r"facsem\[files\]"):
        frames.frame_from(nested)


def test_a_fit_is_saved_whatever_characters_its_labels_hold(tmp_path):
    labels = pd.Index(["a\0/b", "(c) ", ""], object)
    facsem.impute(DATA.set_axis(labels, axis=1), 1, **SHORT).save(tmp_path / "fit.nc")
    assert facsem.load(tmp_path / "fit.nc").imputations[0].columns.equals(labels)


def test_cells_as_version_0_1_wrote_them():
    ragged = ["ndarray", [["ndarray", [1, 2]], ["ndarray", [3]]]]
    assert [each.tolist() for each in cells.cell_from(ragged)] == [[1, 2], [3]]
    assert cells.cell_from(["timedelta", "1 days 02:00:00"]) == pd.Timedelta(hours=26)
    assert cells.cell_from(["timestamp", "2020-01-02T03:00:00+01:00"]).hour == 3


def test_objects_of_unknown_classes_are_named_wherever_they_stand():
    odd = [object(), object()]
    frame = pd.DataFrame({"a": [[odd[0]], 1], "b": pd.Categorical(odd), "c": [["text"], 1]}, odd)
    assert frames.kept_as_text(frame, frames.frame_tree(frame)) == ["a", "b", "the index"]


# Each reader returns an export's last block, with labels in place of codes and times as counts.


def labelled(read):
    def reader(path):
        frame, meta = read(path, disable_datetime_conversion=True)
        for name, labels in meta.variable_value_labels.items():
            frame[name] = [labels.get(cell, cell) for cell in frame[name]]
        return frame.iloc[-ROWS:, 2:]

    return reader


def from_mplus(path):
    """Read the numbers, and decode them by the script's comments."""
    script = path.with_name("a_read.inp").read_text(encoding="utf-8")
    names = script.split("NAMES =")[1].split(";")[0].split()
    frame = pd.DataFrame(np.loadtxt(path.with_name("a_1.dat")), columns=names)
    frame = frame.mask(frame == int(script.split("MISSING = ALL (")[1].split(")")[0]))
    for name, lines in re.findall(r"^! (\w+):.*\n((?:!   .*\n)+)", script, re.MULTILINE):
        pairs = re.findall(r"!   (\S+) = (.*)", lines.replace("\n!     ", ""))
        frame[name] = frame[name].replace({float(code): text for code, text in pairs})
    return frame


def from_csv(path):
    script = path.with_name("a_read.R").read_text()
    missing = script.split('na.strings = "')[1].split('"')[0]
    frame = pd.read_csv(path, dtype=str, keep_default_na=False, na_values=missing)
    return frame.iloc[-ROWS:, 2:]


# By format: the file, its reader, the origin of dates, and the seconds in a unit of each meaning.
PROGRAMS = {
    "spss": ("a.sav", labelled(pyreadstat.read_sav), "1582-10-14", {}),
    "stata": (
        "a.dta",
        labelled(pyreadstat.read_dta),
        "1960-01-01",
        {"date": 86400, "datetime": 1e-3, "time": 1e-3},
    ),
    "mplus": ("a.txt", from_mplus, "1970-01-01", {"date": 86400, "datetime": 86400}),
    "mice": ("a.csv", from_csv, None, {}),
}


def seconds(cell, origin):
    if isinstance(cell, datetime.time):
        cell = pd.Timedelta(cell.isoformat())
    if not isinstance(cell, datetime.timedelta):
        clock = pd.Timestamp(cell).tz_localize(None).to_pydatetime()
        cell = clock - datetime.datetime.fromisoformat(origin)
    return cell / datetime.timedelta(seconds=1)


def means_the_same(format, meaning, cell, found):
    _, _, origin, units = PROGRAMS[format]
    if meaning == "number":
        is_exact = abs(cell) < 2**53 and float(found) == float(cell)
        return found == cell or found == str(cell) or is_exact
    if meaning == "boolean":
        return str(found).lower() in (str(cell).lower(), str(float(cell)))
    if meaning == "text":
        cell = cell.replace("\n", " ") if format == "mplus" else cell  # a comment is one line
        return found == cell or (cell in ("1.1", "1.10") and float(found) == 1.1)
    if origin or meaning == "duration":
        return abs(float(found) * units.get(meaning, 1) - seconds(cell, origin)) < 1e-5
    if meaning == "time":
        return datetime.time.fromisoformat(found) == cell
    return pd.Timestamp(found) == pd.Timestamp(cell)


@examples(4)
@given(drawn=cells_of_each_kind(ROWS))
def test_any_column_is_exported_with_its_meaning(tmp_path, drawn):
    table = table_of(drawn)
    for format, (file, read, _, _) in PROGRAMS.items():
        path = export(Dataset(table), [table], tmp_path / file, format, (), print)[0]
        back = read(path).set_axis(table.index).set_axis(table.columns, axis=1)
        for name, own in table.items():
            is_seen, meaning = own.notna().to_numpy(bool), KINDS[name].meaning
            assert ((back[name].notna() & back[name].ne("")) == is_seen).all(), (format, name)
            pairs = [*zip(own[is_seen].tolist(), back[name][is_seen], strict=True)]
            if meaning == "other":  # it has no counterpart, but distinct values stay distinct
                assert len({y for _, y in pairs}) == len({repr(x) for x, _ in pairs}), (
                    format,
                    name,
                )
                continue
            wrong = [pair for pair in pairs if not means_the_same(format, meaning, *pair)]
            assert not wrong, (format, name)
