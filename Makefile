PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test openapi

demo: .venv/.installed
	$(BIN)/fishcount demo

test: .venv/.installed-dev
	$(BIN)/pytest -n 2 --dist loadfile

openapi: .venv/.installed
	$(BIN)/python -m service.api.app openapi.yaml

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("fishcount needs Python 3.11 or later. Name one: make PYTHON=python3.12" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet -c constraints.txt -e .
	@touch $@

.venv/.installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet -c constraints.txt -e '.[dev]'
	@touch $@ .venv/.installed
