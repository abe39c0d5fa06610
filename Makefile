PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test docs floors lint fuzz bench clean

run: .venv/.run
	$(BIN)/rocc solve models/newsvendor.rom

test: .venv/.dev
	$(BIN)/pytest -q -n auto --dist worksteal

docs: .venv/.dev
	$(BIN)/python docs/_site/build.py
	@echo "The manual is in build/site/index.html"

# The tests, with the oldest version that pyproject.toml allows of each dependency.
floors:
	$(PYTHON) -m venv --clear build/floors
	grep -oE '"[a-z]+>=[0-9.]*"' pyproject.toml | tr -d '"' | sed 's/>=/==/' > build/floors/oldest.txt
	build/floors/bin/pip install -q -c build/floors/oldest.txt -e ".[all]" pytest pytest-xdist hatchling nbclient ipykernel psutil pygments
	build/floors/bin/pytest -q -n auto --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

fuzz: .venv/.dev
	$(BIN)/python tests/generator/hunt.py
	$(BIN)/python tests/generator/stage_hunt.py
	$(BIN)/python tests/generator/form_hunt.py
	$(BIN)/python tests/generator/mutants.py
	$(BIN)/python tests/generator/draws.py
	$(BIN)/python tests/fuzz.py
	$(BIN)/python tests/unit_models.py
	$(BIN)/python tests/two_stage_models.py
	$(BIN)/python tests/rule_models.py
	$(BIN)/python tests/bracket_models.py 20

bench: .venv/.bench
	$(BIN)/python -m compileall -q rocc
	$(BIN)/python benchmarks/peers.py

clean:
	rm -rf .venv build dist .mypy_cache .pytest_cache .ruff_cache

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e .
	touch $@

.venv/.dev .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e ".[$*]"
	touch $@
