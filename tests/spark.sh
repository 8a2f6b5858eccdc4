#!/usr/bin/env bash
# Runs the Spark recipe in local mode, and compares it with one process. It needs Java 17, and
# installs PySpark under target/.
set -euo pipefail
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
python3 -m venv target/spark
target/spark/bin/pip install --quiet --disable-pip-version-check 'pyspark==4.0.*'

cargo run --quiet --release --bin lucid -- build -l -o "$scratch/my filter" \
    -e "[% field(line, 1), 'is odd' %] wvr mknumber line mod 2 eq 1"
seq 100000 > "$scratch/numbers"
PATH=$PWD/target/spark/bin:$PATH SPARK_LOCAL_IP=127.0.0.1 spark-submit --master 'local[2]' \
    --conf spark.ui.enabled=false --conf spark.log.level=WARN \
    examples/spark/pipe.py "$scratch/my filter" "$scratch/numbers" "$scratch/result"
test -f "$scratch/result/part-00001"
"$scratch/my filter" < "$scratch/numbers" | cmp - <(cat "$scratch"/result/part-*)
echo 'Spark: ok'
