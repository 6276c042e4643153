PYTHON ?= python3

.PHONY: demo test quick lint benchmark clean

demo: .venv-demo/installed
	.venv-demo/bin/codelist diff examples/transistor.py:base_current --wrt all -o build/demo
	PYTHONPATH=build/demo .venv-demo/bin/python examples/transistor.py
	.venv-demo/bin/python examples/cooling_plate.py

test: lint
	OPENBLAS_NUM_THREADS=1 .venv/bin/pytest -n auto --dist worksteal -q

quick: lint
	OPENBLAS_NUM_THREADS=1 .venv/bin/pytest -n auto --dist worksteal -q --quick

# mypy needs cli/ and templates/ where they are installed: inside the package.
lint: .venv/installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	rm -rf build/typed && mkdir -p build/typed
	cp -Rp codelist build/typed/ && cp -Rp cli templates build/typed/codelist/
	cd build/typed && ../../.venv/bin/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache codelist

benchmark: .venv-peers/installed
	.venv-peers/bin/python benchmarks/race.py --write
	.venv-peers/bin/python benchmarks/gradients.py --write

clean:
	rm -rf .venv .venv-demo .venv-peers build *.egg-info

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/pip install -q -e '.[test]'
	touch $@

.venv-peers/installed: pyproject.toml
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install -q -e '.[peers]'
	touch $@

.venv-demo/installed: pyproject.toml
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/pip install -q -e .
	touch $@
