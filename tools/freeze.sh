#!/bin/sh
# Writes one of everything that users store, as this version writes it, to harness/tests/released/VERSION.
# Run it once for a release, after `cargo build` and `make develop`. The folders of earlier releases are never written again.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
PATH="$root/target/debug:$PATH"
out="$root/harness/tests/released/$(reprove --version | cut -d ' ' -f 2)"
[ ! -e "$out" ] || { echo "$out exists" >&2; exit 1; }
unset REPROVE_RPC_URL REPROVE_PRIVATE_KEY REPROVE_PAYER_KEY REPROVE_KEYSTORE_PASSWORD
work=$(mktemp -d)
cd "$work"
field() { python3 -c "import json, sys; print(json.loads(sys.stdin.readline())['$1'])"; }

mkdir policies
printf 'metric = "numeric"\n[rule]\nkind = "fixed"\nk = 2\ntau = 0.25\n' >policies/fixed.toml
printf 'metric = "cosine"\n[rule]\nkind = "relative"\nk = 5\nkappa = 1.5\n[environment]\nmodel = "m"\n' >policies/relative.toml
printf '{"metric": "facts", "rule": {"kind": "rank", "k": 19, "alpha": 0.05}}\n' >policies/rank.json
for name in conformal.toml conformal.json; do
  reprove calibrate "$root/experiments/data/sample/replay.jsonl" --alpha 0.05 --part '[0-9]+' --out "policies/$name"
done

reprove --home witness init --chain-id 31337
reprove --home witness --json witness --listen 127.0.0.1:0 >listening &
witness=$!
trap 'kill $witness 2>/dev/null || true; rm -rf "$work"' EXIT
until [ -s listening ]; do sleep 1; done

printf 'b\na\n' >input
for mode in full batch checkpoint; do
  export REPROVE_HOME=$mode
  recorder=$(reprove --json init --mode $mode | field recorder)
  for policy in policies/*; do
    reprove record --workflow "${policy#*/}" --stage 1 --policy "$policy" --input input --output input --field by=freeze
  done
  for workflow in failed job; do
    reprove ticket issue --recorder "$recorder" --workflow $workflow --stage 1 --input input --policy exact \
      --artifact-demands --out $mode-ticket.json
    reprove ticket accept $mode-ticket.json --input input --policy exact --out $mode-ticket.json
    [ $workflow = job ] || reprove record --ticket $mode-ticket.json --input input --policy exact --failure timeout
  done
  id=$(reprove run --ticket $mode-ticket.json --input input --policy exact -- sort)
  reprove sync --witness-url "$(field url <listening)"
  reprove dispute demand $mode-ticket.json --artifact output --commitment "$id"
  reprove sync
  reprove export "$id" --out $mode-bundle.json
  reprove run --workflow queued --stage 1 --input input --policy exact -- sort
  reprove --json log >$mode-log.jsonl
done
kill $witness
wait $witness || true

python3 "$root/tools/freeze_calls.py"
python3 "$root/tools/freeze_case.py"

# A sealed home with a stage of each kind: plain, erased, ticketed, and only accepted.
export REPROVE_HOME=sealed
reader=$(reprove --home sealed-reader --json init --seal --chain-id 31337 | field recipient)
recorder=$(reprove --json init --seal --reader "$reader" | field recorder)
for workflow in run erased; do
  reprove run --workflow $workflow --stage 1 --input input --policy exact -- sort
done
for workflow in open job; do
  reprove ticket issue --recorder "$recorder" --workflow $workflow --stage 1 --input input --policy exact \
    --out sealed-$workflow-ticket.json
  reprove ticket accept sealed-$workflow-ticket.json --input input --policy exact --out sealed-$workflow-accepted.json
done
id=$(reprove run --ticket sealed-job-ticket.json --input input --policy exact -- sort)
reprove sync
reprove erase --workflow erased --yes
reprove export "$id" --out sealed-bundle.json
reprove export "$id" --disclose --out disclosed-bundle.json
reprove --json log >sealed-log.jsonl

# A home under a calibrated seeded policy, with the seed of a ticket and one of the recorder's own.
export REPROVE_HOME=seeded
recorder=$(reprove --json init | field recorder)
reprove calibrate --seeded --exec 'printenv REPROVE_ENTROPY' --out seeded.toml
reprove ticket issue --recorder "$recorder" --workflow job --stage 1 --input input --policy seeded.toml --out seeded-ticket.json
reprove run --ticket seeded-ticket.json --input input --policy seeded.toml -- printenv REPROVE_ENTROPY >seeded-ids
reprove run --workflow forged --stage 1 --input input --policy seeded.toml -- echo forged >>seeded-ids
reprove sync
# `experiment seeded` takes an hour of real models, so its file is the committed one.
mkdir seeded-results
cp "$root/analysis/results/seeded/seeded.csv" seeded-results

# The results of two shards of one audit, and a comparison that was interrupted in its fourth prompt.
for shard in 1 2; do
  reprove --home seeded --json audit --exec 'printenv REPROVE_ENTROPY' --shard $shard/2 >shard-$shard.json || [ $? = 1 ]
done
"$root/.venv/python/bin/python" - <<'END'
import contextlib, itertools, reprove
calls = itertools.count()
def answer(prompt):
    if next(calls) == 20:
        raise KeyboardInterrupt
    return "In 1974, café."
with contextlib.suppress(KeyboardInterrupt):
    reprove.compare(list("abcdefgh"), reference=answer, candidate=answer, state="comparison-state.jsonl")
END

reprove experiment all --trials 4 --speed 2 --out results
for book in witness/witness notary/notary; do
  python3 -c "import sqlite3; sqlite3.connect('$book.sqlite').execute('PRAGMA wal_checkpoint(TRUNCATE)')"
done
rm -f listening
find . \( -name '*.lock' -o -name lock -o -name '*-wal' -o -name '*-shm' \) -delete
mkdir -p "$(dirname "$out")"
cp -R "$work" "$out"
