"""What a contender is asked, and what it answers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from statistics import median
from time import perf_counter
from typing import Any, NamedTuple, TypeVar

from drobas.comparison.cases import Case

Result = TypeVar("Result")
# A call of microseconds is repeated for this long, as one reading of it is mostly noise.
_WINDOW = 0.001


class Answer(NamedTuple):
    x: Any
    claims_optimal: bool
    seconds: float
    solver_seconds: float = math.nan
    passes: float = math.nan
    # The backend that found x, if the one asked may hand over.
    answered_by: str = ""


class Contender(ABC):
    case: Case
    time_limit: float

    def prepare(self, case: Case, time_limit: float) -> float:
        """Turn to a new case, and return the seconds spent compiling for it."""
        self.case, self.time_limit = case, time_limit
        start = perf_counter()
        self.compile()
        return perf_counter() - start

    @abstractmethod
    def compile(self) -> None:
        """Do whatever is done once for problems of this shape."""

    @abstractmethod
    def solve(self, radius: float, tol: float, repeat: bool) -> Answer:
        """Solve one instance. With `repeat`, the time may be the median of several calls."""


def timed(call: Callable[[], Result], repeat: bool) -> tuple[Result, float]:
    """The result of `call` and its wall time."""
    readings, end = [], perf_counter() + _WINDOW * repeat
    while True:
        start = perf_counter()
        result = call()
        stop = perf_counter()
        readings.append(stop - start)
        if stop >= end:
            return result, median(readings)
