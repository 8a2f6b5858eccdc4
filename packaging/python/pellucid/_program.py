"""A program, and its executable for each input format."""

from __future__ import annotations

import os
import shutil
import subprocess
import tempfile
import threading
import warnings
import weakref
from collections.abc import Mapping, Sequence
from pathlib import Path

import pyarrow as pa

from ._command import find_lucid
from ._errors import CompileError, LucidWarning
from ._running import ArrowStream, Run

FORMATS = {
    ".csv": "csv",
    ".tsv": "tsv",
    ".json": "json",
    ".jsonl": "json",
    ".ndjson": "json",
    ".parquet": "parquet",
    ".arrow": "arrow",
    ".arrows": "arrow",
    ".feather": "arrow",
}


def _format_of(files: Sequence[Path]) -> str:
    names = [
        file.name.lower().removesuffix(".gz").removesuffix(".zst") for file in files
    ]
    formats = {FORMATS.get(Path(name).suffix) for name in names}
    format = formats.pop()
    if format is None or formats:
        raise ValueError(
            f"cannot tell one format from the names {', '.join(map(str, files))}; "
            "give it, as in Program(source, format='csv')"
        )
    return format


def _spelled(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def _remove(folder: str, owner: int) -> None:
    """A forked process shares the executables, and must leave them."""
    if os.getpid() == owner:
        shutil.rmtree(folder, ignore_errors=True)


class Program:
    """A compiled program. It may be run any number of times, from any thread."""

    def __init__(
        self,
        source: str | os.PathLike[str],
        *,
        format: str | None = None,
        flags: Sequence[str] = (),
    ) -> None:
        """Compiles the text of a program, or the file at a path.

        `format` is that of the files that it will read, as for `--in`. Without it,
        their names decide. `flags` are those of `lucid build`, such as `--missing`.
        """
        if isinstance(flags, str):
            raise TypeError("flags is a list of words, such as ['--missing']")
        self._source = (
            ["-e", source] if isinstance(source, str) else [os.path.abspath(source)]
        )
        self._format = format
        self._flags = list(flags)
        self._folder = tempfile.mkdtemp(prefix="pellucid-")
        weakref.finalize(self, _remove, self._folder, os.getpid())
        self._built: dict[str, Path] = {}
        self._lock = threading.Lock()
        self._executable(format or "arrow")

    def _executable(self, format: str) -> Path:
        """A program's input format is fixed when it is built, so each has its own."""
        with self._lock:
            if format not in self._built:
                folder = tempfile.mkdtemp(dir=self._folder)
                self._built[format] = self._build(format, Path(folder, "lucid"))
            return self._built[format]

    def _build(self, format: str, path: Path) -> Path:
        # `--log` is an input mode of its own.
        modes = ["--out=arrow"] + ([] if format == "log" else [f"--in={format}"])
        outcome = subprocess.run(
            [find_lucid(), "build", *self._flags, *modes, "-o", path, *self._source],
            stdin=subprocess.DEVNULL,
            capture_output=True,
        )
        report = outcome.stderr.decode(errors="replace").rstrip()
        if outcome.returncode != 0:
            raise CompileError(
                report or f"lucid ended with status {outcome.returncode}"
            )
        if report and not self._built:
            warnings.warn(report, LucidWarning, stacklevel=4)
        return path

    def run(
        self,
        *inputs: ArrowStream | str | os.PathLike[str],
        options: Mapping[str, str | float | bool] | None = None,
        arguments: Sequence[str] = (),
        strict: bool = True,
    ) -> pa.RecordBatchReader:
        """Runs on data frames or on files, one after another, and gives the rows.

        `options` are the values of the program's `option`s, and `arguments` of its
        `arg`s. A row that is `error` raises `RunError`, or unless `strict`, is left out
        with a warning. The failure of a run that has given more than one batch is
        raised by the read that comes to it.
        """
        files, streams = [], []
        for given in inputs:
            if isinstance(given, (str, os.PathLike)):
                files.append(Path(given).absolute())
            elif hasattr(given, "__arrow_c_stream__"):
                streams.append(given)
            else:
                kind = type(given).__name__
                raise TypeError(f"a {kind} is no file name, and offers no Arrow stream")
        if files and streams:
            raise TypeError("a run takes data frames or file names, but not both")
        if isinstance(arguments, str):
            raise TypeError("arguments is a list of strings")
        format = "arrow" if streams else self._format
        format = format or (_format_of(files) if files else "arrow")
        command = [
            str(self._executable(format)),
            *(f"--{name}={_spelled(value)}" for name, value in (options or {}).items()),
            *(f"--input={file}" for file in files),
            *([] if strict else ["--max-errors=0"]),
            "--",
            *arguments,
        ]
        return Run(command, streams, strict).reader()
