"""Tests the installed wheel, and has other tools read what `lucid` writes. wheel.sh runs this."""

import gc
import itertools
import json
import os
import re
import subprocess
import sys
import tempfile
import unittest
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

import pellucid

REPOSITORY = Path(__file__).resolve().parent.parent
FIXTURES = REPOSITORY / "tests/fixtures/columnar"
NUMBERS = pa.table({"n": [1, 2, 3]})


def column(reader: Any) -> Any:
    return reader.read_all().column(0).to_pylist()


def lucid(*words: str | Path) -> bytes:
    command = [sys.executable, "-m", "pellucid", *words]
    return subprocess.run(command, capture_output=True).stdout


class Module(unittest.TestCase):
    def test_the_example_of_the_manual(self) -> None:
        page = (REPOSITORY / "docs/python.md").read_text(encoding="utf-8")
        (example,) = re.findall(r"(?s)```python\n(.*?)```", page)
        names: dict[str, Any] = {}
        exec(example, names)
        self.assertEqual(names["result"].columns, ["sensor", "t", "alarm"])

    def test_each_library_gives_and_takes_rows(self) -> None:
        program = pellucid.Program("{s} where s = n fby s + next n; end")
        given = [NUMBERS, pl.DataFrame(NUMBERS), pd.DataFrame({"n": [1, 2, 3]})]
        for frame in [*given, duckdb.sql("select * from range(1, 4) t(n)")]:
            self.assertEqual(column(program.run(frame)), [1, 3, 6])
        self.assertEqual(program.run(*given).read_pandas()["s"].max(), 18)
        self.assertEqual(
            duckdb.from_arrow(program.run(NUMBERS)).sum("s").fetchall(), [(10,)]
        )
        self.assertEqual(program.run(NUMBERS.slice(0, 0)).schema.names, ["s"])

    def test_files_are_read_by_their_names(self) -> None:
        program = pellucid.Program("total(id)")
        for name in ["flat.jsonl", "flat-gzip.parquet", "flat-lz4.arrow"]:
            self.assertEqual(
                column(program.run(FIXTURES / name, str(FIXTURES / name))), [1560]
            )
        with self.assertRaisesRegex(ValueError, "one format"):
            program.run("a.csv", "b.parquet")
        with tempfile.TemporaryDirectory() as folder:
            rows, source = Path(folder, "-a=b c"), Path(folder, "p.lu")
            rows.write_text("id\n5\n")
            source.write_text("total(id)")
            self.assertEqual(
                column(pellucid.Program(source, format="csv").run(rows)), [5]
            )
            log = pellucid.Program("+n", format="log", flags=["--log", r"(?<n>\d)|id"])
            rows.write_text("5\n")
            self.assertEqual(column(log.run(rows)), [5])

    def test_options_and_arguments_stay_text(self) -> None:
        source = (
            "-n * option('k', 1, '') when option('on', false, '') and arg 1 eq '--$(x)'"
        )
        options: dict[str, Any] = {"k": -2, "on": True}
        rows = pellucid.Program(source).run(
            NUMBERS, options=options, arguments=["--$(x)"]
        )
        self.assertEqual(column(rows), [2, 4, 6])

    def test_long_runs_stream_side_by_side(self) -> None:
        frame = pl.select(n=pl.int_range(400_000)).with_columns(
            k=pl.format("a longer key {}", "n")
        )
        program = pellucid.Program("{n, k}")
        with ThreadPoolExecutor(2) as pool:
            for result in pool.map(
                lambda _: pl.DataFrame(program.run(frame)), range(2)
            ):
                self.assertTrue(result.equals(frame))

    def test_a_run_ends_with_its_reader(self) -> None:
        batches = itertools.repeat(pa.record_batch({"n": range(10_000)}))
        endless = pa.RecordBatchReader.from_batches(NUMBERS.schema, batches)
        self.assertEqual(
            column(pellucid.Program("n", flags=["-n2"]).run(endless)), [0, 1]
        )
        reader = pellucid.Program("0 fby 9").run()
        self.assertEqual(reader.read_next_batch()[0][9].as_py(), 9)
        del reader
        gc.collect()
        with self.assertRaises(ChildProcessError):
            os.waitpid(-1, os.WNOHANG)

    def test_failures_are_raised_with_their_reports(self) -> None:
        with self.assertRaisesRegex(pellucid.CompileError, r"(?s)error.*n \+"):
            pellucid.Program("n +")
        with self.assertRaisesRegex(pellucid.RunError, "no column `m`") as caught:
            pellucid.Program("m").run(NUMBERS)
        self.assertEqual(caught.exception.status, 2)
        program = pellucid.Program("6 div (n - 2)")
        with self.assertRaisesRegex(pellucid.RunError, "row 2"):
            program.run(NUMBERS)
        with self.assertWarnsRegex(pellucid.LucidWarning, "row 2"):
            self.assertEqual(column(program.run(NUMBERS, strict=False)), [-6, 6])
        late = program.run(pa.table({"n": range(300_000, 0, -1)}))
        with self.assertRaisesRegex(pellucid.RunError, "row 299999"):
            late.read_all()

    def test_an_input_that_fails_gives_no_result(self) -> None:
        def batches() -> Iterator[Any]:
            yield from NUMBERS.to_batches()
            raise ValueError("the source has failed")

        source = pa.RecordBatchReader.from_batches(NUMBERS.schema, batches())
        with self.assertRaisesRegex(Exception, "the source has failed"):
            pellucid.Program("total(n)").run(source)


