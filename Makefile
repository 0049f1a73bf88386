PYTHON ?= python3
VENV := .venv/bin/python
PIP := $(VENV) -m pip install --quiet --disable-pip-version-check

.PHONY: demo serve test lint openapi lock bench paper

demo: .venv/installed
	@$(VENV) -m doseswitch demo --report demo-report.html

# For example: make serve ARGS="--port 9000"
serve: .venv/installed
	@exec $(VENV) -m doseswitch serve $(ARGS)

# Many tests wait on processes, so three runners keep two cores busy. The slowest files come first as they are.
test: .venv/installed-dev
	$(VENV) -m pytest --numprocesses=3 --dist=loadfile --no-loadscope-reorder $(ARGS)

lint: .venv/installed-dev
	.venv/bin/ruff check
	.venv/bin/ruff format --check
	.venv/bin/mypy
	.venv/bin/lint-imports --no-cache

bench: .venv/installed-dev
	$(VENV) -m benchmarks $(ARGS)

paper: .venv/installed
	$(VENV) -m benchmarks.paper_tables

openapi: .venv/installed
	$(VENV) -m doseswitch.api.app > openapi/openapi.json

# Needs uv. For newer versions: make lock ARGS=--upgrade
lock:
	uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate $(ARGS) \
		pyproject.toml -o requirements.lock
	uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate $(ARGS) \
		pyproject.toml --group dev -c requirements.lock -o requirements-dev.lock

.venv/installed: requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11 ...")'
	@echo "Installing into .venv, which takes a minute or two the first time ..."
	@$(VENV) -m pip --version >/dev/null 2>&1 || $(PYTHON) -m venv .venv
	@$(PIP) --no-deps -r requirements.lock
	@$(PIP) --no-deps -e .
	@touch $@

.venv/installed-dev: requirements-dev.lock .venv/installed
	@echo "Installing the test tools into .venv ..."
	@$(PIP) --no-deps -r requirements-dev.lock
	@touch $@
