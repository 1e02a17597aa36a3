#!/bin/sh
# Builds release 0.1.0, and shows it a sealed stage. It must refuse by the format's version, and give no verdict.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
release=197fa14
built="$root/target/released-binary"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

if [ ! -x "$built/target/debug/reprove" ]; then
  mkdir -p "$built"
  git -C "$root" archive $release | tar xf - -C "$built"
  (cd "$built" && CARGO_TARGET_DIR=target cargo build --locked -p harness)
fi
PATH="$root/target/debug:$PATH"
unset REPROVE_RPC_URL REPROVE_PRIVATE_KEY REPROVE_PAYER_KEY
cd "$work"

# Expects the release to exit with 2, and to say $1.
refuses() {
  cause=$1
  shift
  status=0
  "$built/target/debug/reprove" "$@" >said 2>&1 || status=$?
  if [ $status != 2 ] || ! grep -q "$cause" said; then
    echo "reprove $* exited with $status, and was to exit with 2 and say: $cause" >&2
    cat said >&2
    exit 1
  fi
}

printf 'b\na\n' >input
for mode in full batch checkpoint; do
  export REPROVE_HOME=$mode
  reprove init --seal --mode $mode >/dev/null
  recorder=$(sed -n 's/^recorder = "\(.*\)"/\1/p' $mode/config.toml)
  id=$(reprove run --workflow run --stage 1 --input input --policy exact -- sort)
  reprove ticket issue --recorder "$recorder" --workflow job --stage 1 --input input --policy exact --out ticket.json >/dev/null
  reprove sync >/dev/null
  reprove export "$id" --out sealed.json >/dev/null
  reprove export "$id" --disclose --out disclosed.json >/dev/null
  refuses 'home format version 2 is newer' status
  refuses 'ticket format version 2 is newer' ticket show ticket.json

  # The release reads the same local chain and store from a clear home.
  export REPROVE_HOME=$mode-verifier
  "$built/target/debug/reprove" init --store $mode/artifacts >/dev/null
  cp $mode/chain.json $REPROVE_HOME
  for bundle in sealed.json disclosed.json; do
    refuses 'bundle format version 2 is newer' verify $bundle
    refuses 'bundle format version 2 is newer' challenge $bundle --exec sort
  done
  too_new='context format version 3 is newer'
  refuses "$too_new" verify "$id"
  refuses "$too_new" challenge "$id" --exec sort
  refuses "$too_new" verify --workflow run --recorder "$recorder"
  refuses "$too_new" audit --recorder "$recorder" --exec sort --state "$mode.state"
done
echo "Release 0.1.0 refuses sealed bundles, stages, tickets and homes by their versions."
