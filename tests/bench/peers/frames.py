"""Runs a job's DuckDB query or Polars expression, and writes the seconds that it took to a file.

Loading the library is not counted. Usage: frames.py duckdb|polars TEXT INPUT CORES SECONDS_FILE
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path


def with_duckdb(query: str, source: str, cores: int) -> Callable[[], object]:
    import duckdb

    duckdb.sql(f"set threads = {cores}")
    query = query.replace("$IN", "'" + source.replace("'", "''") + "'")
    options = "header false, delimiter ' ', quote ''"
    return lambda: duckdb.sql(f"copy ({query}) to '/dev/stdout' ({options})")


def with_polars(expression: str, source: str) -> Callable[[], object]:
    import polars

    def work() -> None:
        frame = eval(expression, {"pl": polars, "c": polars.col, "IN": source})
        frame.collect(engine="streaming").write_csv(
            sys.stdout.buffer, include_header=False, separator=" ", quote_style="never"
        )

    return work


def main() -> None:
    tool, text, source, cores, seconds_file = sys.argv[1:]
    if tool == "duckdb":
        work = with_duckdb(text, source, int(cores))
    else:
        work = with_polars(text, source)
    start = time.perf_counter()
    work()
    Path(seconds_file).write_text(str(time.perf_counter() - start))


if __name__ == "__main__":
    main()
