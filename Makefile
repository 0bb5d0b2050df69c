# Every target sets up what it needs in $(VENV), and does so again only when pyproject.toml changes.
PYTHON ?= python3
VENV ?= .venv
# The release that the project is tested with, and the Triton that its CUDA build asks for.
TORCH ?= torch==2.13.0
TRITON ?= $(if $(filter torch==2.13.0,$(TORCH)),triton==3.7.1,triton)
# Where Linux with no NVIDIA GPU gets torch's CPU build. Set it to nothing for the default build.
TORCH_INDEX ?= https://download.pytorch.org/whl/cpu
# Arguments for pytest, such as the tests to run.
TESTS ?=
# For test-lowest: the extras to test in place of the dependencies, as in EXTRAS=spacy,nltk; and the torch to use.
EXTRAS ?=
LOWEST_TORCH ?= $(shell $(PYTHON) scripts/lowest_versions.py | grep '^torch==')
# For gpu-report: the device, and the page to write.
DEVICE ?= cuda
REPORT ?= runs/gpu-report.md

BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip --disable-pip-version-check install --quiet
PYTEST := -m pytest -n 2 --dist loadfile --durations=10 $(TESTS)
COMMA := ,
LOWEST := $(VENV)-lowest$(if $(EXTRAS),-$(subst $(COMMA),-,$(EXTRAS)))

.PHONY: demo test test-lowest lint gpu-report

demo: $(VENV)/.installed
	$(BIN)/mxtorch parse --format draw --text "The old man didn't see the dog in the garden."

test: $(VENV)/.installed-dev
	$(BIN)/python $(PYTEST)

# The tests at the lowest versions that pyproject.toml allows, in an environment of their own.
test-lowest:
	$(MAKE) VENV=$(LOWEST) TORCH='$(LOWEST_TORCH)' $(LOWEST)/.torch
	$(PYTHON) scripts/lowest_versions.py $(EXTRAS) > $(LOWEST)/all.txt
	sed '/^torch==/d' $(LOWEST)/all.txt > $(LOWEST)/lowest.txt
	$(LOWEST)/bin/python -m pip --disable-pip-version-check install --quiet -r $(LOWEST)/lowest.txt -e '.[test]'
	$(LOWEST)/bin/python $(PYTEST)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Checks and times a GPU on the bundled data.
gpu-report: $(VENV)/.installed-dev
	$(BIN)/python benchmarks/gpu_report.py --device $(DEVICE) --out $(REPORT)

$(VENV)/.torch:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mxtorch needs Python 3.11 or later; name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	sh scripts/install-torch.sh $(BIN)/python '$(TORCH)' '$(TORCH_INDEX)'
	@touch $@

$(VENV)/.installed: $(VENV)/.torch pyproject.toml
	$(INSTALL) -e .
	@touch $@

$(VENV)/.installed-dev: $(VENV)/.torch pyproject.toml
	$(INSTALL) -e ".[dev]" '$(TRITON); sys_platform == "linux"'
	@touch $@ $(VENV)/.installed
