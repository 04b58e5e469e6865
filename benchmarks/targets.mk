# asv measures commits, so commit before running `bench` or `bench-check`.
BASE ?= HEAD~1
# A regular expression that picks the benchmarks of `make bench`.
BENCH ?= .
# The name of a saved pytest-benchmark run.
NAME ?= baseline

ASV := $(BIN)/python -m asv
MACHINE := drobas-bench
# The solves whose time is mostly kernel, so that a slower kernel shows in full.
GUARDED := \
	-b 'Solve.time_solve\(.newton.*, 10000\)' \
	-b 'Solve.time_solve\(.golden.*, 900\)' \
	-b 'Path.time_path\(.newton.*, 900\)' \
	-b 'Exact.time_solve' \
	-b 'Vector.time_solve\(.*, 28\)'
PYTEST_BENCH := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 RAYON_NUM_THREADS=1 \
	$(BIN)/python -m pytest benchmarks/test_speed.py \
	--benchmark-max-time=0.2 --benchmark-columns=median,iqr,min,rounds --benchmark-sort=mean

.PHONY: bench bench-check bench-machine bench-pytest bench-save bench-compare

bench: bench-machine
	$(ASV) run --machine $(MACHINE) --show-stderr --bench '$(BENCH)' 'HEAD^!'
	$(ASV) publish
	@echo "To see the pages: $(ASV) preview"

bench-check: bench-machine
	$(ASV) continuous --machine $(MACHINE) --show-stderr --factor 1.4 --interleave-rounds \
		-a rounds=4 $(GUARDED) '$(BASE)' HEAD

# `asv machine --yes` would put the host's name in the results.
bench-machine: $(VENV)/.dev
	@$(BIN)/python -c "from asv.machine import Machine, MachineCollection; \
		MachineCollection.save('$(MACHINE)', Machine.get_defaults() | dict(machine='$(MACHINE)'))"

bench-pytest: $(VENV)/.dev
	$(PYTEST_BENCH)

bench-save: $(VENV)/.dev
	$(PYTEST_BENCH) --benchmark-save='$(NAME)'

bench-compare: $(VENV)/.dev
	$(PYTEST_BENCH) --benchmark-compare='*_$(NAME)' --benchmark-compare-fail=min:40%
