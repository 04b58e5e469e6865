"""One entrant's way through the cases, and what happens when its process is lost."""

import math
from typing import Any

from drobas.comparison.contenders.base import Answer
from drobas.comparison.entrants import Entrant
from drobas.comparison.plan import Heat
from drobas.comparison.worker import SKIPPED, TIME_OUT, Setback, Worker

# Each loss costs a time limit and a restart, so this many in a row end the attempts.
_MOST_LOSSES = 2
# A solver that watches the clock gets this much longer to notice, and so keeps its process.
_GRACE_SECONDS = 1.0


class Lane:
    def __init__(self, entrant: Entrant) -> None:
        self.entrant, self.worker = entrant, Worker(entrant.make)
        # Set once the entrant is out of the whole run, or of the present case.
        self.retired: Setback | None = None
        self._out_of_case: Setback | None = None
        self._compile_losses = self._solve_losses = 0

    def enter(self, heat: Heat) -> float | Setback:
        """The seconds it took to compile for the case, or why it takes no part."""
        self.heat, self._solve_losses, self._out_of_case = heat, 0, None
        if objection := self.entrant.objection(heat.case):
            return Setback(SKIPPED, objection)
        return self.retired or self._prepare()

    def solve(self, radius: float, tol: float, repeat: bool) -> Answer | Setback:
        reply: Answer | Setback = self._call(self.heat.time_limit, "solve", radius, tol, repeat)
        if reply.seconds > self.heat.time_limit and self.worker.is_running:
            return Setback(TIME_OUT, "", reply.seconds)
        return reply

    def solve_path(self) -> list[Answer | Setback]:
        count = len(self.heat.case.radii)
        reply = self._call(count * self.heat.time_limit, "solve_path")
        return reply if isinstance(reply, list) else [reply._replace(seconds=math.nan)] * count

    def _prepare(self) -> float | Setback:
        if not self.worker.is_running:
            self.worker.launch()
            if setback := self.worker.await_start():
                return setback
        heat, limit = self.heat, max(self.entrant.compile_limit, self.heat.time_limit)
        reply: float | Setback = self.worker.call(limit, "prepare", heat.case, heat.time_limit)
        self._compile_losses = 0 if self.worker.is_running else self._compile_losses + 1
        if self._compile_losses == _MOST_LOSSES:
            self.retired = Setback(SKIPPED, "It hung or crashed warming up, twice in a row.")
        return reply

    def _call(self, limit: float, method: str, *arguments: Any) -> Any:
        if not (self._out_of_case or self.worker.is_running):
            prepared = self._prepare()
            self._out_of_case = prepared if isinstance(prepared, Setback) else None
        if self._out_of_case:
            return self._out_of_case
        reply = self.worker.call(limit + _GRACE_SECONDS, method, *arguments)
        self._solve_losses = 0 if self.worker.is_running else self._solve_losses + 1
        if self._solve_losses == _MOST_LOSSES:
            self._out_of_case = Setback(SKIPPED, "It hung or crashed on this case, twice in a row.")
        return reply
