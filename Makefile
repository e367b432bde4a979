# Every target sets up what it needs, and skips what is already there. See docs/install.md.

MADE := .venv/made
PACKAGE := requirements.lock pyproject.toml setup.py $(shell find monorail -name '*.pyx' -o -name '*.pxd')
PYTEST_ARGS ?=

export PATH := $(CURDIR)/.venv/bin:$(CURDIR)/.venv/tools/bin:$(PATH)

.PHONY: demo test test-all fuzz lint format lock setup setup-dev
.NOTPARALLEL:

demo: setup
	.venv/bin/monorail demo

test: setup-dev
	.venv/bin/pytest -n 2 --dist loadgroup -m "not slow" $(PYTEST_ARGS)

# As root: Slurm and Podman are started for real.
test-all: test fuzz
	@.venv/bin/python scripts/install_tools.py --slow
	.venv/bin/pytest -n 2 --dist loadgroup -m slow $(PYTEST_ARGS)

fuzz: setup-dev
	bash scripts/fuzz.sh $(PYTEST_ARGS)

lint: $(MADE)/dev
	.venv/bin/ruff check
	.venv/bin/ruff format --check
	.venv/bin/mypy
	.venv/bin/snakefmt --check Snakefile rules examples
	.venv/bin/snakemake --lint
	.venv/bin/lint-imports

format: $(MADE)/dev
	.venv/bin/ruff check --select I --fix
	.venv/bin/ruff format
	.venv/bin/snakefmt Snakefile rules examples

lock:
	@bash scripts/make_venv.sh
	.venv/bin/python scripts/lock.py

setup: $(MADE)/user
	@.venv/bin/python scripts/install_tools.py

setup-dev: $(MADE)/dev
	@.venv/bin/python scripts/install_tools.py --all

$(MADE)/user: $(PACKAGE)
	@bash scripts/install_package.sh .
	@mkdir -p $(MADE) && touch $@

$(MADE)/dev: $(PACKAGE)
	@bash scripts/install_package.sh '.[dev]'
	@mkdir -p $(MADE) && touch $@ $(MADE)/user
