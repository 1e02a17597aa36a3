# Every target installs what it needs, given Rust, Node and Python.

SOLIDITY := lib/node_modules/.package-lock.json
PYTHON := .venv/lint/installed
PROVERS := .venv/proofs/installed
WITH_PROVERS := PATH="$(CURDIR)/.venv/proofs/bin:$$PATH"
LLAMA := .venv/llama/smollm2.gguf
WITH_LLAMA := tools/with-llama.sh OPENAI_BASE_URL $(LLAMA) ''
# The model that the recorders of `experiment seeded` promise, and the two that some of them run in its place.
PROMISED := .venv/llama/smollm2-8-bit.gguf
FOUR_BIT := .venv/llama/smollm2-4-bit.gguf
OTHER_MODEL := .venv/llama/smollm-8-bit.gguf
SEEDED_FLAGS := --out results/seeded
RECEIPTS_FLAGS := --out results/receipts
CLIENTS := .venv/clients/installed
# The tools that build and test the Python package.
PACKAGING := .venv/python/installed
TORCH := .venv/libtorch
WITH_TORCH := LIBTORCH="$(CURDIR)/$(TORCH)" LD_LIBRARY_PATH="$(CURDIR)/$(TORCH)/lib" LIBTORCH_CXX11_ABI=0
export PATH := $(CURDIR)/lib/node_modules/.bin:$(PATH)
# The pinned forge, whichever one the user has.
FORGE := lib/node_modules/.bin/forge
# The default is the one in .cargo/config.toml.
TEST_DATA := $(or $(REPROVE_TEST_DATA),../shared/data)
# Many tests wait for a chain or a server, so two run on each core.
export RUST_TEST_THREADS ?= $(shell echo $$((2 * $$(getconf _NPROCESSORS_ONLN))))

.NOTPARALLEL:
.PHONY: test setup lint proofs slither coverage mutants bytecode vectors live seeded receipts check-clients check-agents check-proxy check-install test-rust-bert bench bench-embedding gas-eas
.PHONY: test-python develop wheel check-wheel check-dask check-compare
.PHONY: reference schema check-features check-age check-released-api check-released-binary check-peers check-hardhat check-hardhat3 check-injective check-nginx check-s3

test: setup
	FORGE_SNAPSHOT_CHECK=true $(FORGE) test
	cargo test --locked
	cargo test --locked -p reprove-bytecode
	@# The ignored tests that this machine can run.
	@if test -d "$(TEST_DATA)"; then cargo test --locked --tests -- --ignored third_party_; \
	  else echo "skipped: the third_party tests, since there is no folder $(TEST_DATA)"; fi
	@if unshare -rm true 2>/dev/null; then cargo test --locked --tests -- --ignored user_namespace; \
	  else echo "skipped: the test that needs Linux's user namespaces"; fi

test-python: develop
	.venv/python/bin/pytest --quiet

# Installs a debug build of the Python package into .venv/python.
develop: $(PACKAGING)
	VIRTUAL_ENV="$(CURDIR)/.venv/python" .venv/python/bin/maturin develop --quiet

wheel: $(PACKAGING)
	rm -rf target/wheels
	.venv/python/bin/maturin build --release --strip --out target/wheels

setup: $(SOLIDITY)
	@lib/setup.sh

lint: setup $(PYTHON)
	cargo fmt --all --check
	cargo clippy --locked --all-targets -- -D warnings
	cargo clippy --locked --all-targets -p harness -p reprove --features rust-bert,tch/doc-only -- -D warnings
	cargo clippy --locked --all-targets -p reprove-bytecode -- -D warnings
	cargo clippy --locked --all-targets -p reprove-python -- -D warnings
	RUSTDOCFLAGS="-D warnings" cargo doc --locked --no-deps --lib
	$(FORGE) fmt --check
	$(FORGE) lint --deny notes
	.venv/lint/bin/ruff check
	.venv/lint/bin/ruff format --check
	.venv/lint/bin/mypy

