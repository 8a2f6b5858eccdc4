#!/usr/bin/env bash
# Packs a lucid as a wheel, installs that in a fresh virtual environment, and tests it there.
set -euo pipefail
lucid=$(realpath "${1:?usage: tests/wheel.sh LUCID}")
repository=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

wheel=$(python3 "$repository/packaging/python/build_wheel.py" "$lucid" .)
python3 -m venv environment
environment/bin/pip install --quiet --disable-pip-version-check --no-compile "$wheel" \
    pyarrow==27.0.0 polars==2.2.0 duckdb==2.0.1 pandas
environment/bin/lucid --version
environment/bin/python -W error "$repository/tests/wheel_test.py"
