# Each target sets up what it needs in a virtual environment of its own.
PYTHON ?= python3
VENV ?= .venv
TESTS ?=
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal -rs

.PHONY: demo test verify walkthrough test-oldest lint docs bench experiments clean

demo: $(VENV)/.base
	$(BIN)/leishsim compare village --seed 1 --out results/demo --overwrite

test: $(VENV)/.test
	$(PYTEST) -m "not walkthrough and not verify" $(TESTS)

verify: $(VENV)/.test
	$(PYTEST) -m verify $(TESTS)

walkthrough: $(VENV)/.test
	$(PYTEST) -m walkthrough $(TESTS)

test-oldest:
	$(PYTHON) -m venv $(VENV)-oldest
	grep -oE '"[A-Za-z0-9-]+(\[[a-z]+\])?>=[0-9.]+' pyproject.toml | sed -E 's/"|\[.*\]//g; s/>=/==/' > $(VENV)-oldest/pins
	PIP_CONSTRAINT=$(abspath $(VENV)-oldest/pins) $(MAKE) test walkthrough VENV=$(VENV)-oldest

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.docs
	$(BIN)/mkdocs build

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks

experiments: $(VENV)/.base
	for script in $(filter-out %/common.py %/side_by_side.py,$(wildcard experiments/*.py)); do \
		$(BIN)/python $$script || exit; \
	done

clean:
	rm -rf $(VENV) $(VENV)-oldest .hypothesis .*_cache build

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.%: $(VENV)/.base
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
