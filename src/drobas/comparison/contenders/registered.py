"""A user's backend, timed without the certificate that drobas adds to its answers."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from drobas.comparison.contenders.base import Answer, Contender, timed

_WARM_UP_SAMPLES = 5
_WARM_UP_RADIUS, _WARM_UP_TOL = 0.1, 1e-4


class Registered(Contender):
    def __init__(self, decide: Callable[..., object]) -> None:
        self.decide = decide

    def compile(self) -> None:
        """A call on a few samples, so that imports and compilation are not timed as solving."""
        small = replace(self.case, samples=self.case.rows[:, :_WARM_UP_SAMPLES], weights=None)
        with suppress(Exception):  # The instances themselves will show whether it works.
            self.decide(small.problem, small.batch(_WARM_UP_RADIUS), _WARM_UP_TOL)

    def solve(self, radius: float, tol: float, repeat: bool) -> Answer:
        call = partial(self.decide, self.case.problem, self.case.batch(radius), tol)
        x, seconds = timed(call, repeat)
        return Answer(x, True, seconds)
