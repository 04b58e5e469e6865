"""Running a plan: the solvers take turns, round after round, and only one runs at a time."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from itertools import product
from typing import Any

import pandas as pd

from drobas.comparison.instances import GRID
from drobas.comparison.plan import Experiment, Plan
from drobas.comparison.rows import COMPILE, FIRST, PATH, RESOLVE, Attempt, as_rows, scored
from drobas.comparison.solvers import OURS, SKIPPED, TIME_OUT, Outcome, Solver
from drobas.comparison.summary import CLARABEL
from drobas.comparison.worker import Worker
from drobas.reporting.machine import describe_machine

# Each lost process costs a time limit and a restart, so this many in a row end the attempts.
_MOST_LOSSES = 2
# A solver that watches the clock gets this much longer to notice, and so keeps its process.
_GRACE_SECONDS = 1.0
# A run that has taken this long in all is not timed again: noise and warming up no longer matter.
_LONG_SECONDS = 2.0
_TIMED_OUT_BEFORE = Outcome(TIME_OUT, detail="Not run: it timed out at a looser tolerance.")
_LOST_WARMING_UP = Outcome(SKIPPED, detail="It hung or crashed warming up, twice in a row.")
_LOST_SOLVING = Outcome(SKIPPED, detail="It hung or crashed on this case, twice in a row.")


def run_plan(
    plan: Plan, progress: Callable[[int, int], None] = lambda done, total: None
) -> pd.DataFrame:
    """One row for each attempt, with the hardware in `attrs["machine"]`."""
    experiments, machine = plan.experiments, describe_machine() | {"Run": plan.description}
    runners = {solver.name: _Runner(solver) for each in experiments for solver in each.solvers}
    records: list[dict[str, Any]] = []
    progress(0, len(experiments))
    with ExitStack() as cleanup:
        for runner in runners.values():
            cleanup.callback(runner.worker.stop)
            runner.worker.launch()
        for runner in runners.values():
            runner.out_of_run = runner.worker.await_start()
        for done, experiment in enumerate(experiments, 1):
            attempts = _run(experiment, [runners[solver.name] for solver in experiment.solvers])
            records += scored(experiment.case, [*attempts, *experiment.answers])
            progress(done, len(experiments))
    rows = as_rows(records)
    rows.attrs["machine"] = machine
    return rows


def _run(experiment: Experiment, runners: Sequence["_Runner"]) -> list[Attempt]:
    attempts: list[Attempt] = []
    ready = [runner for runner in runners if runner.begin(experiment, attempts)]
    for number in range(experiment.rounds):
        # Each round starts with another solver, so that none always follows the same one.
        for turn in range(number, number + len(ready)):
            ready[turn % len(ready)].run_round(number)
    return attempts


class _Runner:
    """Takes one solver through the experiments, and restarts its process when that is lost."""

    def __init__(self, solver: Solver) -> None:
        self.solver, self.worker = solver, Worker(solver)
        # Why the solver is out of the whole run, or of the present case, once it is.
        self.out_of_run: Outcome | None = None
        self._out_of_case: Outcome | None = None
        self._compile_losses = self._solve_losses = 0

    def begin(self, experiment: Experiment, attempts: list[Attempt]) -> bool:
        """Compile and solve once. Returns whether the solver takes part."""
        self.experiment, self._attempts = experiment, attempts
        self._solve_losses, self._out_of_case = 0, None
        name, case = self.solver.name, experiment.case
        left_out = None if self.out_of_run else experiment.left_out.get(name)
        if reason := self.solver.skip_reason(case) or left_out:
            compiled = Outcome(SKIPPED, detail=reason)
        else:
            compiled = self.out_of_run or self._prepare()
        self._record(COMPILE, compiled)
        if compiled.went_wrong:
            return False
        radius, tol = self.solver.radii_taken(case)[0], self.solver.usual_tolerance
        first = self._solve(radius, tol, repeat=False)
        self._record(FIRST, first, radius, tol)
        # The re-solves so far, by radius and tolerance.
        self._history: dict[tuple[float, float], list[Outcome]] = {}
        if first.seconds > _LONG_SECONDS:
            self._history[radius, tol] = [first]
            self._record(RESOLVE, first, radius, tol)
        return True

    def run_round(self, number: int) -> None:
        case, usual = self.experiment.case, self.solver.usual_tolerance
        is_usual_only = self.solver.name in self.experiment.usual_only
        tolerances = [usual] if is_usual_only else self.solver.tolerances
        for tol, radius in product(tolerances, self.solver.radii_taken(case)):
            if outcome := self._resolve(radius, tol):
                self._history.setdefault((radius, tol), []).append(outcome)
                self._record(RESOLVE, outcome, radius, tol, number)
        if self.solver.name == "newton" and case.suite == GRID:
            for radius, outcome in zip(case.radii, self._solve_path(), strict=True):
                self._record(PATH, outcome, radius, usual, number)

    def _resolve(self, radius: float, tol: float) -> Outcome | None:
        """One more timing of this run, or None if it needs no more."""
        earlier = self._history.get((radius, tol), [])
        if any(outcome.went_wrong for outcome in earlier):
            return None
        is_in_a_ratio = self.solver.name in (*OURS, CLARABEL)
        needs_every_round = is_in_a_ratio and tol == self.solver.usual_tolerance
        spent = sum(outcome.seconds for outcome in earlier)
        if spent > (_LONG_SECONDS if needs_every_round else self.experiment.repeat_budget):
            return None
        for (at, looser), outcomes in self._history.items():
            if at == radius and looser > tol and outcomes[-1].status == TIME_OUT:
                return None if earlier else _TIMED_OUT_BEFORE
        return self._solve(radius, tol, repeat=True)

    def _record(self, stage: str, outcome: Outcome, *asked: Any) -> None:
        solver, limit = self.solver, self.experiment.time_limit
        attempt = Attempt(solver.name, solver.usual_tolerance, limit, stage, outcome, *asked)
        self._attempts.append(attempt)

    def _solve(self, radius: float, tol: float, repeat: bool) -> Outcome:
        limit = self.experiment.time_limit
        outcome: Outcome = self._call(limit, "solve", radius, tol, repeat)
        if outcome.seconds > limit and self.worker.is_running:
            return Outcome(TIME_OUT, outcome.seconds)
        return outcome

    def _solve_path(self) -> list[Outcome]:
        count = len(self.experiment.case.radii)
        reply = self._call(count * self.experiment.time_limit, "solve_path")
        return reply if isinstance(reply, list) else [reply._replace(seconds=math.nan)] * count

    def _prepare(self) -> Outcome:
        if not self.worker.is_running:
            self.worker.launch()
            if failure := self.worker.await_start():
                return failure
        case, time_limit = self.experiment.case, self.experiment.time_limit
        limit = max(self.solver.compile_limit, time_limit)
        outcome: Outcome = self.worker.call(limit, "prepare", case, time_limit)
        self._compile_losses = 0 if self.worker.is_running else self._compile_losses + 1
        if self._compile_losses == _MOST_LOSSES:
            self.out_of_run = _LOST_WARMING_UP
        return outcome

    def _call(self, limit: float, method: str, *arguments: object) -> Any:
        if not (self._out_of_case or self.worker.is_running):
            compiled = self._prepare()
            self._out_of_case = compiled if compiled.went_wrong else None
        if self._out_of_case:
            return self._out_of_case
        reply = self.worker.call(limit + _GRACE_SECONDS, method, *arguments)
        self._solve_losses = 0 if self.worker.is_running else self._solve_losses + 1
        if self._solve_losses == _MOST_LOSSES:
            self._out_of_case = _LOST_SOLVING
        return reply
