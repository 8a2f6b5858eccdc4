"""Runs a pLucid program over a text file with Spark, shipping its executable with the job.

Given a program's source, it asks `lucid explain` where the input may be cut. If that is only
between keys, the rows of each key go to one partition, in their order. Given an executable, it
takes the user's word that the input may be cut at any line.
"""

import argparse
import functools
import itertools
import json
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from pyspark import RDD, SparkContext, SparkFiles

# The names under which executables travel. Spark reads a file's name as a URI.
FILTER = "lucid-filter"
KEYS = "lucid-keys"

# The hash of a row's key, then the row's partition and its position in that.
Place = tuple[int, int, int]


@dataclass
class Job:
    has_header: bool = False
    has_keys: bool = False


def lucid(*words: str) -> str:
    done = subprocess.run(
        ["lucid", *words], stdout=subprocess.PIPE, text=True, check=False
    )
    if done.returncode:
        sys.exit(done.returncode)
    return done.stdout


def input_mode(flags: list[str]) -> str | None:
    """The last input mode that the flags name."""
    text = " ".join(flags)
    named = re.findall(r"(?<!\S)(?:--in[ =](\w+)|--(csv|tsv|json)|-([lc]))(?!\S)", text)
    mode = "".join(named[-1]) if named else None
    return {"l": "lines", "c": "chars"}.get(mode or "", mode)


def key_program(key: str, first_line: str, row: str) -> str:
    """Gives each row beside its key. The real program is left to report a bad key."""
    subject = f"[% if iserror _key then 0 else _key fi, {row} %]"
    return f"{first_line}\n{subject} where _key = {key}; end\n"


def build(options: argparse.Namespace, folder: Path) -> Job:
    """Leaves the executables in the folder."""
    program: Path = options.program.absolute()
    if program.read_bytes().startswith(b"\x7fELF"):
        shutil.copy(program, folder / FILTER)
        return Job()
    source = program.read_text(encoding="utf-8-sig")
    first_line = source.partition("\n")[0] if source.startswith("#!") else ""
    flags = shlex.split(options.flags)
    target = ["--target", options.target] if options.target else []
    explained = lucid("explain", *flags, str(program))
    verdict = re.search(r"^The input may (.*)\.$", explained, re.MULTILINE)
    if not verdict or verdict[1].startswith("not"):
        sys.exit(verdict[0] if verdict else "The program has no input to cut.")
    lucid("build", *flags, *target, str(program), "-o", str(folder / FILTER))
    words = first_line.split() + flags
    mode = input_mode(words)
    job = Job(has_header=mode in ("csv", "tsv") and "--no-header" not in words)
    key = verdict[1].partition("between keys: ")[2]
    if not key:
        return job
    for name in [] if options.key else re.findall(r"[A-Za-z_]\w*", key):
        if re.search(rf"\b{name}\s*(\([\w\s,]*\)\s*)?(=|is\s+current)", source):
            sys.exit(
                f"The key uses `{name}`, which the program defines; "
                "give the same key in terms of the input with --key."
            )
    inputs = lucid("check", *flags, str(program)).removeprefix("inputs: ").strip()
    row = inputs if mode == "lines" else "$0"
    keys = folder / "keys.lu"
    keys.write_text(key_program(options.key or key, first_line, row), encoding="utf-8")
    lucid("build", *flags, *target, "--out=json", str(keys), "-o", str(folder / KEYS))
    job.has_keys = True
    return job


def key_hash(key: object) -> int:
    """Keys that Lucid takes to be equal, such as 1 and 1.0, hash alike in every process."""

    def number(text: str) -> float:
        return float(text) + 0.0

    alike = json.loads(json.dumps(key), parse_int=number, parse_float=number)
    return zlib.crc32(json.dumps(alike, sort_keys=True).encode())


def placed(partition: int, lines: Iterable[str]) -> Iterator[tuple[Place, str]]:
    for position, line in enumerate(lines):
        key, row = json.loads(line)
        yield (key_hash(key), partition, position), row


def without_header(header: str, lines: Iterable[str]) -> Iterator[str]:
    """Each file starts a partition, so its header can only be the first line of one."""
    for position, line in enumerate(lines):
        if position > 0 or line != header:
            yield line


def piped(
    spark: SparkContext, rows: "RDD[str]", executable: Path, header: str | None
) -> "RDD[str]":
    """Runs an executable on each partition, after the header. Any status but 0 fails the task."""
    spark.addFile(str(executable))
    # An executor has the file in its working folder. Local mode has no executors.
    is_local = re.fullmatch(r"local(\[.*\])?", spark.master)
    command = SparkFiles.get(executable.name) if is_local else f"./{executable.name}"
    if header is not None:
        rows = rows.mapPartitions(lambda lines: itertools.chain([header], lines))
    return rows.pipe(shlex.quote(command), checkCode=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program", type=Path, help="a source file, or an executable")
    parser.add_argument("input")
    parser.add_argument("output_folder")
    parser.add_argument("--flags", default="", help="for lucid, as in --flags=--csv")
    parser.add_argument("--target", help="the workers' processor, if it differs")
    parser.add_argument("--key", help="the program's key, in terms of its input alone")
    parser.add_argument("--partitions", type=int, help="the least number of pieces")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        job = build(options, folder)
        with SparkContext() as spark:
            rows = spark.textFile(options.input, options.partitions)
            header = rows.first() if job.has_header else None
            if header is not None:
                rows = rows.mapPartitions(functools.partial(without_header, header))
            if job.has_keys:
                keyed = piped(spark, rows, folder / KEYS, header)
                rows = (
                    keyed.mapPartitionsWithIndex(placed)
                    .repartitionAndSortWithinPartitions(
                        partitionFunc=lambda place: place[0],
                        keyfunc=lambda place: place[1:],
                    )
                    .values()
                )
            result = piped(spark, rows, folder / FILTER, header)
            result.saveAsTextFile(options.output_folder)


if __name__ == "__main__":
    main()
