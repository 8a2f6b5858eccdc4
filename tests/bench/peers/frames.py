"""Runs a job's DuckDB query or Polars expression, and writes the seconds that it took to a file.

Loading the library is not counted. Usage: frames.py TOOL TEXT CORES SECONDS_FILE

The variables IN and SIDE name the input files. `scan` reads one with the types in its `.schema`,
so that no tool spends time on guessing them. OUTPUT, ORDER and DECIMALS are the job's header.
"""

import json
import os
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

OUTPUT = os.environ.get("OUTPUT", "lines")
KEEPS_ORDER = "ORDER" not in os.environ


def schema(path: str) -> dict[str, str]:
    types: dict[str, str] = json.loads(Path(f"{path}.schema").read_text())
    return types


def with_duckdb(query: str, cores: int) -> Callable[[], object]:
    import duckdb

    def quoted(match: re.Match[str]) -> str:
        return "'" + os.environ[match[1]].replace("'", "''") + "'"

    def scan(match: re.Match[str]) -> str:
        path = os.environ[match[1]]
        arguments = f"${match[1]}, columns={schema(path)}"
        if ".jsonl" in path:
            return f"read_ndjson({arguments})"
        return f"read_csv({arguments}, header=true, auto_detect=false)"

    duckdb.sql(f"set threads = {cores}; set enable_progress_bar = false")
    duckdb.sql(f"set preserve_insertion_order = {KEEPS_ORDER}")
    query = re.sub(r"\$(IN|SIDE)", quoted, re.sub(r"scan\(\$(IN|SIDE)\)", scan, query))
    options = {
        "lines": "header false, delimiter ' ', quote ''",
        "csv": "header",
        "json": "format json",
    }[OUTPUT]
    return lambda: duckdb.sql(f"copy ({query}) to '/dev/stdout' ({options})")


def with_polars(expression: str, engine: Any) -> Callable[[], object]:
    import polars

    types = {
        "BIGINT": polars.Int64,
        "DOUBLE": polars.Float64,
        "VARCHAR": polars.String,
        "DATE": polars.Date,
        "TIMESTAMP": polars.Datetime,
    }

    def scan(path: str) -> object:
        columns = {name: types[own] for name, own in schema(path).items()}
        if ".jsonl" in path:
            return polars.scan_ndjson(path, schema=columns)
        return polars.scan_csv(path, schema=columns)

    def work() -> None:
        files = {name: os.environ.get(name) for name in ["IN", "SIDE"]}
        frame = eval(expression, {"pl": polars, "c": polars.col, "scan": scan, **files})
        options: dict[str, Any] = {"engine": engine, "maintain_order": KEEPS_ORDER}
        if OUTPUT == "json":
            frame.sink_ndjson(sys.stdout.buffer, **options)
            return
        if OUTPUT == "lines":
            options |= {"include_header": False, "separator": " "}
            options["quote_style"] = "never"
        if "DECIMALS" in os.environ:
            options["float_precision"] = int(os.environ["DECIMALS"])
        frame.sink_csv(sys.stdout.buffer, **options)

    return work


def main() -> None:
    tool, text, cores, seconds_file = sys.argv[1:]
    if tool == "duckdb":
        work = with_duckdb(text, int(cores))
    else:
        work = with_polars(text, "streaming" if tool == "polars" else "in-memory")
    start = time.perf_counter()
    work()
    Path(seconds_file).write_text(str(time.perf_counter() - start))


if __name__ == "__main__":
    main()
