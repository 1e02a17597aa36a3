#!/bin/sh
# Runs a command beside a llama.cpp server on loopback, and stops the server afterwards.
#
# Usage: with-llama.sh VARIABLE FILE 'OPTIONS' COMMAND...
# The command gets the server's base URL in VARIABLE. OPTIONS are those of llama_server.py.
set -eu
tools=$(cd "$(dirname "$0")" && pwd)
venv="$tools/../.venv/llama"
variable=$1 file=$2 options=$3
shift 3
log="$venv/$variable.log"

: >"$log"
# OpenMP's threads otherwise spin while they wait, which slows a busy machine down many times over.
OMP_WAIT_POLICY=passive "$venv/bin/python" "$tools/llama_server.py" "$file" $options >>"$log" 2>&1 &
server=$!
trap 'kill "$server" 2>/dev/null && wait "$server" 2>/dev/null || true' EXIT
trap 'exit 130' INT TERM

until url=$(grep -o 'serving http://[0-9.:]*' "$log"); do
  kill -0 "$server" 2>/dev/null || { cat "$log" >&2; exit 2; }
  sleep 0.2
done
env "$variable=${url#serving }/v1" OPENAI_API_KEY=none "$@"
