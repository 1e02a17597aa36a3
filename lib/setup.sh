#!/bin/sh
# Makes plain `forge test` work in this clone: forge on PATH, and a solc that needs no download.
set -eu
cd "$(dirname "$0")/.."

# The Makefile always runs the pinned forge through this link.
pinned=$(ls lib/node_modules/@foundry-rs/forge-*/bin/forge 2>/dev/null | head -n 1)
if [ -z "$pinned" ]; then
  echo "npm has no forge for $(uname -sm). Use Linux or macOS on x86-64 or ARM64 (WSL on Windows)." >&2
  exit 1
fi
chmod +x "$pinned"
mkdir -p lib/node_modules/.bin
ln -sf "$PWD/$pinned" lib/node_modules/.bin/forge

if ! command -v forge >/dev/null; then
  bin="${CARGO_HOME:-$HOME/.cargo}/bin"
  mkdir -p "$bin"
  cp "$pinned" "$bin/forge"
  echo "Installed forge in $bin."
fi

# forge reads .env by itself. Only our own line is replaced, so a compiler that the user chose stays.
touch .env
kept=$(grep -v '^FOUNDRY_SOLC=.*/lib/solc\.js"$' .env || true)
{
  [ -z "$kept" ] || printf '%s\n' "$kept"
  printf '%s\n' "$kept" | grep -q '^FOUNDRY_SOLC=' || printf 'FOUNDRY_SOLC="%s"\n' "$PWD/lib/solc.js"
} >.env
