"""Every asv benchmark runs once at a small size, so that none rots."""

import ast
import inspect
import itertools
import math
import pkgutil
import re
import tomllib
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from asv.config import Config

import drobas
from benchmarks import suite
from benchmarks.suite import workloads
from benchmarks.suite.measuring import run_python
from benchmarks.suite.vector import Vector
from drobas.comparison import instances
from drobas.comparison.checker import score

ROOT = Path(__file__).parent.parent
KINDS = ("time_", "track_", "peakmem_")


def benchmarks():
    """Each benchmark's name as asv spells it, its class and its method's name."""
    for found in pkgutil.iter_modules(suite.__path__):
        module = import_module(f"{suite.__name__}.{found.name}")
        for name, kind in inspect.getmembers(module, inspect.isclass):
            if kind.__module__ == module.__name__:
                for method in dir(kind):
                    if method.startswith(KINDS):
                        yield f"{found.name}.{name}.{method}", kind, method


@pytest.mark.parametrize(
    ("kind", "method"), [pytest.param(kind, method, id=name) for name, kind, method in benchmarks()]
)
def test_benchmark_runs(kind, method):
    choices = dict(zip(kind.param_names, kind.params, strict=True))
    choices |= {name: [value] for name, value in getattr(kind, "small", ())}
    for parameters in itertools.product(*choices.values()):
        benchmark = kind()
        benchmark.setup(*parameters)
        try:
            result = getattr(benchmark, method)(*parameters)
        finally:
            if hasattr(benchmark, "teardown"):
                benchmark.teardown(*parameters)
        if method == "track_gap":
            assert 0 < result <= 1e-8
        elif method == "track_hand_overs":
            assert result == 0
        elif method.startswith("track_"):
            assert 0 < result < math.inf


def test_a_hand_over_and_a_wide_gap_are_tracked():
    benchmark = Vector()
    benchmark.setup("sampled portfolio", 5)
    first, second = benchmark.solutions
    benchmark.solutions = [first, replace(second, backend="clarabel", value=-2.0, gap=0.5)]
    assert (benchmark.track_hand_overs(), benchmark.track_gap()) == (1, 0.25)


def test_the_workloads_are_the_instances_of_the_comparison():
    returns = instances.generated_returns(7)
    cases = [
        instances.multi_item_case(7, radii=instances.PORTFOLIO_RADII),
        *instances.portfolio_cases(returns),
    ]
    ours = [workloads.vector_workload(problem, 7) for problem in workloads.VECTOR_PROBLEMS]
    for method, count in itertools.product(instances.PAPER_METHODS, instances.PAPER_SIZES):
        cases.append(instances.grid_case(method, count))
        ours.append(workloads.paper_workload(method, count))
    for workload, case in zip(ours, cases, strict=True):
        assert (workload.problem, workload.radii) == (case.problem, case.radii)
        np.testing.assert_array_equal(workload.samples, case.samples)
        assert (workload.posterior is None) == (case.posterior is None)
    assert workloads.PAPER_SIZES == instances.PAPER_SIZES
    assert workloads.PAPER_METHODS == instances.PAPER_METHODS


@pytest.mark.parametrize("method", workloads.PAPER_METHODS)
def test_the_suites_clarabel_solves_the_same_instance(method):
    case = instances.grid_case(method, 25, epsilons=[0.4])
    x = workloads.clarabel_call(workloads.paper_workload(method, 25, [0.4]))()
    assert score(case, np.array(case.radii), np.array([[x]])).error[0] <= 1e-6


@pytest.mark.parametrize(
    "file",
    [file for file in sorted((ROOT / "benchmarks/suite").glob("*.py")) if file.name != "study.py"],
    ids=lambda file: file.name,
)
def test_the_suite_imports_only_public_names(file):
    """So it can time any commit. The threads in study.py have no public function to call."""
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            assert not [alias for alias in node.names if alias.name.startswith("drobas.")]
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("drobas"):
            assert node.module == "drobas"
            assert {alias.name for alias in node.names} <= set(drobas.__all__)


def test_every_pattern_of_bench_check_selects_a_benchmark():
    names = [
        f"{name}({', '.join(map(repr, parameters))})"
        for name, kind, _ in benchmarks()
        for parameters in itertools.product(*kind.params)
    ]
    patterns = re.findall(r"-b '(.+)'", (ROOT / "benchmarks/targets.mk").read_text())
    assert patterns
    for pattern in patterns:
        assert any(re.search(pattern, name) for name in names), pattern


def test_asv_pins_every_dependency():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needed = project["project"]["dependencies"] + project["build-system"]["requires"]
    pins = Config.load(str(ROOT / "asv.conf.json")).matrix["req"]
    assert {re.match(r"[\w-]+", requirement)[0] for requirement in needed} <= set(pins)
    assert all(re.fullmatch(r"[\d.]+", version) for version in pins.values())


def test_a_failing_process_is_not_a_fast_benchmark():
    with pytest.raises(RuntimeError, match="ZeroDivisionError"):
        run_python("-c", "1 / 0")
