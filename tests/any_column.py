"""Columns of every pandas and Arrow dtype, and indexes of every kind, for property tests."""

import datetime
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
from hypothesis import strategies as st


class Kind(NamedTuple):
    """`meaning` is what an export must make of the `cells`. `make` turns a list into a column."""

    meaning: str
    cells: st.SearchStrategy
    make: Any


def of_dtype(meaning, cells, dtype):
    return Kind(meaning, cells, lambda values: pd.Series(values, dtype=object).astype(dtype))


def of_arrow(meaning, cells, arrow_type):
    def make(values):
        return pd.Series(pd.arrays.ArrowExtensionArray(pa.array(values, arrow_type)))

    return Kind(meaning, gappy(cells), make)


def of_objects(meaning, cells):
    return Kind(meaning, gappy(cells), lambda x: pd.Series(np.fromiter(x, object), dtype=object))


def of_categories(labels, ordered=False):
    dtype = pd.CategoricalDtype(labels, ordered)
    codes = st.integers(-1, len(labels) - 1)
    return Kind("other", codes, lambda x: pd.Series(pd.Categorical.from_codes(x, dtype=dtype)))


def zoned(zone):
    def make(values):
        return pd.Series(values, dtype="M8[ms]").dt.tz_localize("UTC").dt.tz_convert(zone)

    return Kind("datetime", gappy(MOMENTS), make)


def gappy(cells):
    return st.one_of(cells, cells, st.none())


def whole(dtype):
    limits = np.iinfo(dtype.lower())
    return st.sampled_from([limits.min, limits.max]) | st.integers(limits.min, limits.max)


def floats(width):
    return st.floats(width=width, min_value=-(2.0**15), max_value=2.0**15)


