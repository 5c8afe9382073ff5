VENV := .venv
BIN := $(VENV)/bin
SOURCES := pyproject.toml $(wildcard requirements/*.txt)

.PHONY: demo test lint benchmarks meshes

demo: $(VENV)/.base
	$(BIN)/feuot demo

# Two workers where there are two cores; the MPI tests bring their own timeouts.
test: $(VENV)/.test
	$(BIN)/python -m pytest -n logical --maxprocesses 2 --dist worksteal

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmarks: $(VENV)/.bench
	$(BIN)/python -m benchmarks

meshes: $(VENV)/.base
	for name in obstacle sphere; do $(BIN)/feuot mesh meshes/$$name.geo -o meshes/$$name.msh; done

$(VENV)/.base: $(SOURCES)
	sh .ci/make-venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.%: $(VENV)/.base
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
