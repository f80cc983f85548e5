# Each target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test slow-tests lint benchmarks editor

demo: .venv/base
	$(BIN)/python -m casestudy

test: .venv/dev
	$(BIN)/pytest --numprocesses auto --dist loadgroup -m "not slow"

# These often wait for a server, so three workers keep two cores busy.
slow-tests: .venv/dev
	$(BIN)/pytest --numprocesses 3 --dist loadgroup -m slow

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: .venv/dev
	$(BIN)/python -m benchmarks

editor:
	cd editor && npm install --silent --no-package-lock
	cd editor && npx esbuild codemirror.js --bundle --minify --format=esm --outdir=../rps/server/page \
	  --banner:js='// CodeMirror 6, under the MIT licence: see codemirror-licences.txt.'
	cd editor/node_modules && tail -n +1 @codemirror/*/LICENSE @lezer/*/LICENSE @marijn/*/LICENSE \
	  crelt/LICENSE style-mod/LICENSE w3c-keyname/LICENSE > ../../rps/server/page/codemirror-licences.txt
	rm -r editor/node_modules

.venv/base: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/dev: .venv/base
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
