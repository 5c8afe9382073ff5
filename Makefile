VENV := .venv
BIN := $(VENV)/bin
SOURCES := pyproject.toml setup.py $(wildcard requirements/*.txt)

.PHONY: demo test test-slow test-torch docs lint benchmarks meshes docker-demos docker-solve

demo: $(VENV)/.base
	$(BIN)/feuot demo

test: $(VENV)/.test
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal

test-slow: $(VENV)/.test
	$(BIN)/python -m pytest -m "slow and not torch"

test-torch: $(VENV)/.test $(VENV)/.torch
	$(BIN)/python -m pytest -m torch

docs: $(VENV)/.docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs site

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmarks: $(VENV)/.bench
	$(BIN)/python -m benchmarks

meshes: $(VENV)/.base
	for name in obstacle sphere; do \
	    rm -f meshes/$$name.msh && $(BIN)/feuot mesh meshes/$$name.geo -o meshes/$$name.msh; done

# The folder is made first, or the engine would make it, and as root.
docker-demos docker-solve: docker-%:
	mkdir -p docker/output
	CALLER=$$(id -u):$$(id -g) docker compose -f docker/compose.yaml run --build --rm $* $(ARGS)

$(VENV)/.base: $(SOURCES)
	sh .ci/make-venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.%: $(VENV)/.base
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
