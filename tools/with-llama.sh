#!/bin/sh
# Runs its arguments with OPENAI_BASE_URL set to a llama.cpp server on loopback, and stops the server afterwards.
set -eu
tools=$(cd "$(dirname "$0")" && pwd)
venv="$tools/../.venv/llama"

: >"$venv/server.log"
"$venv/bin/python" "$tools/llama_server.py" "$venv/smollm2.gguf" >>"$venv/server.log" 2>&1 &
server=$!
trap 'kill "$server" 2>/dev/null && wait "$server" 2>/dev/null || true' EXIT
trap 'exit 130' INT TERM

until url=$(grep -o 'serving http://[0-9.:]*' "$venv/server.log"); do
  kill -0 "$server" 2>/dev/null || { cat "$venv/server.log" >&2; exit 2; }
  sleep 0.2
done
OPENAI_BASE_URL="${url#serving }/v1" OPENAI_API_KEY=none "$@"
