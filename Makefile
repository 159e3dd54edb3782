PYTHON ?= python3
CLANG_FORMAT ?= clang-format-19
CACHE := $(or $(PYNN_NET_CACHE),$(or $(XDG_CACHE_HOME),$(HOME)/.cache)/pynn-net)
RANDOM_NETWORKS := tests/circuit/test_random_circuits.py tests/backends/test_random_networks.py

.PHONY: install demo test test-slow test-long test-sanitized lint docs bench mpi

install: .venv/.installed

demo: .venv/.installed
	.venv/bin/pynn-net run two-memories

test: .venv/.installed-test
	.venv/bin/pytest --numprocesses 2 -m 'not slow' $(ARGS)

test-slow: .venv/.installed-test
	.venv/bin/pytest --numprocesses 2 -m 'slow and not long' $(ARGS)

test-long: .venv/.installed-test
	.venv/bin/pytest --numprocesses 2 -m long $(ARGS)

# Python itself is not built with the sanitizers, so their library must be loaded before it.
test-sanitized: .venv/.installed-test
	CXX='"$(CURDIR)/tools/sanitized_cxx.sh"' \
	LD_PRELOAD="$$(g++ -print-file-name=libasan.so) $$(g++ -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0 \
	.venv/bin/pytest --capture=sys -m 'not slow' $(RANDOM_NETWORKS) $(ARGS)

lint: .venv/.installed-test
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	find pynn_net benchmarks -name '*.h' -o -name '*.cpp' | xargs $(CLANG_FORMAT) --dry-run --Werror

docs: .venv/.installed-docs
	.venv/bin/sphinx-build --quiet --fail-on-warning --fresh-env docs site $(ARGS)

bench: .venv/.installed-test
	.venv/bin/python -m benchmarks $(ARGS)

mpi: .venv-mpi/.installed

.venv/bin/pip .venv-mpi/bin/pip:
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 14) and "pynn-net needs Python 3.11 to 3.13: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(@:/bin/pip=)
	$@ install --quiet --upgrade pip

.venv/.installed: pyproject.toml | .venv/bin/pip
	.venv/bin/pip install --quiet --editable '.[view]'
	@touch $@

.venv/.installed-test: pyproject.toml | .venv/bin/pip
	.venv/bin/pip install --quiet --editable '.[test]'
	@touch $@ .venv/.installed

.venv/.installed-docs: pyproject.toml | .venv/bin/pip
	.venv/bin/pip install --quiet --editable '.[docs]'
	@touch $@ .venv/.installed

.venv-mpi/.installed: pyproject.toml tools/install_mpi_nest.sh | .venv-mpi/bin/pip
	bash tools/install_mpi_nest.sh .venv-mpi '$(CACHE)/wheels'
	.venv-mpi/bin/pip install --quiet --editable '.[mpi]'
	@touch $@
