"""Writes one seeded table, and its columns' types beside it in PATH.schema.

Usage: write.py KIND MEGABYTES PATH

KIND is a table with the suffixes of a format, as in groupby.csv or bluesky.jsonl.gz.
"""

import io
import json
import subprocess
import sys
from pathlib import Path

import polars as pl
from draws import Draws
from tables import TABLES

TYPES = {
    "Int64": "BIGINT",
    "Float64": "DOUBLE",
    "String": "VARCHAR",
    "Date": "DATE",
    "Datetime": "TIMESTAMP",
}
PLACES = {"groupby": 6, "shapes": 4, "lineitem": 2, "orders": 2}
PACKERS = {"gz": "gzip", "zst": "zstd"}


def main() -> None:
    kind, megabytes, path = sys.argv[1:]
    name, form, *packings = kind.split(".")
    table = pl.DataFrame(TABLES[name](Draws(name), int(megabytes) * 10**6))
    types = {column: TYPES[type(own).__name__] for column, own in table.schema.items()}
    Path(f"{path}.schema").write_text(json.dumps(types))
    # Polars would take the path's ending for a request to compress.
    text = io.BytesIO()
    if table.columns == ["line"]:
        table.write_csv(text, include_header=False, quote_style="never")
    elif form == "jsonl":
        table.write_ndjson(text)
    elif form == "parquet":
        table.write_parquet(text)
    else:
        table.write_csv(
            text,
            datetime_format="%F %T",
            quote_style="non_numeric" if name == "hits" else "necessary",
            float_precision=PLACES.get(name),
        )
    contents = text.getvalue()
    for packing in packings:
        contents = subprocess.check_output([PACKERS[packing], "-c"], input=contents)
    Path(path).write_bytes(contents)


if __name__ == "__main__":
    main()
