#!/bin/sh
# Compiles the command line, the experiments and the example of release 0.1.0 against today's `harness`.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
release=197fa14
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

cd "$root"
git ls-files -z | xargs -0 tar cf - | tar xf - -C "$work"
mkdir "$work/released"
git archive "$release:harness" src/main.rs src/cli src/experiment data examples | tar xf - -C "$work/released"

cd "$work"
sed -i.bak 's/^members = \[/members = ["released", /' Cargo.toml
{
  printf '[package]\nname = "released"\nedition = "2024"\n\n[dependencies]\nharness = { path = "../harness" }\n'
  for crate in alloy async-trait axum bytes clap clap_complete data-encoding dirs eyre futures humantime indicatif rand \
    rand_chacha reprove-analysis reqwest serde serde_json tempfile tokio tracing tracing-subscriber url; do
    echo "$crate.workspace = true"
  done
} >released/Cargo.toml
CARGO_TARGET_DIR="${CARGO_TARGET_DIR:-$root/target/released-api}" cargo check -p released --bins --examples
echo "Release 0.1.0's programs compile."
