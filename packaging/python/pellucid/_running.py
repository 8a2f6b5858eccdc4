"""One run of an executable, with Arrow streams as its input and its output."""

from __future__ import annotations

import contextlib
import itertools
import subprocess
import tempfile
import threading
import warnings
from collections.abc import Iterator, Sequence
from typing import IO, Protocol

import pyarrow as pa

from ._errors import LucidWarning, RunError

# The program holds a whole batch of its input, so a larger one is sent in slices.
ROWS = 1 << 16
# So many bytes of each end of a long report are kept.
REPORT = 1 << 15


class ArrowStream(Protocol):
    """A table, frame or query of pyarrow, Polars, pandas, DuckDB or their kin."""

    def __arrow_c_stream__(self, requested_schema: object = None) -> object: ...


def _send(reader: pa.RecordBatchReader, pipe: IO[bytes]) -> None:
    writer = pa.ipc.new_stream(pipe, reader.schema)
    for batch in reader:
        # Each slice of a column of views would be sent with all the column's strings.
        is_shared = "_view" in str(batch.schema.types)
        step = max(batch.num_rows, 1) if is_shared else ROWS
        for start in range(0, batch.num_rows, step):
            writer.write_batch(batch.slice(start, step))
        pipe.flush()
    writer.close()


class Run:
    def __init__(
        self, command: list[str], streams: Sequence[ArrowStream], strict: bool
    ) -> None:
        readers = [pa.RecordBatchReader.from_stream(stream) for stream in streams]
        self._strict = strict
        self._failure: BaseException | None = None
        self._report = tempfile.TemporaryFile()
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=self._report
        )
        threading.Thread(target=self._feed, args=[readers], daemon=True).start()

    def _feed(self, readers: list[pa.RecordBatchReader]) -> None:
        pipe = self._process.stdin
        assert pipe
        try:
            for reader in readers:
                _send(reader, pipe)
        except BaseException as failure:
            # A program may end before its input does.
            if not isinstance(failure, BrokenPipeError):
                # It must not take the part that it has for the whole.
                self._failure = failure
                self._process.kill()
        finally:
            with contextlib.suppress(BrokenPipeError):
                pipe.close()

    def _read_report(self) -> str:
        length = self._report.seek(0, 2)
        self._report.seek(0)
        report = self._report.read(REPORT)
        if length > 2 * REPORT:
            report += b"\n...\n"
            self._report.seek(length - REPORT)
        return (report + self._report.read()).decode(errors="replace").rstrip()

    def _judge(self, is_whole: bool) -> None:
        """Waits for the end of the program, and raises what went wrong."""
        status, report = self._process.wait(), self._read_report()
        if self._failure:
            raise self._failure
        if not is_whole or status not in (0, 0 if self._strict else 1):
            raise RunError(report, status)
        if report:
            warnings.warn(report, LucidWarning, stacklevel=5)

    def _output(self) -> Iterator[pa.Schema | pa.RecordBatch]:
        """Gives the schema and then the batches. The program ends when this does."""
        pipe = self._process.stdout
        assert pipe
        try:
            is_whole = False
            with contextlib.suppress(pa.ArrowInvalid, OSError):
                reader = pa.ipc.open_stream(pipe)
                yield reader.schema
                yield from reader
                is_whole = True
            pipe.close()
            self._judge(is_whole)
        finally:
            self._process.kill()
            self._process.wait()
            pipe.close()
            self._report.close()

    def reader(self) -> pa.RecordBatchReader:
        output = self._output()
        # Other libraries turn an exception into their own, so a short run is judged here.
        schema, *first = itertools.islice(output, 3)
        return pa.RecordBatchReader.from_batches(schema, itertools.chain(first, output))
