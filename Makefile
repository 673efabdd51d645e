# PYTHON=/path/to/python3 chooses the interpreter. PYTEST_ARGS is passed to pytest.
BIN := .venv/bin
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

.PHONY: demo test lint setup

demo:
	@bash scripts/setup.sh
	@echo "== The Imbituba levelling network (the first run compiles the kernels, and later ones reuse them)"
	$(BIN)/sparsenet adjust data/levelling-imbituba/stations.csv data/levelling-imbituba/observations.csv --out results/imbituba
	@echo "== A simulated GNSS network of 10,000 stations"
	$(BIN)/sparsenet simulate gnss 10000 --seed 1 --out results/gnss-input
	$(BIN)/sparsenet adjust results/gnss-input/stations.csv results/gnss-input/vectors.csv --out results/gnss
	@echo "== The results are in results/imbituba and results/gnss. Open report.html in either."

test:
	@bash scripts/setup.sh --dev --browser
	@$(ONE_THREAD) $(BIN)/python scripts/compile_kernels.py
	@PATH="$$PATH:$$PWD/$(BIN)" $(ONE_THREAD) $(BIN)/python -m pytest -n auto --maxprocesses 8 --dist loadgroup $(PYTEST_ARGS)

lint:
	@bash scripts/setup.sh --dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

setup:
	@bash scripts/setup.sh --dev --browser --retry
