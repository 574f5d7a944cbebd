# Outside the checkout, so that a fresh clone rebuilds only Freshet's own crates.
export CARGO_TARGET_DIR ?= $(HOME)/.cache/freshet/target

# Cargo resolves features over the packages it is given. Giving it all of them, and the dev
# profile, lets every target but `release` share one build of the dependencies.
WORKSPACE := --workspace --locked

# Where the tests find the servers and clients that Debian has no package of.
export FRESHET_TOOLS ?= $(HOME)/.cache/freshet/tools
NODE_MODULES := $(FRESHET_TOOLS)/node/node_modules

# RocksDB and librdkafka are built from source.
BUILD_PACKAGES := build-essential libclang-dev libssl-dev pkg-config zlib1g-dev
# The tests start these servers themselves, on loopback, and use these clients.
TEST_PACKAGES := postgresql mariadb-server redis-server postgresql-client netcat-openbsd openssl \
	python3-venv default-jdk-headless libpostgresql-jdbc-java odbc-postgresql unixodbc nodejs npm \
	chromium curl shellcheck
DIST_PACKAGES := python3
PACKAGES := $(BUILD_PACKAGES) $(TEST_PACKAGES)

# A broker that speaks Kafka's protocol.
BROKER := noida-db==0.2.3

# RocksDB is optimized in the dev profile too, and is the longest part of any build.
ROCKSDB = $(shell ls -t "$(CARGO_TARGET_DIR)"/debug/build/librocksdb-sys-*/out/librocksdb.a \
	2>/dev/null | head -n 1)
REUSE_ROCKSDB = $(if $(ROCKSDB),ROCKSDB_LIB_DIR="$(patsubst %/librocksdb.a,%,$(ROCKSDB))" ROCKSDB_STATIC=1)

SHELL_SCRIPTS := .ci/run crates/console/web/run fuzz/instrument fuzz/run packaging/dist packaging/test \
	packaging/debian/postinst packaging/debian/postrm packaging/debian/prerm

# The benchmark's suite is the first word of ARGS, unless that is a flag. Each suite has its peers.
SUITE = $(or $(filter-out -%,$(firstword $(ARGS))),throughput)
PEERS = $(PEERS_$(SUITE))
PEERS_throughput := duckdb flink spark
PEERS_nexmark := duckdb flink
PEERS_scaling := duckdb flink
PEERS_dashboard := duckdb

# Makes the virtual environment $(1) from the list $(2). It keeps a copy of the list, and is redone
# when that changes.
environment = cmp -s $(2) "$(FRESHET_TOOLS)/$(1)/installed" || { \
	echo 'Installing $(2)' && python3 -m venv "$(FRESHET_TOOLS)/$(1)" && \
	"$(FRESHET_TOOLS)/$(1)/bin/pip" install -q -r $(2) && cp $(2) "$(FRESHET_TOOLS)/$(1)/installed"; }

.PHONY: help demo test simulate soak fuzz superset lint lint-clients licenses console fixture plans \
	release dist test-install bench bench-quick peers tools promtool packages

help:
	@echo 'make demo         build Freshet and serve the ad-click example'
	@echo 'make test         run all tests'
	@echo 'make simulate     run many seeds of the simulation; SEEDS=100..200 picks others'
	@echo 'make soak         run the billing pipeline for 30 minutes, and see that nothing grows'
	@echo 'make fuzz         run each fuzz target for a minute; TARGETS=sql FUZZ_SECONDS=600 picks others'
	@echo 'make superset     install Apache Superset (700 MB) and chart a view with it'
	@echo 'make lint         check formatting, lint every language, and check the licences of dependencies'
	@echo 'make console      rebuild the console in crates/console/assets from its source'
	@echo 'make fixture      write the fixture of a new format version; see tests/fixture.rs'
	@echo 'make plans        regenerate the plan snapshots'
	@echo 'make dist         build for release, and write an archive and a Debian package to dist/'
	@echo 'make test-install run the demo as installed by cargo, the archive and the package;'
	@echo '                  WAYS="archive deb" picks some'
	@echo 'make bench        build for release and run five jobs beside DuckDB, Flink and Spark;'
	@echo '                  ARGS="..." passes flags or names another suite (ARGS=help lists them)'
	@echo 'make bench-quick  the same five jobs without Flink and Spark'
	@echo 'make peers        install DuckDB, Flink and Spark from PyPI (1.5 GB)'
	@echo 'make tools        install what the tests need from apt, PyPI and npm'
	@echo 'Each first installs what it needs of: $(PACKAGES)'

# Debian starts the servers that it installs, which nobody needs for the demo.
demo: PACKAGES := $(BUILD_PACKAGES) postgresql-client
demo: packages
	cargo build $(WORKSPACE)
	@exec "$(CARGO_TARGET_DIR)/debug/freshet" demo

test: tools
	cargo test $(WORKSPACE)

SEEDS ?= 0..200

simulate: PACKAGES := $(BUILD_PACKAGES)
simulate: packages
	FRESHET_SEEDS=$(SEEDS) cargo test $(WORKSPACE) --test e2e simulation:: -- --nocapture

soak: PACKAGES := $(BUILD_PACKAGES)
soak: release
	"$(CARGO_TARGET_DIR)/release/freshet-benches" soak $(ARGS)

