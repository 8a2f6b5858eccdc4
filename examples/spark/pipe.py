"""Runs a pLucid program over text files with Spark, shipping its executable with the job.

Given a program's source, it asks `lucid explain` how the work can be divided:

- A summary runs on each piece with --partial, and the driver merges the states. No row is moved.
- A program whose input may be cut anywhere runs on each piece.
- If the input may be cut only between keys, the rows of each key go to one partition, in order.

Given an executable, it takes the user's word that the input may be cut at any line. Rows stay bytes
all the way, and each is read under the header of its own file.
"""

import argparse
import base64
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
from typing import Any
from urllib.parse import unquote

from pyspark import RDD, SparkFiles, StorageLevel
from pyspark.sql import SparkSession
from pyspark.sql.functions import col

# The names of the executables. Spark reads the name of one that travels as a URI.
FILTER = "lucid-filter"
KEYS = "lucid-keys"
MERGER = "lucid-merger"

# How many lines may come before a header, as comments or blanks.
LONGEST_PREAMBLE = 1000

# The hash of a row's key, then the row's file, its piece of that, and its position in the piece.
Place = tuple[int, int, int, int]


@dataclass
class Job:
    has_header: bool
    comment: bytes | None
    has_keys: bool = False
    merges: bool = False


@dataclass
class Source:
    """The lines of one file in order, and those that each later piece of it must start with."""

    lines: "RDD[bytes]"
    header: list[bytes]


def lucid(*words: str) -> str:
    done = subprocess.run(
        ["lucid", *words], stdout=subprocess.PIPE, text=True, check=False
    )
    if done.returncode:
        sys.exit(done.returncode)
    return done.stdout