def _in_milliseconds(moment):
    return moment.replace(microsecond=moment.microsecond // 1000 * 1000, fold=0)


INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
DAYS = st.dates(datetime.date(1900, 1, 1), datetime.date(2200, 1, 1))
CLOCKS = st.times().map(_in_milliseconds)
MOMENTS = st.builds(datetime.datetime.combine, DAYS, CLOCKS)
SECONDS = MOMENTS.map(lambda moment: moment.replace(microsecond=0))
SPANS = st.integers(-(10**8), 10**8).map(lambda n: datetime.timedelta(seconds=n))
TEXTS = st.sampled_from(
    ["NA", "007", "1.10", "1.1", "+31", "1e3", 'a,"b"', "l'été", "学校", "x\ny", " z", "w" * 300]
)
SMALL = st.integers(-5, 5)
LISTS = st.lists(st.lists(SMALL, max_size=2), max_size=2)
DECIMALS = (st.integers(-999, 999) | st.integers(10**19, 10**20)).map(lambda n: Decimal(n) / 100)
PARIS = ZoneInfo("Europe/Paris")

KINDS = {
    **{name: of_dtype("number", whole(name), name) for name in INTEGERS},
    **{
        (name := each.title().replace("Ui", "UI")): of_dtype("number", gappy(whole(each)), name)
        for each in INTEGERS
    },
    **{f"arrow {name}": of_arrow("number", whole(name), name) for name in INTEGERS},
    **{f"float{k}": of_dtype("number", gappy(floats(k)), f"float{k}") for k in (16, 32, 64)},
    **{f"Float{k}": of_dtype("number", gappy(floats(k)), f"Float{k}") for k in (32, 64)},
    **{f"arrow float{k}": of_arrow("number", floats(k), f"float{k}") for k in (32, 64)},
    "long double": of_dtype("number", floats(64), np.longdouble),
    "sparse": of_dtype("number", SMALL, pd.SparseDtype(np.int64, 1)),
    "sparse floats": of_dtype("number", gappy(floats(64)).map(np.float64), pd.SparseDtype()),
    "huge integers": of_objects("number", st.integers(-(10**30), 10**30)),
    "decimals": of_objects("number", DECIMALS),
    "arrow decimals": of_arrow("number", DECIMALS, pa.decimal128(30, 2)),
    "bool": of_dtype("boolean", st.booleans(), bool),
    "boolean": of_dtype("boolean", gappy(st.booleans()), "boolean"),
    "arrow bool": of_arrow("boolean", st.booleans(), pa.bool_()),
    "bool objects": of_objects("boolean", st.booleans()),
    "text": Kind("text", gappy(TEXTS), pd.Series),
    "text objects": of_objects("text", TEXTS),
    **{
        f"string[{each}]": of_dtype("text", gappy(TEXTS), f"string[{each}]")
        for each in ("python", "pyarrow")
    },
    **{f"arrow {each}": of_arrow("text", TEXTS, each) for each in (pa.string(), pa.large_string())},
    **{
        f"datetime64[{unit}]": of_dtype("datetime", gappy(cells), f"M8[{unit}]")
        for unit, cells in {"s": SECONDS, "ms": MOMENTS, "us": MOMENTS, "ns": MOMENTS}.items()
    },
    "zoned": zoned("America/New_York"),
    "zoned by dateutil": zoned("dateutil/Europe/Paris"),
    "zoned by an offset": zoned(datetime.timezone(datetime.timedelta(hours=-3.5))),
    "datetimes": of_objects("datetime", MOMENTS),
    "timestamps": of_objects("datetime", MOMENTS.map(pd.Timestamp)),
    "zoned datetimes": of_objects(
        "datetime", MOMENTS.map(lambda x: x.replace(tzinfo=datetime.UTC).astimezone(PARIS))
    ),
    "numpy datetimes": of_objects("datetime", MOMENTS.map(lambda x: np.datetime64(x, "ns"))),
    "arrow timestamp": of_arrow("datetime", SECONDS, pa.timestamp("s")),
    "arrow zoned": of_arrow("datetime", MOMENTS, pa.timestamp("ns", "Asia/Tokyo")),
    "dates": of_objects("date", DAYS),
    "arrow date32": of_arrow("date", DAYS, pa.date32()),
    "arrow date64": of_arrow("date", DAYS, pa.date64()),
    "times": of_objects("time", CLOCKS),
    "arrow time32": of_arrow("time", CLOCKS, pa.time32("ms")),
    "arrow time64": of_arrow("time", CLOCKS, pa.time64("ns")),
    "timedelta64[s]": of_dtype("duration", gappy(SPANS), "m8[s]"),
    "timedelta64[ns]": of_dtype("duration", gappy(SPANS), "m8[ns]"),
    "timedeltas": of_objects("duration", SPANS),
    "arrow duration": of_arrow("duration", SPANS, pa.duration("ms")),
    "categories": of_categories(["mid", "low", "unused", "high"], ordered=True),
    "object categories": of_categories(pd.Index(["b", 1, ("a", 2)], object, tupleize_cols=False)),
    "long integer categories": of_categories([2**60, 2**60 + 1]),
    "reversed categories": of_categories([3.5, 2, 1], ordered=True),
    "date categories": of_categories(pd.date_range("2020", periods=2, tz="Asia/Tokyo")),
    "interval categories": of_categories(pd.interval_range(0, 3), ordered=True),
    "arrow dictionary": of_arrow("text", TEXTS, pa.dictionary(pa.int8(), pa.string())),
    "arrow ordered": of_arrow(
        "text", st.sampled_from("zab"), pa.dictionary(pa.int32(), pa.string(), True)
    ),
    "periods": of_dtype("other", gappy(DAYS.map(lambda x: pd.Period(x, "Q-NOV"))), "period[Q-NOV]"),
    "intervals": of_dtype(
        "other", gappy(SMALL.map(lambda n: pd.Interval(n, 9.5, "left"))), "interval[float64, left]"
    ),
    "complex": of_dtype("other", st.builds(complex, SMALL, SMALL), "complex64"),
    "bytes": of_objects("other", st.binary(max_size=3)),
    "arrow binary": of_arrow("other", st.binary(max_size=3), pa.binary()),
    "arrow fixed binary": of_arrow("other", st.binary(min_size=2, max_size=2), pa.binary(2)),
    "lists": of_objects("other", LISTS),
    "arrays": of_objects("other", LISTS.map(lambda x: np.fromiter(map(np.int8, x), object))),
    "mixed": of_objects(
        "other",
        st.sampled_from(
            [1.5, "a", (1, 2), {"k": [1]}, frozenset([1]), UUID(int=7), Fraction(1, 3), pd.NA]
        ),
    ),
    "arrow lists": of_arrow("other", LISTS, pa.list_(pa.large_list(pa.int8()))),
    "arrow pairs": of_arrow("other", st.tuples(DAYS, DAYS), pa.list_(pa.date32(), 2)),
    "arrow struct": of_arrow(
        "other",
        st.fixed_dictionaries({"n": SMALL, "at": SECONDS}),
        pa.struct({"n": pa.int8(), "at": pa.timestamp("ns")}),
    ),
    "arrow map": of_arrow(
        "other", st.dictionaries(TEXTS, SMALL, max_size=2), pa.map_(pa.string(), pa.int8())
    ),
    "arrow null": of_arrow("other", st.none(), pa.null()),
    "empty": of_objects("other", st.none()),
}


def cells_of_each_kind(rows):
    lists = {name: st.lists(x.cells, min_size=rows, max_size=rows) for name, x in KINDS.items()}
    return st.fixed_dictionaries(lists)


def table_of(cells):
    """Return a DataFrame with a column of each kind, named after it."""
    return pd.DataFrame({name: kind.make(cells[name]) for name, kind in KINDS.items()})


def indexes(size):
    """Return an index of each kind, to label rows or columns with."""
    numbers = np.arange(size)
    days = pd.date_range("2021-03-27", periods=size, tz="Europe/Paris", name="day")
    return {
        "range": pd.RangeIndex(2 * size, 0, -2, name=0),
        "repeats": pd.Index(numbers // 2),
        "unsigned": pd.Index(numbers.astype(np.uint64) + np.uint64(2**63)),
        "floats": pd.Index([np.nan, *numbers[1:] / 2]),
        "nullable": pd.Index([None, *numbers[1:]], dtype="Int16"),
        "objects": pd.Index([None, ("a", 1), True, *map(str, numbers[3:])], object, name=("t", 1)),
        "days": days,
        "spans": pd.timedelta_range(0, periods=size, freq="h"),
        "months": pd.period_range("2020-01", periods=size, freq="M"),
        "intervals": pd.interval_range(0, size),
        "categories": pd.CategoricalIndex(np.where(numbers % 2, "a", "b"), ["b", "c", "a"], True),
        "arrow": pd.Index(days.date, dtype="date32[pyarrow]"),
        "levels": pd.MultiIndex.from_arrays([[None, *numbers[1:] % 2], days], names=["k", None]),
        "one level": pd.MultiIndex.from_arrays([numbers]),
    }
