# Every target sets up what it needs in $(VENV), and does so again only when pyproject.toml changes.
PYTHON ?= python3
VENV ?= .venv
# Installed first, so that pip keeps this release and does not fetch the newest, with gigabytes of CUDA libraries.
TORCH ?= torch==2.13.0

BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip --disable-pip-version-check install --quiet

.PHONY: demo test lint

demo: $(VENV)/.installed
	$(BIN)/mxtorch parse --format draw --text "The old man didn't see the dog in the garden."

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -n 2 --dist loadfile --durations=10

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(VENV)/.torch:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mxtorch needs Python 3.11 or later; name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) "$(TORCH)"
	@touch $@

$(VENV)/.installed: $(VENV)/.torch pyproject.toml
	$(INSTALL) -e .
	@touch $@

$(VENV)/.installed-dev: $(VENV)/.torch pyproject.toml
	$(INSTALL) -e ".[dev]"
	@touch $@ $(VENV)/.installed
