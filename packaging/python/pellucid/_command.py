"""Finds the `lucid` that was installed with this package."""

import functools
from importlib import metadata
from pathlib import Path


@functools.cache
def find_lucid() -> Path:
    """The path of the compiler, whether or not its folder is on the PATH."""
    package = Path(__file__).resolve().parent
    installed = metadata.distributions(name="pellucid", path=[str(package.parent)])
    recorded = [
        Path(str(file.locate()))
        for distribution in installed
        for file in distribution.files or []
        if file.name == "lucid"
    ]
    # `pip install --target` moves the scripts after it has recorded them.
    for path in [package.parent / "bin" / "lucid", *recorded]:
        if path.is_file():
            return path.resolve()
    raise FileNotFoundError("`lucid` is missing; install the pellucid wheel again")
