# Each target first makes .venv from the pinned versions, if need be.
# ARGS goes to the command: make reproduce ARGS="dictionary --profile full"

PYTHON ?= python3
PY := .venv/bin/python
READY := .venv/.ready

.PHONY: reproduce test lab lint refresh bench install

reproduce: $(READY)
	$(PY) -m reproduce $(ARGS)

test: $(READY)
	$(PY) -m pytest $(ARGS)

lab: $(READY)
	$(PY) -m jupyterlab notebooks $(ARGS)

lint: $(READY)
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	$(PY) -m mypy

refresh: $(READY)
	$(PY) -m reproduce refresh $(ARGS)

bench: $(READY)
	$(PY) -m reproduce bench $(ARGS)

install: $(READY)

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else "slicelib needs Python 3.11 or later: try make PYTHON=python3.11")'
	test -x $(PY) && $(PY) -m pip --version || $(PYTHON) -m venv .venv
	$(PY) -m pip install --quiet --disable-pip-version-check -c constraints.txt -e ".[notebooks,rivals,dask,dev]"
	touch $@
