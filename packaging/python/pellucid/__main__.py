"""`python -m pellucid` is `lucid`."""

import os
import sys

from ._command import find_lucid

if __name__ == "__main__":
    os.execv(find_lucid(), ["lucid", *sys.argv[1:]])
