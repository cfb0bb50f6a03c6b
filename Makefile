# The pjsua2 wheel exists for Python 3.11 and 3.12, so those come first.
PYTHON ?= $(shell for p in python3.11 python3.12 python3; do $$p -c '' 2>/dev/null && echo $$p && break; done)
VENV := .venv
BIN := $(VENV)/bin

.PHONY: demo test lint deps clean

demo: $(VENV)/installed
	@$(BIN)/sosphone-rig demo

# Most tests wait on a peer, so there are more workers than cores.
test: $(VENV)/installed-dev
	$(BIN)/pytest -n 4 --dist worksteal

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

deps:
	.ci/install-packages

clean:
	rm -rf $(VENV) build *.egg-info

$(VENV)/installed: setup.cfg
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/installed-dev: $(VENV)/installed
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@

-include board/firmware.mk
