# Outside the checkout, so that a fresh clone rebuilds only Freshet's own crates.
export CARGO_TARGET_DIR ?= $(HOME)/.cache/freshet/target

# Cargo resolves features over the packages it is given. Giving it all of them, always, and the
# dev profile for all but `bench`, lets every target share one build of the dependencies.
WORKSPACE := --workspace --locked

# A C++ compiler and libclang build RocksDB; the tests and examples use psql and nc, and the tests
# compare answers with a PostgreSQL server that they start themselves.
PACKAGES := build-essential libclang-dev postgresql postgresql-client netcat-openbsd

# RocksDB is optimized in the dev profile too, and is the longest part of any build.
ROCKSDB = $(shell ls -t "$(CARGO_TARGET_DIR)"/debug/build/librocksdb-sys-*/out/librocksdb.a \
	2>/dev/null | head -n 1)

.PHONY: help demo test lint plans bench packages

help:
	@echo 'make demo    build Freshet and serve the ad-click example'
	@echo 'make test    run all tests'
	@echo 'make lint    check formatting and run clippy'
	@echo 'make plans   regenerate the plan snapshots'
	@echo 'make bench   build for release and run the benchmark; ARGS="..." passes options'
	@echo 'Each first installs what is missing of: $(PACKAGES)'

# Debian starts the server that it installs, which nobody needs for the demo.
demo: PACKAGES := $(filter-out postgresql,$(PACKAGES))
demo: packages
	cargo build $(WORKSPACE)
	@exec "$(CARGO_TARGET_DIR)/debug/freshet" demo

test: packages
	cargo test $(WORKSPACE)

lint: packages
	cargo fmt --all --check
	cargo clippy $(WORKSPACE) --all-targets -- -D warnings

plans: packages
	FRESHET_UPDATE_PLANS=1 cargo test $(WORKSPACE) --test e2e plans

bench: packages
	$(if $(ROCKSDB),ROCKSDB_LIB_DIR="$(patsubst %/librocksdb.a,%,$(ROCKSDB))" ROCKSDB_STATIC=1) \
	cargo build $(WORKSPACE) --release
	"$(CARGO_TARGET_DIR)/release/freshet-benches" $(ARGS)

packages:
	@set -e; \
	if ! command -v dpkg-query >/dev/null; then \
		echo 'This is not Debian: assuming the equivalents of $(PACKAGES).'; exit 0; \
	fi; \
	missing=; \
	for package in $(PACKAGES); do \
		if [ $$package = postgresql-client ] && psql --version >/dev/null 2>&1; then continue; fi; \
		if [ $$package = postgresql ] && ls /usr/lib/postgresql/*/bin/initdb >/dev/null 2>&1; \
		then continue; fi; \
		dpkg-query -W -f='$${Status}' $$package 2>/dev/null | grep -q 'ok installed' \
			|| missing="$$missing $$package"; \
	done; \
	[ -n "$$missing" ] || exit 0; \
	echo "Installing system packages with apt-get:$$missing"; \
	if [ "$$(id -u)" = 0 ]; then sudo=; \
	elif command -v sudo >/dev/null; then sudo=sudo; \
	else echo "There is no sudo. As root, run: apt-get install$$missing" >&2; exit 1; \
	fi; \
	$$sudo apt-get update -q; \
	$$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -q -y --no-install-recommends $$missing