TARGETS ?= $(basename $(notdir $(wildcard fuzz/fuzz_targets/*.rs)))
FUZZ_SECONDS ?= 60

# Only Freshet's own crates are instrumented, so the dependencies are not built again.
fuzz: PACKAGES := $(BUILD_PACKAGES)
fuzz: packages
	RUSTC_WORKSPACE_WRAPPER="$(CURDIR)/fuzz/instrument" \
	cargo build $(WORKSPACE) --features freshet-fuzz/libfuzzer $(TARGETS:%=--bin %)
	fuzz/run "$(CARGO_TARGET_DIR)/debug" $(FUZZ_SECONDS) $(TARGETS)

# Apart from `test` for its size. It needs Python 3.11, and older libraries than the other clients.
superset: PACKAGES := $(BUILD_PACKAGES) python3-venv
superset: packages
	@$(call environment,superset,tests/bi/requirements.txt)
	cargo build $(WORKSPACE)
	"$(FRESHET_TOOLS)/superset/bin/python" tests/bi/charts.py "$(CARGO_TARGET_DIR)/debug/freshet"

lint: lint-clients licenses
	cargo fmt --all --check
	cargo clippy $(WORKSPACE) --all-targets --features freshet-fuzz/libfuzzer -- -D warnings

lint-clients: tools
	"$(FRESHET_TOOLS)/python/bin/ruff" check --no-cache tests benches/peers packaging
	"$(FRESHET_TOOLS)/python/bin/ruff" format --no-cache --check tests benches/peers packaging
	cd benches/peers && "$(FRESHET_TOOLS)/python/bin/mypy" --strict --cache-dir /dev/null .
	"$(FRESHET_TOOLS)/python/bin/mypy" --strict --cache-dir /dev/null packaging
	javac -encoding UTF-8 -Xlint:all -Werror -d "$(FRESHET_TOOLS)/classes" tests/clients/*.java
	cd tests && NODE_PATH="$(NODE_MODULES)" "$(NODE_MODULES)/.bin/eslint" --max-warnings 0 .
	crates/console/web/run check
	shellcheck $(SHELL_SCRIPTS)

licenses:
	python3 packaging/licenses/licenses.py

console: PACKAGES := nodejs npm
console: packages
	crates/console/web/run build

fixture: packages tools
	cargo test $(WORKSPACE) --test e2e fixture::regenerate -- --ignored

plans: packages
	FRESHET_UPDATE_PLANS=1 cargo test $(WORKSPACE) --test e2e plans

release: packages
	$(REUSE_ROCKSDB) cargo build --locked --release -p freshet -p freshet-benches

# What `dist` packs. Naming another binary skips the build.
BINARY ?=

dist: PACKAGES = $(BUILD_PACKAGES) $(DIST_PACKAGES)
dist: $(if $(BINARY),packages,release)
	packaging/dist "$(or $(BINARY),$(CARGO_TARGET_DIR)/release/freshet)" dist

WAYS ?= cargo archive deb

# Apart from `test`, since it needs a release build.
test-install: DIST_PACKAGES += curl fakeroot git lintian postgresql-client systemd
test-install: dist
	$(REUSE_ROCKSDB) packaging/test dist $(WAYS)

bench: tools peers release
	"$(CARGO_TARGET_DIR)/release/freshet-benches" $(SUITE) $(filter-out $(SUITE),$(ARGS))

bench-quick:
	@$(MAKE) --no-print-directory bench PEERS=duckdb ARGS="throughput --quick $(ARGS)"

peers: packages
	@set -e; $(foreach peer,$(PEERS),$(call environment,$(peer),benches/peers/requirements/$(peer).txt);)

# Each folder keeps a copy of the list that it was installed from, and is redone when that changes.
tools: packages promtool
	@$(call environment,python,tests/requirements.txt)
	@set -e; python="$(FRESHET_TOOLS)/python"; kafka="$(FRESHET_TOOLS)/kafka"; \
	node="$(FRESHET_TOOLS)/node"; \
	if [ "$$(cat "$$kafka/installed" 2>/dev/null)" != '$(BROKER)' ]; then \
		"$$python/bin/pip" install -q -U --no-deps --only-binary :all: --target "$$kafka" $(BROKER); \
		echo '$(BROKER)' >"$$kafka/installed"; \
	fi; \
	if ! cmp -s tests/package-lock.json "$$node/installed"; then \
		mkdir -p "$$node"; \
		cp tests/package.json tests/package-lock.json "$$node"; \
		(cd "$$node" && npm ci --silent --ignore-scripts --no-audit --no-fund); \
		cp tests/package-lock.json "$$node/installed"; \
	fi

# Unpacked from Debian's package, since installing that would start a server.
promtool: packages
	@set -e; folder="$(FRESHET_TOOLS)/prometheus"; [ ! -x "$$folder/promtool" ] || exit 0; \
	mkdir -p "$$folder"; cd "$$folder"; \
	if own=$$(command -v promtool); then ln -sf "$$own" promtool; exit 0; fi; \
	apt-get download -q prometheus; \
	dpkg-deb --fsys-tarfile prometheus_*.deb | tar -x --strip-components=3 ./usr/bin/promtool; \
	rm prometheus_*.deb

packages:
	@set -e; \
	if ! command -v dpkg-query >/dev/null; then \
		echo 'This is not Debian: assuming the equivalents of $(PACKAGES).'; exit 0; \
	fi; \
	missing=; \
	for package in $(PACKAGES); do \
		case $$package in \
			postgresql-client) psql --version ;; \
			postgresql) ls /usr/lib/postgresql/*/bin/initdb ;; \
			default-jdk-headless) command -v javac ;; \
			nodejs) command -v node ;; \
			npm | chromium | curl | python3 | shellcheck) command -v $$package ;; \
			*) false ;; \
		esac >/dev/null 2>&1 && continue; \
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