def reading_flags(words: list[str]) -> argparse.Namespace:
    """Those of lucid's flags that say how the input is read."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--in", dest="mode")
    for flag, mode in [("--csv", "csv"), ("--tsv", "tsv"), ("-l", "lines")]:
        parser.add_argument(flag, dest="shorthand", action="store_const", const=mode)
    parser.add_argument("--json", dest="shorthand", action="store_const", const="json")
    parser.add_argument("--no-header", action="store_true")
    for flag in ["--comment", "--encoding", "--log", "--rows"]:
        parser.add_argument(flag)
    flags = parser.parse_known_args(words)[0]
    flags.mode = flags.mode or ("log" if flags.log else flags.shorthand)
    if flags.rows or flags.mode in ("parquet", "arrow") or "--parquet" in words:
        sys.exit("Spark cuts at line ends, so each row must be a line of text.")
    return flags


def key_program(key: str, first_line: str, row: str) -> str:
    """Gives each row beside its key. The real program is left to report a bad key."""
    key_text = "tojson(if iserror _key then 0 else _key fi)"
    subject = f"base64({key_text}) ^ ' ' ^ base64({row})"
    return f"{first_line}\n{subject} where _key = {key}; end\n"


def build(options: argparse.Namespace, folder: Path) -> Job:
    """Leaves the executables in the folder."""
    program: Path = options.program.absolute()
    is_built = program.read_bytes().startswith(b"\x7fELF")
    source = "" if is_built else program.read_text("utf-8-sig", errors="replace")
    first_line = source.partition("\n")[0] if source.startswith("#!") else ""
    flags = shlex.split(options.flags)
    reading = reading_flags(first_line.split() + flags)
    job = Job(
        has_header=reading.mode in ("csv", "tsv") and not reading.no_header,
        comment=reading.comment and reading.comment.encode(),
    )
    if is_built:
        shutil.copy(program, folder / FILTER)
        return job
    explained = lucid("explain", *flags, str(program))
    verdict = re.search(r"^The input may (.*)\.$", explained, re.MULTILINE)
    job.merges = "\nPieces of the input can be summarised" in explained
    if not verdict or "$file" in source:
        sys.exit("The program has no input to cut, or needs its file's name.")
    if verdict[1].startswith("not") and not job.merges:
        sys.exit(verdict[0])
    target = ["--target", options.target] if options.target else []
    lucid("build", *flags, *target, str(program), "-o", str(folder / FILTER))
    if job.merges:
        lucid("build", *flags, str(program), "-o", str(folder / MERGER))
        return job
    key = verdict[1].partition("between keys: ")[2]
    if not key:
        return job
    if reading.encoding:
        sys.exit("Rows that are sent to their keys cannot have an --encoding.")
    for name in [] if options.key else re.findall(r"[A-Za-z_]\w*", key):
        if re.search(rf"\b{name}\s*(\([\w\s,]*\)\s*)?(=|is\s+current)", source):
            sys.exit(
                f"The key uses `{name}`, which the program defines; "
                "give the same key in terms of the input with --key."
            )
    inputs = lucid("check", *flags, str(program)).removeprefix("inputs: ").strip()
    row = inputs if reading.mode == "lines" and "$" not in key else "$0"
    keys = folder / "keys.lu"
    keys.write_text(key_program(options.key or key, first_line, row), encoding="utf-8")
    lucid("build", *flags, *target, "--out=lines", str(keys), "-o", str(folder / KEYS))
    job.has_keys = True
    return job


def header_of(first_lines: list[bytes], job: Job) -> list[bytes]:
    """The lines up to the header, and that."""
    for count, line in enumerate(first_lines, 1):
        is_comment = job.comment is not None and line.startswith(job.comment)
        if line.strip() and not is_comment and not line.startswith(b"sep="):
            return first_lines[:count]
    return first_lines


def sources(spark: SparkSession, path: str, job: Job) -> list[Source]:
    """The files in the order of their names. `textFile` would replace bytes that are not UTF-8."""
    found = []
    for uri in sorted(spark.read.text(path).inputFiles()):
        name = re.sub(r"[][{}*?\\]", r"\\\g<0>", unquote(uri))
        frame = spark.read.text(name, lineSep="\n").select(col("value").cast("binary"))
        start = [bytes(row[0]) for row in frame.take(LONGEST_PREAMBLE)]
        if start and start[0].startswith((b"\xff\xfe", b"\xfe\xff")):
            sys.exit(f"{uri} is UTF-16, which Spark cannot cut into lines.")
        header = header_of(start, job) if job.has_header else []
        found.append(Source(frame.rdd.map(lambda row: bytes(row[0])), header))
    return found


def output_of(
    name: str, flags: list[str], files: Iterable[Iterable[bytes]]
) -> Iterator[bytes]:
    """Runs an executable over files of these lines. Any status but 0 fails the task."""
    with tempfile.TemporaryDirectory() as folder:
        command = [str(Path(SparkFiles.get(name)).absolute()), *flags]
        for number, lines in enumerate(files):
            path = Path(folder, f"piece-{number}")
            with path.open("wb") as file:
                file.writelines(line + b"\n" for line in lines)
            command += ["--input", str(path)]
        pipes = subprocess.DEVNULL, subprocess.PIPE
        with subprocess.Popen(command, stdin=pipes[0], stdout=pipes[1]) as process:
            yield from process.stdout or []
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)


def on_piece(
    name: str, flags: list[str], header: list[bytes], piece: int, lines: Iterable[bytes]
) -> Iterator[bytes]:
    """The first piece of a file has its header already."""
    return output_of(name, flags, [itertools.chain(header if piece else [], lines)])


def piped(source: Source, name: str, *flags: str) -> "RDD[bytes]":
    run = functools.partial(on_piece, name, list(flags), source.header)
    return source.lines.mapPartitionsWithIndex(run)


def key_hash(text: bytes) -> int:
    """Keys that Lucid takes to be equal, such as 1 and 1.0, hash alike in every process."""

    def number(text: str) -> float:
        return float(text) + 0.0

    alike = json.loads(text, parse_int=number, parse_float=number)
    return zlib.crc32(json.dumps(alike, sort_keys=True).encode())


def placed(
    file: int, piece: int, lines: Iterable[bytes]
) -> Iterator[tuple[Place, bytes]]:
    for position, line in enumerate(lines):
        key, row = map(base64.b64decode, line.split(b" "))
        yield (key_hash(key), file, piece, position), row


def arrival(place: Place) -> Any:
    return place[1:]


def on_keys(
    headers: list[list[bytes]], rows: Iterable[tuple[Place, bytes]]
) -> Iterator[bytes]:
    files = itertools.groupby(rows, lambda row: row[0][1])
    headed = (
        itertools.chain(headers[file], (row[1] for row in own)) for file, own in files
    )
    return output_of(FILTER, [], headed)


def by_keys(spark: SparkSession, files: list[Source]) -> "RDD[bytes]":
    keyed = [
        piped(source, KEYS).mapPartitionsWithIndex(functools.partial(placed, file))
        for file, source in enumerate(files)
    ]
    together = spark.sparkContext.union(keyed).repartitionAndSortWithinPartitions(
        partitionFunc=lambda place: place[0], keyfunc=arrival
    )
    headers = [source.header for source in files]
    return together.mapPartitions(functools.partial(on_keys, headers))


def merged(spark: SparkSession, files: list[Source], folder: Path) -> "RDD[bytes]":
    parts = spark.sparkContext.union([piped(one, FILTER, "--partial") for one in files])
    states = parts.mapPartitions(lambda state: [b"".join(state)])
    # All the pieces run at once, and their states then come to the driver one by one.
    states.persist(StorageLevel.MEMORY_AND_DISK).count()
    with (folder / "states").open("wb") as file:
        file.writelines(states.toLocalIterator())
    command = [str(folder / MERGER), "--merge", "--input", str(folder / "states")]
    done = subprocess.run(command, stdout=subprocess.PIPE, check=True)
    lines = re.findall(rb"[^\n]*\n|[^\n]+", done.stdout)
    return spark.sparkContext.parallelize(lines, 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program", type=Path, help="a source file, or an executable")
    parser.add_argument("input", help="a file, a folder or a pattern")
    parser.add_argument("output_folder")
    parser.add_argument("--flags", default="", help="for lucid, as in --flags=--csv")
    parser.add_argument("--target", help="the workers' processor, if it differs")
    parser.add_argument("--key", help="the program's key, in terms of its input alone")
    parser.add_argument("--partitions", type=int, help="the least pieces of each file")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        job = build(options, folder)
        with SparkSession.builder.getOrCreate() as spark:
            if options.partitions:
                spark.conf.set("spark.sql.files.minPartitionNum", options.partitions)
                spark.conf.set("spark.sql.files.openCostInBytes", 1)
            for executable in [FILTER, KEYS] if job.has_keys else [FILTER]:
                spark.sparkContext.addFile(str(folder / executable))
            files = sources(spark, options.input, job)
            if not files:
                sys.exit(f"{options.input} has no rows.")
            elif job.merges:
                result = merged(spark, files, folder)
            elif job.has_keys:
                result = by_keys(spark, files)
            else:
                result = spark.sparkContext.union([piped(one, FILTER) for one in files])
            rows = result.map(lambda line: (line.removesuffix(b"\n"),))
            frame = spark.createDataFrame(rows, "value binary")
            frame.select(col("value").cast("string")).write.text(options.output_folder)


if __name__ == "__main__":
    main()
