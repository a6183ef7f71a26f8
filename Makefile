PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal
DEMO := stability striped_bass ln_alpha=0.1:6:512 z=0.05:3:512 -o bass.nc --plot bass.png --boundary
QUICK := attractors/test_attractors.py bifurcations/test_published_curves.py cli/test_data.py common comparison \
	compiler/test_programs.py demography engine/store/test_damage.py equilibria/test_equilibria.py \
	explorer/test_server.py explorer/test_window.py fitting/test_errors.py cli/test_fitting.py io/test_formulas.py model/test_indices.py \
	harvest models/test_stages.py stability/test_large.py noise/test_draws.py numerics/test_linear.py orbits/test_orbits.py \
	plots/test_stability.py stability/test_map.py

.PHONY: demo test test-slow test-quick test-wheel test-cuda lint docs benchmarks results

demo: $(VENV)/.installed
	$(BIN)/jaxleslie $(DEMO)

test: $(VENV)/.installed-test
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.installed-test
	$(PYTEST) -m slow

test-quick: $(VENV)/.installed-test
	$(PYTEST) --optimised -m "not slow" $(addprefix tests/,$(QUICK))

test-wheel:
	PYTHON=$(PYTHON) .ci/wheel $(DEMO)

# It adds JAX's CUDA plugin, which complains where there is no card, so give it a VENV of its own.
test-cuda: $(VENV)/.installed-test-cuda
	JAXLESLIE_TEST_CUDA=1 JAX_PLATFORMS=cpu JAX_SKIP_CUDA_CONSTRAINTS_CHECK=1 \
		$(PYTEST) --optimised tests/gpu/test_toolchain.py

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . build/site

benchmarks: $(VENV)/.installed-benchmark
	for script in benchmarks/[a-z]*.py; do $(BIN)/python $$script || exit 1; done

results: $(VENV)/.installed
	cd results && for script in ../sweeps/*.py; do $(abspath $(BIN))/python $$script || exit 1; done

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed. Try: make PYTHON=python3.13")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -e .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -e ".[$*]"
	touch $@ $(VENV)/.installed
