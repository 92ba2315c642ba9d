PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
READY = $(VENV)/.ready
REFERENCE = docs/reference/site-file.md

# The tests start dozens of processes, each of which would otherwise compile the source again.
unexport PYTHONDONTWRITEBYTECODE
# As the dispatchd command sets it for itself.
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: install demo test test-thorough test-slow fuzz lint bench tables papers docs lock

install: $(READY)

$(READY): pyproject.toml requirements.lock
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "dispatchd needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --constraint requirements.lock --editable '.[dev]'
	touch $@

demo: $(READY)
	$(BIN)/dispatchd demo

test: $(READY)
	$(BIN)/pytest -n 2 --dist worksteal

test-thorough: $(READY)
	$(BIN)/pytest -n 2 --dist worksteal -m 'thorough and not slow'

test-slow: $(READY)
	$(BIN)/pytest -m slow -s

# CPU seconds for each target. A finding's input is kept in out/fuzz/.
FUZZ_SECONDS ?= 60
fuzz: $(READY)
	$(BIN)/python -m tests.fuzz --seconds $(FUZZ_SECONDS) --keep out/fuzz

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(READY)
	$(BIN)/python -m benchmarks

tables: $(READY)
	$(BIN)/python -m benchmarks.tables

papers: $(READY)
	for paper in li liu pan peng you; do $(BIN)/python -m benchmarks.papers $$paper || exit; done

docs: $(READY)
	$(BIN)/python -m twin.site.reference built-in > $(REFERENCE).tmp && mv $(REFERENCE).tmp $(REFERENCE)

lock:
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate pyproject.toml -o requirements.lock
