# `make demo` and `make test` install all they need into .venv. They need Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test test-slow test-all test-lowest lint docs notebooks

install: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-test: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[test,docs]'
	touch $@ .venv/installed

demo: install
	mkdir -p out
	$(BIN)/hejax example dark-field > out/dark-field.toml
	$(BIN)/hejax report out/dark-field.toml -o out/dark-field.html

test: .venv/installed-test
	$(BIN)/pytest --numprocesses 2 --dist worksteal -q -m "not slow"

test-slow: .venv/installed-test
	$(BIN)/pytest --numprocesses 2 --dist worksteal -q -m slow

test-all: test test-slow

# The same tests with the lowest version that pyproject.toml allows of each dependency.
test-lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	.venv-lowest/bin/python -m pip install --quiet uv
	.venv-lowest/bin/uv pip compile --quiet --resolution lowest-direct --extra lasy \
		--python .venv-lowest/bin/python --no-deps --no-emit-package hejax pyproject.toml -o .venv-lowest/lowest.txt
	.venv-lowest/bin/uv pip install --quiet --python .venv-lowest/bin/python \
		--constraint .venv-lowest/lowest.txt --editable '.[test]'
	.venv-lowest/bin/pytest --numprocesses 2 --dist worksteal -q $(TESTS)

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/installed-test
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

notebooks: .venv/installed-test
	$(BIN)/python notebooks/execute.py notebooks $(NOTEBOOKS)
