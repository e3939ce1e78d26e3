# Each target sets up what it needs in .venv. The only requirements are Python 3.11+ and make.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo run test lint bench simulate install

demo: install
	@$(BIN)/fixings demo $(ARGS)

run: install
	@exec $(BIN)/fixings daemon

test: .venv/.test
	$(BIN)/pytest -n auto $(ARGS)

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.test .venv/.bench
	$(BIN)/python -m tests.benchmarks $(ARGS)

simulate: .venv/.test
	$(BIN)/python -m tests.simulation $(ARGS)

install: .venv/.installed

.venv/.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.test .venv/.lint .venv/.bench: .venv/.%: .venv/.installed
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@
