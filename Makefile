# Every target installs what it needs, given Rust, Node and Python.

SOLIDITY := lib/node_modules/.package-lock.json
PYTHON := .venv/lint/installed
LLAMA := .venv/llama/installed
TORCH := .venv/libtorch
WITH_TORCH := LIBTORCH="$(CURDIR)/$(TORCH)" LD_LIBRARY_PATH="$(CURDIR)/$(TORCH)/lib" LIBTORCH_CXX11_ABI=0
export PATH := $(CURDIR)/lib/node_modules/.bin:$(PATH)
# The pinned forge, whichever one the user has.
FORGE := lib/node_modules/.bin/forge

.NOTPARALLEL:
.PHONY: test setup lint mutants bytecode vectors live check-proxy check-s3 test-rust-bert bench bench-embedding

test: setup
	FORGE_SNAPSHOT_CHECK=true $(FORGE) test
	cargo test --locked
	cargo test --locked -p reprove-bytecode

setup: $(SOLIDITY)
	@lib/setup.sh

lint: setup $(PYTHON)
	cargo fmt --all --check
	cargo clippy --locked --all-targets -- -D warnings
	cargo clippy --locked --all-targets -p harness --features rust-bert,tch/doc-only -- -D warnings
	cargo clippy --locked --all-targets -p reprove-bytecode -- -D warnings
	$(FORGE) fmt --check
	$(FORGE) lint --deny notes
	.venv/lint/bin/ruff check
	.venv/lint/bin/ruff format --check
	.venv/lint/bin/mypy

# Removes each of the registry's checks in turn, and expects a test to fail.
mutants: setup
	python3 tools/mutate.py

# After a change to contracts/: the artifacts that the harness embeds, and the gas snapshots.
bytecode: setup
	cargo run -p reprove-bytecode
	$(FORGE) test --match-contract GasTest

vectors: $(PYTHON)
	.venv/lint/bin/python protocol/vectors/generate.py

# `honest` and `d1` against a small real model behind llama.cpp's server.
live: $(LLAMA)
	cargo build --locked -p harness
	tools/with-llama.sh target/debug/reprove experiment honest d1 --llm openai:smollm2 --max-tokens 64 \
	  --concurrency 1 --trials 30 --out results/live
	target/debug/reprove report results/live

# The official `openai` client through the proxy to that server, and a challenge of its calls.
check-proxy: $(LLAMA)
	cargo build --locked -p harness
	tools/with-llama.sh .venv/llama/bin/python tools/check_proxy.py

# The S3 store against moto's S3 API server.
check-s3: .venv/s3/installed
	cargo build --locked -p harness
	.venv/s3/bin/python tools/check_s3.py

bench:
	cargo bench --locked -p harness --bench recording

test-rust-bert: $(TORCH)/installed
	$(WITH_TORCH) cargo test --locked --release -p harness --features rust-bert --test harness embedding

bench-embedding: $(TORCH)/installed
	$(WITH_TORCH) cargo bench --locked -p harness --features rust-bert --bench embedding

$(TORCH)/installed:
	tools/libtorch.sh $(TORCH)

$(SOLIDITY): lib/package-lock.json
	cd lib && npm ci --ignore-scripts --no-audit --no-fund

# A Python environment from the requirements file of the same name.
.venv/%/installed: tools/requirements/%.txt
	python3 -m venv $(@D)
	$(@D)/bin/pip install --quiet --requirement $<
	touch $@
