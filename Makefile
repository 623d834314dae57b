PYTHON ?= python3
BIN = .venv/bin
PYTEST = $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadgroup
QUICK_TESTS = wfst docs README.md tests/test_structure.py tests/test_docstrings.py \
	tests/test_interface.py tests/formats/native tests/machines/test_fst.py \
	tests/search/test_trellis.py tests/training/test_em.py tests/cli/test_decode.py

.PHONY: demo test test-slow check lint bench notebooks reference

demo: .venv/has-package
	$(BIN)/wfst decode grammars/time-flies.hmm --text "time flies like an arrow" --trellis trellis.svg
	@echo "The trellis is in trellis.svg"

test: .venv/has-test
	$(PYTEST) -m "not slow"

test-slow: .venv/has-test
	$(PYTEST) -m slow

check: lint .venv/has-test
	$(PYTEST) -m "not slow" -k "not compiled" $(QUICK_TESTS)

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict wfst
	$(BIN)/lint-imports

bench: .venv/has-bench .venv/has-ctc-peers
	$(BIN)/python -m benchmarks

notebooks: .venv/has-test
	$(BIN)/python notebooks/refresh.py

reference: .venv/has-package
	$(BIN)/python docs/refresh.py

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

.venv/has-package: pyproject.toml setup.py .venv/pyvenv.cfg
	$(BIN)/pip install -q -e .
	touch $@

# Some of these pin versions that clash with ours, so they are installed without their needs.
.venv/has-ctc-peers: .venv/pyvenv.cfg
	$(BIN)/pip install -q --no-deps pyctcdecode pygtrie flashlight-text wetext \
		nemo-text-processing WeTextProcessing
	touch $@

.venv/has-%: pyproject.toml setup.py .venv/pyvenv.cfg
	$(BIN)/pip install -q -e '.[$*]'
	touch $@
