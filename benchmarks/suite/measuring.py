"""How the benchmarks take their readings."""

import os
import subprocess
import sys
import time
import timeit
from collections.abc import Callable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

import numpy as np

import drobas
from drobas import Solution, SolutionPath

Function = TypeVar("Function", bound=Callable[..., Any])
# Below this a gap is rounding, and its changes would be reported as regressions.
GAP_FLOOR = 1e-12


def unit(name: str) -> Callable[[Function], Function]:
    """The unit of a tracked value. To asv, a larger value is always worse."""

    def decorate(function: Function) -> Function:
        vars(function)["unit"] = name
        return function

    return decorate


def require(name: str) -> None:
    """In `setup`, this skips a benchmark on a commit that does not export the name yet.

    Such a name is used as `drobas.name`, so that the module can be imported on any commit.
    """
    if name not in drobas.__all__:
        raise NotImplementedError(name)


def largest_gap(found: Solution | SolutionPath) -> float:
    return max(float(np.max(found.gap / np.abs(found.value))), GAP_FLOOR)


def least_times(*calls: Callable[[], object], repeats: int = 5) -> list[float]:
    """Each call's best wall time. The calls take turns, so that noise meets them alike."""
    rounds = [[timeit.timeit(call, number=1) for call in calls] for _ in range(repeats)]
    return [min(readings) for readings in zip(*rounds, strict=True)]


def run_python(*arguments: object, environment: Mapping[str, str] | None = None) -> int:
    """Run a fresh interpreter to its end, and return its peak memory in bytes."""
    command = [sys.executable, *map(str, arguments)]
    options: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env={**os.environ, **(environment or {})}, **options) as child:
        assert child.stderr is not None
        messages = child.stderr.read().decode()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(messages)
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


class OneThread:
    """Timed by the processor's clock, which other work on the machine disturbs far less."""

    timer = time.process_time
    repeat = (3, 6, 3.0)
    warmup_time = 0.02


class WholeRun:
    """Timed one call at a time by the wall clock, each in a new scratch folder."""

    number, rounds, warmup_time = 1, 1, 0
    repeat = (1, 5, 20.0)

    def setup(self, *parameters: Any) -> None:
        self._scratch = TemporaryDirectory()
        self.folder = Path(self._scratch.name)

    def teardown(self, *parameters: Any) -> None:
        self._scratch.cleanup()
