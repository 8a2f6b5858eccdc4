"""Compiles pLucid programs, and runs them on data frames and files.

>>> rises = pellucid.Program("{sensor, rise: t - (t fby t) per sensor}")
>>> polars.DataFrame(rises.run(frame))
"""

from ._command import find_lucid
from ._errors import CompileError, Error, LucidWarning, RunError
from ._program import Program
from ._running import ArrowStream

__all__ = [
    "ArrowStream",
    "CompileError",
    "Error",
    "LucidWarning",
    "Program",
    "RunError",
    "find_lucid",
]
