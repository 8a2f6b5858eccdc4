#!/usr/bin/env bash
# Runs the Spark recipe, with two executor processes and in local mode, and compares each result with
# that of one process. It needs Java 17, and installs PySpark under target/. LUCID names a compiler
# to use in place of a release build.
set -euo pipefail
cd "$(dirname "$0")/.."
repository=$PWD
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
python3 -m venv target/spark
target/spark/bin/pip install --quiet --disable-pip-version-check 'pyspark==4.0.*'
[ -n "${LUCID:-}" ] || cargo build --quiet --release --bin lucid
mkdir "$scratch/bin"
ln -s "$(realpath "${LUCID:-target/release/lucid}")" "$scratch/bin/lucid"

export PATH=$scratch/bin:$PWD/target/spark/bin:$PATH SPARK_LOCAL_IP=127.0.0.1 SPARK_SCALA_VERSION=2.13
SPARK_HOME=$(find_spark_home.py)
export SPARK_HOME
cd "$scratch"
executors='local-cluster[2,1,1024]'

# Takes the master and the recipe's arguments, and prints the lines of the result.
spread() {
    rm -rf result
    spark-submit --master "$1" --conf spark.ui.enabled=false --conf spark.log.level=ERROR \
        "$repository/examples/spark/pipe.py" "${@:2}" result --partitions 3 >&2
    test -s result/part-00000 -a -s result/part-00002
    cat result/part-*
}

seq 100000 > numbers
lucid -l -e "[% 'k' ^ text(mknumber line mod 17), mknumber line mod 1000 %]" numbers > pairs
(echo town,qty && tr ' ' , < pairs) > orders.csv

echo "[% field(line, 1), 'is odd' %] wvr mknumber line mod 2 eq 1" > 'my filter.lu'
lucid build -l 'my filter.lu'
'./my filter' numbers > wanted
spread 'local[2]' 'my filter' numbers | cmp - wanted
spread "$executors" --flags=-l 'my filter.lu' numbers | cmp - wanted
echo 'cut anywhere: ok'

# The last value and the running sums show that the rows of a key keep their order.
echo '[% town, total(qty), last(qty) %] by town when qty > 5' > totals.lu
lucid --in csv totals.lu orders.csv | sort > wanted
spread "$executors" --flags='--in csv' totals.lu orders.csv | sort | cmp - wanted
# shellcheck disable=SC2016
echo '[% $1, sums($2) %] per $1' > running.lu
lucid running.lu pairs | sort --stable --key 1,1 > wanted
spread "$executors" running.lu pairs | sort --stable --key 1,1 | cmp - wanted
echo 'cut between keys: ok'

echo '[% index, line %]' > numbered.lu
if python3 "$repository/examples/spark/pipe.py" --flags=-l numbered.lu numbers none 2> refusal; then
    exit 1
fi
grep -q 'may not be cut' refusal
echo 'not cut: ok'
