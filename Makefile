PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OPTIONAL := plugins/gmsh plugins/pardiso plugins/petsc
PROJECTS := geofem_core $(filter-out $(OPTIONAL),$(sort $(wildcard plugins/*)))
# PETSc is built from source, which takes a quarter of an hour, so its environment outlives a checkout.
MPI ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/geofem/mpi-$(shell $(PYTHON) -c "import sys; print(*sys.version_info[:2], sep='.')")

.PHONY: demo test lint manual test-install test-oldest cad test-cad mpi test-mpi bench bench-mpi figures wheels clean

# Solve the heat sink, on a mesh from Gmsh. Open examples/heat_sink/results/heat_sink.html to see it.
demo: $(VENV)/installed
	$(BIN)/geofem run examples/heat_sink/heat_sink.toml

test: $(VENV)/group-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -rfEs --numprocesses auto --maxprocesses 4

lint: $(VENV)/group-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The manual as a site. A warning is an error.
manual: $(VENV)/group-manual
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs . site
	cp site/README.html site/index.html

# The tests on the oldest version of each dependency that we declare, in an environment of their own.
test-oldest:
	mkdir -p $(VENV)-oldest
	grep -ho '"[a-z][a-z0-9-]*>=[0-9.]*"' $(PROJECTS:%=%/pyproject.toml) | grep -v hatchling \
		| tr -d '"' | tr '>' = > $(VENV)-oldest/versions.txt
	PIP_CONSTRAINT=$(abspath $(VENV)-oldest/versions.txt) $(MAKE) VENV=$(VENV)-oldest test

# Install from wheels, from git, and each plugin alone, into new environments outside the checkout.
# Then do as an author would, with a new plugin of every kind and the example package.
test-install: wheels
	$(BIN)/python tools/try_installs.py
	$(BIN)/python tools/try_plugins.py

test-cad: cad $(VENV)/group-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 tests/cad

cad: $(VENV)/installed
	$(BIN)/pip install --quiet --editable plugins/gmsh

mpi: $(MPI)/petsc-built
	$(MPI)/bin/pip install --quiet --group test $(PROJECTS:%=--editable ./%) --editable plugins/petsc

test-mpi: mpi
	$(MPI)/bin/python -m pytest tests/mpi

bench-mpi: mpi
	$(MPI)/bin/python benchmarks/parallel.py

# Run some with, for example: make bench BENCHMARKS="laplacian startup"
bench: $(VENV)/group-bench
	[ "$$(uname -m)" != x86_64 ] || $(BIN)/pip install --quiet --editable plugins/pardiso
	$(BIN)/python benchmarks/run.py $(BENCHMARKS)

# Redraw the pictures and tables of the manual, the paper's among them.
figures: cad $(VENV)/group-test
	$(BIN)/python examples/paper/redraw.py docs/paper
	$(BIN)/python tools/draw_pictures.py docs/pictures
	$(BIN)/python tools/photograph_page.py docs/viewer.png

wheels: $(VENV)/created
	rm -rf dist
	GEOFEM_PIN_VERSIONS=1 $(BIN)/pip wheel --quiet --no-deps --wheel-dir dist . $(PROJECTS:%=./%) $(OPTIONAL:%=./%)

clean:
	rm -rf $(VENV) $(VENV)-oldest dist site

$(VENV)/created:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet "pip>=25.1"
	touch $@

$(VENV)/installed: $(VENV)/created $(PROJECTS:%=%/pyproject.toml)
	$(BIN)/pip install --quiet $(PROJECTS:%=--editable ./%)
	$(BIN)/python -m compileall -q $(PROJECTS:%=%/src)
	touch $@

$(VENV)/group-%: $(VENV)/installed pyproject.toml
	$(BIN)/pip install --quiet --group $*
	touch $@

$(MPI)/petsc-built:
	PYTHON=$(PYTHON) tools/build_petsc.sh $(MPI)
	touch $@
