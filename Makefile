# Each target sets up what it needs in .venv. The only requirements are Python 3.11+ and make.
PYTHON ?= python3
BIN := .venv/bin
PINS := deploy/constraints.txt
# Where a host forbids bytecode, each worker and each child process would compile the source again.
PYTEST := PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n auto

.PHONY: demo run quick test lint bench simulate install pins

demo: install
	@$(BIN)/fixings demo $(ARGS)

run: install
	@exec $(BIN)/fixings daemon

quick: .venv/.test
	$(PYTEST) -m 'not slow' $(ARGS)

test: .venv/.test
	$(PYTEST) $(ARGS)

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

# uv has an environment of its own, so that this works when the old pins no longer install.
pins:
	$(PYTHON) -m venv .venv/uv
	.venv/uv/bin/pip install --quiet uv
	.venv/uv/bin/uv pip compile pyproject.toml --quiet --universal --python-version 3.11 --no-annotate \
		--custom-compile-command 'make pins' --output-file $(PINS) $(ARGS)

.venv/.installed: pyproject.toml $(PINS)
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint $(PINS) --editable .
	@touch $@

.venv/.test .venv/.lint .venv/.bench: .venv/.%: .venv/.installed
	$(BIN)/pip install --quiet --constraint $(PINS) --editable '.[$*]'
	@touch $@
