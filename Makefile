# Every target installs what it needs, given Rust, Node and Python.

SOLIDITY := lib/node_modules/.package-lock.json
PYTHON := .venv/lint/installed
export PATH := $(CURDIR)/lib/node_modules/.bin:$(PATH)
# The pinned forge, whichever one the user has.
FORGE := lib/node_modules/.bin/forge

.NOTPARALLEL:
.PHONY: test setup lint mutants bytecode vectors

test: setup
	FORGE_SNAPSHOT_CHECK=true $(FORGE) test
	cargo test --locked
	cargo test --locked -p reprove-bytecode

setup: $(SOLIDITY)
	@lib/setup.sh

lint: setup $(PYTHON)
	cargo fmt --all --check
	cargo clippy --locked --all-targets -- -D warnings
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

$(SOLIDITY): lib/package-lock.json
	cd lib && npm ci --ignore-scripts --no-audit --no-fund

# A Python environment from the requirements file of the same name.
.venv/%/installed: tools/requirements/%.txt
	python3 -m venv $(@D)
	$(@D)/bin/pip install --quiet --requirement $<
	touch $@