class OtherReaders(unittest.TestCase):
    def setUp(self) -> None:
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.path = Path(folder.name, "out")

    def test_they_read_what_is_written(self) -> None:
        for name, left_out in [("flat", "u64"), ("nested", "counts")]:
            source = FIXTURES / f"{name}.jsonl"
            rows = [json.loads(line) for line in source.read_text("utf-8").splitlines()]
            rows = [{key: row[key] for key in row if key != left_out} for row in rows]
            record = f"without(record, '{left_out}')"
            run = ["--in", "json", "--union", "--shrink-thresholds", "-e"]
            self.path.write_bytes(lucid(*run, record, "--out", "parquet", source))
            tables = [
                pq.read_table(self.path),
                pa.table(pl.read_parquet(self.path)),
                duckdb.read_parquet(str(self.path)).to_arrow_table(),
                pa.ipc.open_stream(
                    lucid(*run, record, "--out", "arrow", source)
                ).read_all(),
            ]
            lucid(*run, f"into(arg 1, {record}, 'arrow')", "--input", source, self.path)
            tables.append(pa.ipc.open_file(self.path.read_bytes()).read_all())
            tables.append(pa.table(pl.read_ipc(self.path.read_bytes())))
            for table in tables:
                table.validate(full=True)
                self.assertEqual(table.to_pylist(), rows)

    def test_they_can_rely_on_the_statistics(self) -> None:
        row = "{n: index - 5, x: index / 4, s: text(index)}"
        self.path.write_bytes(lucid("--out", "parquet", "-n", "11", "-e", row))
        query = "select stats_min_value, stats_max_value from parquet_metadata(?)"
        found = duckdb.execute(query, [str(self.path)]).fetchall()
        self.assertEqual(found, [("-5", "5"), ("-0.0", "2.5"), ("0", "9")])

    def test_they_refuse_what_a_failed_run_has_written(self) -> None:
        run = [
            "--shrink-thresholds",
            "--max-errors",
            "1",
            "-e",
            "1 / (index - 6)",
            "--out",
        ]
        with self.assertRaises((pa.ArrowInvalid, OSError)):
            pa.ipc.open_stream(lucid(*run, "arrow")).read_all()
        with self.assertRaises((pl.exceptions.PolarsError, OSError)):
            pl.read_ipc_stream(lucid(*run, "arrow"))
        with self.assertRaises(pa.ArrowInvalid):
            pq.read_table(pa.BufferReader(lucid(*run, "parquet")))


if __name__ == "__main__":
    unittest.main()
