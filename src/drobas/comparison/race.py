"""Running the heats in interleaved rounds, and scoring the answers into rows."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drobas.comparison.cases import GRID, Case
from drobas.comparison.checker import score
from drobas.comparison.contenders.base import Answer
from drobas.comparison.entrants import OURS, YARDSTICK
from drobas.comparison.lane import Lane
from drobas.comparison.plan import Heat, Plan
from drobas.comparison.privacy import anonymous
from drobas.comparison.rows import COMPILE, COMPILED, FIRST, PATH, RESOLVE, as_rows
from drobas.comparison.worker import TIME_OUT, Setback
from drobas.reporting.machine import describe_machine
from drobas.reporting.text import printable
from drobas.solution import INACCURATE, OPTIMAL

_TIMED_OUT_BEFORE = Setback(TIME_OUT, "Not run: it timed out at a looser tolerance.")


class Attempt(NamedTuple):
    lane: Lane
    stage: str
    outcome: Answer | Setback | float
    radius: float = math.nan
    tolerance: float = math.nan
    round: int = 0


def run_plan(
    plan: Plan, progress: Callable[[int, int], None] = lambda done, total: None
) -> pd.DataFrame:
    """One row for each attempt. One solver runs at a time, on one thread."""
    heats, machine = plan.heats, describe_machine() | {"Run": plan.description}
    lanes = {entrant.name: Lane(entrant) for heat in heats for entrant in heat.entrants}
    records: list[dict[str, Any]] = []
    progress(0, len(heats))
    with ExitStack() as cleanup:
        for lane in lanes.values():
            cleanup.callback(lane.worker.stop)
            lane.worker.launch()
        for lane in lanes.values():
            lane.retired = lane.worker.await_start()
        for done, heat in enumerate(heats, 1):
            attempts = list(_attempts(heat, [lanes[entrant.name] for entrant in heat.entrants]))
            records += _scored(heat.case, attempts)
            progress(done, len(heats))
    rows = as_rows(records)
    rows.attrs["machine"] = machine
    return rows


def _attempts(heat: Heat, lanes: list[Lane]) -> Iterator[Attempt]:
    ready = []
    for lane in lanes:
        entered = lane.enter(heat)
        yield Attempt(lane, COMPILE, entered)
        if not isinstance(entered, Setback):
            ready.append(lane)
            radius, tol = heat.case.radii[0], lane.entrant.usual_tolerance
            yield Attempt(lane, FIRST, lane.solve(radius, tol, repeat=False), radius, tol)
    history: dict[Lane, list[Attempt]] = defaultdict(list)
    for number in range(heat.rounds):
        # Each round starts with another backend, so that none always follows the same one.
        turn = number % max(len(ready), 1)
        for lane in ready[turn:] + ready[:turn]:
            for attempt in _round(heat, lane, number, history[lane]):
                history[lane].append(attempt)
                yield attempt


def _round(heat: Heat, lane: Lane, number: int, history: list[Attempt]) -> Iterator[Attempt]:
    entrant, radii = lane.entrant, heat.case.radii
    usual = entrant.usual_tolerance
    for tol in entrant.tolerances if heat.every_tolerance else [usual]:
        is_in_ratios = tol == usual and entrant.name in (*OURS, YARDSTICK)
        for radius in radii:
            earlier = [past for past in history if past.radius == radius and past.stage == RESOLVE]
            outcomes: list[Any] = [past.outcome for past in earlier if past.tolerance == tol]
            if any(isinstance(outcome, Setback) for outcome in outcomes):
                continue
            if not is_in_ratios and sum(past.seconds for past in outcomes) > heat.repeat_budget:
                continue
            is_hopeless = any(_timed_out(past) and past.tolerance > tol for past in earlier)
            if is_hopeless and outcomes:
                continue
            outcome = _TIMED_OUT_BEFORE if is_hopeless else lane.solve(radius, tol, repeat=True)
            yield Attempt(lane, RESOLVE, outcome, radius, tol, number)
    if entrant.name == "newton" and heat.case.suite == GRID:
        for radius, outcome in zip(radii, lane.solve_path(), strict=True):
            yield Attempt(lane, PATH, outcome, radius, usual, number)


def _timed_out(attempt: Attempt) -> bool:
    return isinstance(attempt.outcome, Setback) and attempt.outcome.status == TIME_OUT


def _scored(case: Case, attempts: list[Attempt]) -> list[dict[str, Any]]:
    records = [_record(case, attempt) for attempt in attempts]
    answered = [record for record in records if "x" in record]
    if answered:
        # Repeats mostly return the same x, which is scored once.
        points = np.array([[record["radius"], *record.pop("x")] for record in answered])
        distinct, which = np.unique(points, axis=0, return_inverse=True)
        with np.errstate(all="ignore"):  # An absurd x may overflow, and then is simply wrong.
            scores = score(case, distinct[:, 0], distinct[:, 1:])
        for record, at in zip(answered, which.ravel(), strict=True):
            record |= {name: column[at] for name, column in scores._asdict().items()}
            if math.isnan(record["error"]):
                record["error"] = math.inf
    return records


def _record(case: Case, attempt: Attempt) -> dict[str, Any]:
    entrant, outcome = attempt.lane.entrant, attempt.outcome
    record = {
        "suite": case.suite,
        "case": case.name,
        "samples": case.sample_count,
        "dimension": case.problem.dimension or 1,
        "radius": attempt.radius,
        "backend": printable(entrant.name),
        "tolerance": attempt.tolerance,
        "usual_tolerance": entrant.usual_tolerance,
        "stage": attempt.stage,
        "round": attempt.round,
        "time_limit": attempt.lane.heat.time_limit,
    }
    if isinstance(outcome, Setback):
        return record | outcome._asdict() | {"detail": anonymous(outcome.detail)}
    if isinstance(outcome, Answer):
        status = OPTIMAL if outcome.claims_optimal else INACCURATE
        return record | outcome._asdict() | {"status": status}
    return record | {"status": COMPILED, "seconds": outcome}