# The proofs, and then the same with each of their checks taken out of the registry, which must fail.
proofs: setup $(PROVERS)
	$(WITH_PROVERS) FOUNDRY_PROFILE=proofs halmos
	$(WITH_PROVERS) python3 tools/mutate_proofs.py

# Slither's `timestamp` is off since windows are hours long, and its `naming-convention` contradicts `forge lint`.
slither: setup $(PROVERS)
	$(WITH_PROVERS) FOUNDRY_PROFILE=proofs slither . --foundry-out-directory out/proofs --filter-paths 'lib/|test/' \
	  --exclude timestamp,naming-convention --fail-pedantic

# By the unit tests alone.
coverage: setup
	mkdir -p out
	$(FORGE) coverage --match-path 'test/unit/*' --report lcov --report-file out/lcov.info
	python3 tools/check_coverage.py out/lcov.info

# Takes each check out of the contracts in turn, and expects a test to fail.
mutants: setup
	python3 tools/mutate_tests.py

# After a change to contracts/: the artifacts that the library embeds, and the gas snapshots.
bytecode: setup
	cargo run -p reprove-bytecode
	$(FORGE) test --match-contract GasTest

# After a change to a flag, a result's type, or a doc comment of either.
reference: schema
	REPROVE_WRITE_REFERENCE=1 cargo test --locked -p harness --lib the_generated_pages

schema:
	cargo build --locked -p harness
	target/debug/reprove schema >docs/json-output.schema.json

check-features:
	tools/check-features.sh

check-released-api:
	tools/check-released-api.sh

check-released-binary:
	cargo build --locked -p harness
	tools/check-released-binary.sh

# Another implementation of age opens sealed stages, by docs/protocol.md alone.
check-age: $(PYTHON)
	cargo build --locked -p harness
	.venv/lint/bin/python tools/check_age.py

vectors: $(PYTHON)
	.venv/lint/bin/python protocol/vectors/generate.py
	.venv/lint/bin/python protocol/vectors/generate_extensions.py
	.venv/lint/bin/python protocol/vectors/generate_adjudication.py

# `honest` and `d1` against a small real model behind llama.cpp's server.
live: $(LLAMA)
	cargo build --locked -p harness
	$(WITH_LLAMA) target/debug/reprove experiment honest d1 --llm openai:smollm2 --max-tokens 64 \
	  --concurrency 1 --trials 30 --out results/live
	target/debug/reprove report results/live

# `experiment seeded` on four such servers.
seeded: $(PROMISED) $(FOUR_BIT) $(OTHER_MODEL)
	cargo build --locked -p harness
	tools/with-llama.sh OPENAI_BASE_URL $(PROMISED) '--threads 2' \
	  tools/with-llama.sh OTHER_SETTINGS $(PROMISED) '--threads 3 --ubatch 32 --flash-attention' \
	  tools/with-llama.sh FOUR_BIT $(FOUR_BIT) '' \
	  tools/with-llama.sh OTHER_MODEL $(OTHER_MODEL) '' \
	  sh -c 'target/debug/reprove experiment seeded --llm openai:smollm2 --max-tokens 32 $(SEEDED_FLAGS) \
	    --server other-settings=$$OTHER_SETTINGS --server 4-bit=$$FOUR_BIT --server other-model=$$OTHER_MODEL'

# `experiment receipts` on such a server behind a notary.
receipts: $(PROMISED)
	cargo build --locked -p harness
	tools/with-llama.sh OPENAI_BASE_URL $(PROMISED) '' target/debug/reprove experiment receipts --llm openai:smollm2 \
	  --max-tokens 32 --concurrency 1 $(RECEIPTS_FLAGS)

# The official `openai` client through the proxy to that server, and a challenge of its calls.
check-proxy: $(LLAMA)
	cargo build --locked -p harness
	$(WITH_LLAMA) .venv/llama/bin/python tools/check_proxy.py

