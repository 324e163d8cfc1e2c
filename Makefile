PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -n auto --maxprocesses 4 --dist loadgroup
# The pins are complete, so pip has nothing to resolve. It would compile on one core.
INSTALL := $(BIN)/python -m pip install --quiet --no-deps --no-compile
COMPILE := -$(BIN)/python -W ignore -m compileall -qq -j 0 -x /tests/

.PHONY: demo install test test-all lint pin

demo: install
	$(BIN)/mspd demo

install: .venv/.installed

test: lint
	$(PYTEST) -m "not slow"

test-all: lint
	$(PYTEST)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

.venv/.installed: requirements.txt pyproject.toml
	$(PYTHON) -m venv .venv
	$(INSTALL) -r requirements.txt -e .
	$(COMPILE) .venv/lib mspd_pipeline
	touch $@

.venv/.installed-dev: .venv/.installed requirements-dev.txt
	$(INSTALL) -r requirements-dev.txt
	$(COMPILE) .venv/lib
	touch $@

# Needs uv. Run it after changing the dependencies in pyproject.toml.
pin:
	uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate pyproject.toml -o requirements.txt
	uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate pyproject.toml --extra dev -c requirements.txt -o requirements-dev.txt
