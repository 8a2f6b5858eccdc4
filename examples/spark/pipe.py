"""Runs a compiled line filter over a text file with Spark, shipping it with the job.

Usage: spark-submit pipe.py EXECUTABLE INPUT OUTPUT_FOLDER
"""

import shlex
import shutil
import sys
import tempfile
from pathlib import Path

from pyspark import SparkContext, SparkFiles

# The name under which the executable travels. Spark reads a file's name as a URI.
SHIPPED = "lucid-filter"


def main(executable: str, source: str, destination: str) -> None:
    with tempfile.TemporaryDirectory() as folder, SparkContext() as spark:
        spark.addFile(str(shutil.copy(executable, Path(folder, SHIPPED))))
        # A cluster puts the file in each task's working folder. Local mode does not.
        local = spark.master.startswith("local")
        command = SparkFiles.get(SHIPPED) if local else f"./{SHIPPED}"
        lines = spark.textFile(source)
        lines.pipe(shlex.quote(command), checkCode=True).saveAsTextFile(destination)


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    main(*sys.argv[1:])