# The reader of replies and the lists of request fields, against the official Python clients.
check-clients: setup $(CLIENTS)
	cargo build --locked -p harness
	.venv/clients/bin/python tools/check_clients.py

# A LangGraph agent and an openai-agents agent through the proxy, and audits of an honest and a cheating recorder.
check-agents: setup $(CLIENTS)
	cargo build --locked -p harness
	.venv/clients/bin/python tools/check_agents.py

# Real nodes and store servers, each on loopback.
check-peers: check-hardhat check-hardhat3 check-injective check-nginx check-s3

# On a node: a deployment, and in each mode an audit, a rebuild and two demands.
check-hardhat:
	cargo build --locked -p harness
	python3 tools/check_peers.py hardhat2

check-hardhat3:
	cargo build --locked -p harness
	python3 tools/check_peers.py hardhat3

check-injective: .venv/injective/installed
	cargo build --locked -p harness
	python3 tools/check_peers.py injective

# The HTTP store on nginx's WebDAV, and the S3 store on rclone's server, which checks signatures.
check-nginx check-s3: check-%:
	cargo build --locked -p harness
	python3 tools/check_peers.py $*

# Installs from the last commit and from the packaged crates, and runs each with an empty cache in an empty folder.
check-install:
	tools/check-install.sh

# Installs from the wheel and from the last commit, and runs each with an empty cache in an empty folder.
check-wheel: wheel
	tools/check-wheel.sh target/wheels/*.whl

# An audit on four Dask worker processes, one of which is killed, beside the same audit in one process.
check-dask: develop
	.venv/python/bin/python tools/check_dask.py

# `compare` on real llama.cpp servers. Its pages go to results/compare.
check-compare: $(PROMISED) $(OTHER_MODEL)
	cargo build --locked -p harness
	tools/with-llama.sh REFERENCE $(PROMISED) '' tools/with-llama.sh SAME $(PROMISED) '' \
	  tools/with-llama.sh OTHER_MODEL $(OTHER_MODEL) '' python3 tools/check_compare.py

# `make bench PARTS=python` runs one part.
bench: wheel
	python3 -m venv .venv/wheel
	.venv/wheel/bin/pip install --quiet --force-reinstall target/wheels/*.whl
	REPROVE_BENCH_PYTHON="$(CURDIR)/.venv/wheel/bin/python" cargo bench --locked -p harness --bench recording -- $(PARTS)

# The Ethereum Attestation Service beside `experiment gas`. Gas does not depend on the build, so it is a debug one.
gas-eas: target/eas/package
	cargo run --locked -p harness -- experiment gas --out results/gas
	cargo bench --locked --profile dev -p harness --bench eas -- "$(CURDIR)/$</artifacts/contracts"

# Only its compiled contracts are used, so none of its dependencies is installed.
target/eas/package:
	mkdir -p $(@D)
	cd $(@D) && tar xzf "$$(npm pack --silent --ignore-scripts @ethereum-attestation-service/eas-contracts@1.9.0)"

test-rust-bert: $(TORCH)/installed
	$(WITH_TORCH) cargo test --locked --release -p harness --features rust-bert --test harness embedding

bench-embedding: $(TORCH)/installed
	$(WITH_TORCH) cargo bench --locked -p harness --features rust-bert --bench embedding

$(TORCH)/installed:
	tools/libtorch.sh $(TORCH)

$(SOLIDITY): lib/package-lock.json
	cd lib && npm ci --ignore-scripts --no-audit --no-fund

$(LLAMA) $(PROMISED) $(FOUR_BIT) $(OTHER_MODEL): .venv/llama/installed tools/fetch_model.py
	.venv/llama/bin/python tools/fetch_model.py $@

$(PYTHON): tools/requirements/clients.txt tools/requirements/llama.txt tools/requirements/python.txt

# A Python environment from the requirements file of the same name.
.venv/%/installed: tools/requirements/%.txt
	python3 -m venv $(@D)
	$(@D)/bin/pip install --quiet --requirement $<
	touch $@
