#!/bin/sh
# Installs `reprove` in both ways that a stranger can, and runs `experiment d4` with each.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
# The two builds share their dependencies.
export CARGO_TARGET_DIR="$root/target/install"

(cd "$root" && cargo package --quiet --locked --workspace --no-verify)
# Outside the clone, none of its cargo settings apply.
cd "$work"
cargo install --quiet --locked --git "file://$root" harness --root from-git

# In place of a registry, the other crates are patched in by path.
for crate in "$CARGO_TARGET_DIR"/package/*.crate; do tar xzf "$crate"; done
mkdir .cargo
{
  echo '[patch.crates-io]'
  for name in reprove reprove-analysis reprove-experiments reprove-host reprove-minilm reprove-protocol; do
    echo "$name = { path = \"$(echo "$work/$name"-[0-9]*)\" }"
  done
} >.cargo/config.toml
cargo install --quiet --locked --path harness-* --root from-crates

for way in from-git from-crates; do
  mkdir "$way/empty"
  (cd "$way/empty" && REPROVE_CACHE="$work/$way/cache" ../bin/reprove experiment d4 && test -s results/d4/trials.csv)
done
