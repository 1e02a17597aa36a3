#!/bin/sh
# Checks the library with no feature and with each feature by itself, and that the smallest build stays small.
set -eu
cd "$(dirname "$0")/.."
most_crates=280

tree=$(cargo tree --locked -p reprove --no-default-features -e normal --prefix none)
crates=$(echo "$tree" | sed 's/ (\*)$//' | sort -u | wc -l)
echo "With no feature, the library is $crates crates. The limit is $most_crates."
test "$crates" -le "$most_crates"

if cargo tree --locked -p reprove -e normal --prefix none | grep -E '^(reprove-(analysis|experiments)|clap) '; then
  echo "The library must not depend on the report, the experiments or the command line." >&2
  exit 1
fi

for feature in '' attestation embedding notary proxy remote-stores sealing witness; do
  cargo clippy --locked -p reprove --no-default-features --features "$feature" --all-targets -- -D warnings
done
cargo test --locked -p reprove --no-default-features --test features
