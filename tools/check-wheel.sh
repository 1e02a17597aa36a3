#!/bin/sh
# Installs the Python package from WHEEL and from the last commit, each into a fresh environment outside the clone, and
# runs the README's Python example and `experiment d4` with each.
#
# Usage: check-wheel.sh WHEEL
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
wheel=$(cd "$(dirname "$1")" && pwd)/$(basename "$1")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
# The build from git shares its dependencies with the wheel's.
export CARGO_TARGET_DIR="$root/target"
cd "$work"
awk '/^```$/ && inside { exit } inside; /^```python$/ { inside = 1 }' "$root/README.md" >example.py

for source in "$wheel" "git+file://$root"; do
  place=$(mktemp -d "$work/XXXXXX")
  python3 -m venv "$place/env"
  "$place/env/bin/pip" install --quiet "$source"
  (
    cd "$place"
    export REPROVE_CACHE="$place/cache" REPROVE_HOME="$place/home"
    echo "== $source"
    env/bin/python ../example.py | tee printed
    test -s printed
    env/bin/reprove experiment d4
    test -s results/d4/trials.csv
  )
done
