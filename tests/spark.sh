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

export PATH=$scratch/bin:$PWD/target/spark/bin:$PATH SPARK_LOCAL_IP=127.0.0.1 SPARK_SCALA_VERSION=2.13 LC_ALL=C
SPARK_HOME=$(find_spark_home.py)
export SPARK_HOME
cd "$scratch"
executors='local-cluster[2,1,1024]'

# Takes the master and the recipe's arguments, and prints the lines of the result.
spread() {
    rm -rf result
    spark-submit --master "$1" --conf spark.ui.enabled=false --conf spark.log.level=ERROR \
        "$repository/examples/spark/pipe.py" "${@:2}" result --partitions 3 >&2
    cat result/part-*
}

# Requires the last result to have come in more than so many parts.
has_parts() {
    test "$(find result -name 'part-*' -size +0 | wc -l)" -gt "$1"
}

seq 100000 > numbers
lucid -l -e "[% 'k' ^ text(mknumber line mod 17), mknumber line mod 1000 %]" numbers > pairs
# The files have their columns in different orders, and two towns differ in a byte that is not UTF-8.
mkdir orders
(echo town,qty && tr ' ' , < pairs && printf 'Malm\xf6,7\nMalm\xf8,8\n') > orders/1.csv
(echo qty,note,town && awk '{ print $2 + 1 ",x," $1 }' pairs && printf '9,y,Malm\xf8\n') > 'orders/2 [b].csv'

echo "[% field(line, 1), 'is odd' %] wvr mknumber line mod 2 eq 1" > 'my filter.lu'
lucid build -l 'my filter.lu'
'./my filter' numbers > wanted
spread 'local[2]' 'my filter' numbers | cmp - wanted
has_parts 2
echo '[% town, qty %] when qty > 5' > large.lu
lucid --in csv large.lu orders/* > wanted
spread "$executors" --flags='--in csv' large.lu orders | cmp - wanted
has_parts 4
echo 'cut anywhere: ok'

# The order of the keys and the last values show that the states are merged in order.
echo '[% town, total(qty), last(qty), median(qty), count(distinct(qty)) %] by town when qty > 5' > totals.lu
lucid --in csv totals.lu orders/* > wanted
spread "$executors" --flags='--in csv' totals.lu orders | cmp - wanted
echo 'merged: ok'

# The running sums show that the rows of a key keep their order.
echo '[% town, sums(qty) %] per town' > running.lu
lucid --in csv running.lu orders/* | sort --stable --key 1,1 > wanted
spread "$executors" --flags='--in csv' running.lu orders | sort --stable --key 1,1 | cmp - wanted
has_parts 2
echo 'cut between keys: ok'

echo '[% index, line %]' > numbered.lu
if python3 "$repository/examples/spark/pipe.py" --flags=-l numbered.lu numbers none 2> refusal; then
    exit 1
fi
grep -q 'may not be cut' refusal
echo 'not cut: ok'
