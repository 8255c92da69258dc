"""Parquet as pyarrow, polars and pandas write it. A cell's text may be an id, so it must never change."""

import datetime
import io
import random
from collections import Counter
from decimal import Decimal

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import parquet

from layerfdr.sources.files.cells import as_text
from layerfdr.sources.files.formats.parquet import read_parquet
from layerfdr.sources.files.options import FileError

NEW_YEAR = 1_767_225_600
TABLE = pa.table({"id": [f"h{n}" for n in range(100)], "p": [n / 100 for n in range(100)]})


def written(write, **options):
    write(file := io.BytesIO(), **options)
    return file.getvalue()


def by_pyarrow(table, **options):
    return written(lambda file: parquet.write_table(table, file, **options))


def rows_of(data):
    return [list(cells) for _, cells in read_parquet(io.BytesIO(data))]


@pytest.mark.parametrize("codec", ["none", "snappy", "gzip", "brotli", "lz4", "zstd"])
def test_each_codec_of_each_writer(codec):
    expected = [["id", "p"], *([row["id"], row["p"]] for row in TABLE.to_pylist())]
    assert rows_of(by_pyarrow(TABLE, compression=codec, row_group_size=40)) == expected
    assert rows_of(written(TABLE.to_pandas().to_parquet, compression=codec)) == expected
    by_polars = written(pl.from_arrow(TABLE).write_parquet, compression=codec.replace("none", "uncompressed"))
    assert rows_of(by_polars) == expected


@pytest.mark.parametrize(
    ("value", "kind", "text"),
    [
        (0.05, pa.float32(), "0.05"),
        (2**64 - 1, pa.uint64(), "18446744073709551615"),
        (Decimal("0.050"), pa.decimal128(9, 3), "0.050"),
        (Decimal("0.05"), pa.decimal256(60, 2), "0.05"),
        (datetime.date(2026, 1, 2), pa.date32(), "2026-01-02"),
        (NEW_YEAR * 10**9 + 1, pa.timestamp("ns"), "2026-01-01 00:00:00.000000001"),
        (NEW_YEAR * 10**3, pa.timestamp("ms", "UTC"), "2026-01-01 00:00:00.000Z"),
        (1, pa.time64("ns"), "00:00:00.000000001"),
        (5, pa.duration("ns"), "5"),
        (b"a\xff", pa.binary(), r"a\xff"),
        ("a", pa.dictionary(pa.int8(), pa.string()), "a"),
        ([1, 2], pa.list_(pa.int8()), "[1, 2]"),
        ({"a": 1}, pa.struct({"a": pa.int8()}), "{'a': 1}"),
    ],
    ids=str,
)
def test_each_type_of_column(value, kind, text):
    _, *rows = rows_of(by_pyarrow(pa.table({"column": pa.array([value, None], kind)})))
    assert [as_text(cell) for (cell,) in rows] == [text, ""]


def test_a_category_of_booleans():
    frame = pd.DataFrame({"mobile": pd.Categorical([True, False])})
    assert rows_of(written(frame.to_parquet)) == [["mobile"], [True], [False]]


def test_a_damaged_byte_is_named_or_goes_unseen(capfd):
    data, rng, endings = by_pyarrow(TABLE), random.Random(1), Counter()
    for _ in range(300):
        damaged = bytearray(data)
        damaged[rng.randrange(len(data))] ^= rng.randrange(1, 256)
        try:
            rows_of(damaged)
        except FileError as error:
            endings["damaged Parquet" in str(error)] += 1
    assert endings[True] > 50
    assert capfd.readouterr().err == ""
