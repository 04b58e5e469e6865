"""Every asv benchmark runs once at a small size, so that none rots."""

import inspect
import itertools
import math
import pkgutil
import re
import tomllib
from importlib import import_module
from pathlib import Path

import pytest
from asv.config import Config

from benchmarks import suite
from benchmarks.suite.measuring import run_python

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
        if method == "track_error":
            assert result <= 1e-8
        elif method == "track_hand_overs":
            assert result in (0, 1, 2)
        elif method.startswith("track_"):
            assert 0 < result < math.inf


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
