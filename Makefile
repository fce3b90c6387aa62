PYTHON ?= python3
BIN := .venv/bin
FOLDERS := pipeline models datasets training serving cli

export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: setup test lint demo bench model system-packages

setup: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	@# mypy and editors cannot follow the package-dir mapping, so give them a tree of links.
	mkdir -p build/src/faultcause
	for folder in $(FOLDERS); do ln -sfn ../../../$$folder build/src/faultcause/$$folder; done
	touch $@

system-packages:
	@.ci/system-packages

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

test: system-packages lint
	$(BIN)/pytest --numprocesses auto --dist loadfile
