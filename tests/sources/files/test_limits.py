"""Files beyond the limits end in a message, under a memory cap of 1 GB."""

import gzip
import resource
import subprocess
import sys
import zipfile

import pyarrow as pa
import pytest
from pyarrow import parquet

from tests.support import LAYERFDR, layerfdr


def capped(*arguments, **options):
    return layerfdr(*arguments, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9)), **options)


@pytest.mark.parametrize(
    ("start", "again"),
    [
        ("", "a"),
        ("id,p\n", "a"),
        ('id,p\n"', "a\n"),
        ('{"id": "', "a"),
        ('[{"id": "', "a"),
        ("[{", '"a": {\n'),
        ("", " "),
    ],
)
@pytest.mark.slow
def test_an_endless_line(start, again):
    script = f"import os\nos.write(1, {start.encode()})\nfor _ in range(30_000): os.write(1, {again.encode()} * 65536)"
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as source:
        result = capped("decide", "-", stdin=source.stdout)
        assert source.poll() is None, "it read all that there was"
        source.kill()
    assert result.returncode == 2
    assert "limit" in result.stderr or "not closed" in result.stderr


def gzip_bomb(path):
    path.write_bytes(gzip.compress(b"id,p\n") + gzip.compress(b"\n" * 10**7) * 500)


def workbook_bomb(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", b"<si/>" * 10**7)


def parquet_bomb(path):
    parquet.write_table(pa.table({"p": pa.repeat(0.5, 2 * 10**7)}), path, compression="zstd", row_group_size=10**8)


def parquet_dictionary_bomb(path):
    """One long text, which every row refers to."""
    texts = pa.DictionaryArray.from_arrays(pa.repeat(pa.scalar(0, pa.int32()), 5000), ["x" * 3_900_000])
    parquet.write_table(pa.table({"id": texts, "p": [0.5] * 5000}), path, compression="zstd", store_schema=False)


@pytest.mark.parametrize("make", [gzip_bomb, workbook_bomb, parquet_bomb, parquet_dictionary_bomb])
@pytest.mark.slow
def test_an_archive_that_expands_without_bound(make, tmp_path):
    make(tmp_path / "bomb")
    result = capped("decide", tmp_path / "bomb")
    assert result.returncode == 2
    assert "limit" in result.stderr


def test_an_honest_parquet_file_is_read_under_the_cap(tmp_path):
    parquet.write_table(pa.table({"p": [0.5, 0.001]}), tmp_path / "small")
    assert capped("decide", tmp_path / "small").returncode == 0


@pytest.mark.slow
def test_memory_does_not_grow_with_rows_that_have_no_ids(tmp_path):
    def peak(rows):
        path = tmp_path / "rows.csv"
        path.write_text("p,when\n" + "".join(f"0.{n},{-n}\n" for n in range(rows)))
        script = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], stdout=s.DEVNULL, check=True); "
        script += "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
        command = [sys.executable, "-c", script, *LAYERFDR, "decide", path, "--order-by", "when"]
        return int(subprocess.run(command, capture_output=True, check=True).stdout)

    assert peak(60_000) < 1.25 * peak(6000)
