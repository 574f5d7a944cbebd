# Outside the checkout, so that a fresh clone rebuilds only Freshet's own crates.
export CARGO_TARGET_DIR ?= $(HOME)/.cache/freshet/target

# Cargo resolves features over the packages it is given. Giving it all of them, always, and the
# dev profile for all but `bench`, lets every target share one build of the dependencies.
WORKSPACE := --workspace --locked

# Where the tests find the servers and clients that Debian has no package of.
export FRESHET_TOOLS ?= $(HOME)/.cache/freshet/tools

# RocksDB and librdkafka are built from source.
BUILD_PACKAGES := build-essential libclang-dev libssl-dev pkg-config zlib1g-dev
# The tests start these servers themselves, on loopback, and use these clients.
TEST_PACKAGES := postgresql mariadb-server redis-server postgresql-client netcat-openbsd openssl \
	python3-venv default-jdk-headless libpostgresql-jdbc-java odbc-postgresql unixodbc nodejs npm
PACKAGES := $(BUILD_PACKAGES) $(TEST_PACKAGES)

# A broker that speaks Kafka's protocol.
BROKER := noida-db==0.2.3

# RocksDB is optimized in the dev profile too, and is the longest part of any build.
ROCKSDB = $(shell ls -t "$(CARGO_TARGET_DIR)"/debug/build/librocksdb-sys-*/out/librocksdb.a \
	2>/dev/null | head -n 1)

.PHONY: help demo test lint plans bench packages tools

help:
	@echo 'make demo    build Freshet and serve the ad-click example'
	@echo 'make test    run all tests'
	@echo 'make lint    check formatting and run clippy'
	@echo 'make plans   regenerate the plan snapshots'
	@echo 'make bench   build for release and run the benchmark; ARGS="..." passes options'
	@echo 'make tools   install what the tests need from apt, PyPI and npm'
	@echo 'Each first installs what it needs of: $(PACKAGES)'

# Debian starts the servers that it installs, which nobody needs for the demo.
demo: PACKAGES := $(BUILD_PACKAGES) postgresql-client
lint: PACKAGES := $(BUILD_PACKAGES)
demo: packages
	cargo build $(WORKSPACE)
	@exec "$(CARGO_TARGET_DIR)/debug/freshet" demo

test: tools
	cargo test $(WORKSPACE)

lint: packages
	cargo fmt --all --check
	cargo clippy $(WORKSPACE) --all-targets -- -D warnings

plans: packages
	FRESHET_UPDATE_PLANS=1 cargo test $(WORKSPACE) --test e2e plans

bench: tools
	$(if $(ROCKSDB),ROCKSDB_LIB_DIR="$(patsubst %/librocksdb.a,%,$(ROCKSDB))" ROCKSDB_STATIC=1) \
	cargo build $(WORKSPACE) --release
	"$(CARGO_TARGET_DIR)/release/freshet-benches" $(ARGS)

# Each folder keeps a copy of the list that it was installed from, and is redone when that changes.
tools: packages
	@set -e; python="$(FRESHET_TOOLS)/python"; kafka="$(FRESHET_TOOLS)/kafka"; \
	if ! cmp -s tests/requirements.txt "$$python/installed"; then \
		python3 -m venv "$$python"; \
		"$$python/bin/pip" install -q -r tests/requirements.txt; \
		cp tests/requirements.txt "$$python/installed"; \
	fi; \
	if [ "$$(cat "$$kafka/installed" 2>/dev/null)" != '$(BROKER)' ]; then \
		"$$python/bin/pip" install -q -U --no-deps --only-binary :all: --target "$$kafka" $(BROKER); \
		echo '$(BROKER)' >"$$kafka/installed"; \
	fi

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
			npm) command -v npm ;; \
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
