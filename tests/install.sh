#!/usr/bin/env bash
# Installs a copy of the last commit in each of the three ways, deletes the copy, and checks that
# every installed `lucid` still builds and runs a program that uses the library, with no other tool.
set -euo pipefail
repository=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
git clone --quiet "$repository" checkout

# The three share their build folder, so that the dependencies are compiled once.
export CARGO_TARGET_DIR=$scratch/target
cargo install --quiet --locked --root by-path --path checkout/compiler
cargo install --quiet --locked --root by-git --git "file://$scratch/checkout" pellucid

(cd checkout && cargo package --quiet --locked --no-verify -p pellucid-runtime -p pellucid)
mkdir crates
for crate in target/package/*.crate; do tar -xzf "$crate" -C crates; done
# The patch stands in for a registry that has the runtime's crate.
runtime=$(echo "$scratch"/crates/pellucid-runtime-*)
cargo install --quiet --root by-package --path crates/pellucid-[0-9]* \
    --config "patch.crates-io.pellucid-runtime.path='$runtime'"

rm -rf checkout crates target
for way in path git package; do
    lucid=by-$way/bin/lucid
    PATH='' "$lucid" build -e 'once(total(x))' -o sum
    test "$(seq 100 | ./sum)" = 5050
    test "$(echo 'a b' | PATH='' "$lucid" -l -e 'field(line, 2)')" = b
    echo 'x + 1' > old
    "by-$way/bin/lucomp" old
    test "$(echo 1 | "by-$way/bin/luval" old.i)" = 2
    echo "installed by $way: ok"
done
