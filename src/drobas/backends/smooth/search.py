"""The search: Newton steps on the smoothed risk, then whatever more the proof needs."""

import math
from typing import NamedTuple

import numpy as np

from drobas.arrays import DECISION, GAP, PASSES, SIZE, VALUE, Array
from drobas.backends.base import Batch, objective_size
from drobas.backends.smooth import checks
from drobas.backends.smooth.ball import Ball, Bend, Tilt
from drobas.backends.smooth.curvature import Curvature
from drobas.backends.smooth.cuts import Cut, Proof, cut_at
from drobas.backends.smooth.points import EPSILON, Cost, Point, shown
from drobas.backends.smooth.polytope import Polytope
from drobas.errors import InputError
from drobas.problems import Problem

_STEPS, _STEPS_PER_ENTRY, _MOST_IDLE_STEPS = 300, 30, 6
_MOST_TRIALS, _MOST_PLANES = 40, 60
# Each stage keeps this share of gamma's floor, down to that share of the first.
_FLOOR_KEPT, _LEAST_FLOOR = 0.1, 1e-60
# In the units of x: how far off the cuts that enclose the optimum are made.
_PROBE = 1e-3
_ENDLESS = 1e50
# A step that promises this share of the losses comes from a slope near its own rounding error.
_LEAST_PROMISE = 1e-27


class Visit(NamedTuple):
    point: Point
    tilt: Tilt
    cut: Cut


class Search:
    """Solves one sample set for one radius after another, each from where the last one ended."""

    def __init__(self, problem: Problem, batch: Batch, tol: float) -> None:
        assert problem._gradient_form is not None
        rows, feasible, _ = problem._gradient_form
        self.problem, self.batch, self.tol = problem, batch, tol
        self.cost = Cost(problem, batch)
        self.polytope = Polytope(rows, self.cost.lower, self.cost.upper)
        self.start = self._first_point(feasible)
        self.units = self.cost.plain_units(self.start.x)
        self.curvature = Curvature(np.zeros(feasible.size))
        # The law and the multipliers of the latest Newton step that was near enough to prove much.
        self.witness: tuple[Point, Array, Array] | None = None
        self.is_surveyed, self.first_scale = False, 0.0
        self.zero_size: float | None = None

    def solve(self, radius: float, row: Array) -> None:
        self.ball, self.proof = Ball(self.batch, radius), Proof(self.polytope)
        self._descend(self._begin())
        if not self.is_surveyed:
            checks.survey(self.cost, self.best.point, self.units)
            self.is_surveyed = True
        if not self._is_proven():
            self._enclose()
        if not self._is_proven():
            self._cut_planes()
        self._report(row)
        self.start, self.cost.passes = self.best.point, 0

    def _first_point(self, feasible: Array) -> Point:
        """The feasible point nearest to zero or, if its cost is infinite, the best of several."""
        cost, units = self.cost, self.cost.plain_units(feasible)
        if (point := cost.point(feasible, units)) is not None:
            return point
        low = np.where(np.isfinite(cost.lower), cost.lower, feasible - 1e3 * units)
        high = np.where(np.isfinite(cost.upper), cost.upper, feasible + 1e3 * units)
        scattered = np.random.default_rng(0).uniform(low, high, (8, low.size))
        for aim in ((low + high) / 2, feasible + units / 2, high, low, *scattered):
            end = self.problem.nearest_feasible(cost.clipped(aim))
            places = [feasible + share * (end - feasible) for share in (1, 0.5, *0.1 ** np.r_[1:9])]
            points = [cost.point(cost.clipped(x), cost.plain_units(x)) for x in places]
            if finite := [point for point in points if point is not None]:
                return min(finite, key=lambda point: point.losses.max())
        culprit = "cost" if cost.losses(feasible) is None else "gradient"
        raise InputError(
            f"The {culprit} is infinite or NaN at x = {shown(feasible)}, and no other x that was "
            "tried has a finite cost and gradient. Check the formula, or narrow the bounds to "
            "where both are finite for every sample."
        )

    def _begin(self) -> Visit:
        point = self.start
        typical = cut_at(point, self.ball.nominal.ravel() / len(self.ball.nominal))
        self.scale = typical.size or float(typical.steepness @ self.units) or 1.0
        self.floor = 0.1 * max(float(point.losses.std()), 0.1 * self.scale)
        self.first_scale, self.zero_size = max(self.first_scale, self.scale), None
        self.best = here = self._visit_of(point)
        self._measure(here.cut)
        if not self.is_surveyed:
            self.curvature = Curvature(self.scale / self.units**2)
        self._prove_by_witness()
        return here

    def _descend(self, here: Visit) -> None:
        least_floor, least_promise, idle = _LEAST_FLOOR * self.floor, math.inf, 0
        for _ in range(_STEPS + _STEPS_PER_ENTRY * self.units.size):
            point, tilt, cut = here
            bend = self.ball.bend(point, tilt, self.floor)
            step, multipliers = self._newton_step(point.x, cut.slope, bend)
            promise, enough = -float(cut.slope @ step), self.tol * self._size()
            if not math.isfinite(promise):
                return
            smoothing = tilt.risk - float(tilt.law @ point.losses)
            if max(promise, smoothing) <= max(enough, self._noise(cut)):
                self.witness = point, tilt.law + bend.roots @ step * bend.scales, multipliers
                self._prove_by_witness()
            if self._is_proven():
                return
            idle = 0 if abs(promise) < least_promise / 2 else idle + 1
            least_promise = min(least_promise, abs(promise))
            is_stuck = idle > _MOST_IDLE_STEPS or abs(promise) < _LEAST_PROMISE * self.scale
            is_too_smooth = smoothing > max(enough / 4, self._noise(cut) / 4)
            if (
                is_too_smooth
                and self.floor > least_floor
                and (is_stuck or promise < smoothing / 10)
            ):
                here, least_promise, idle = self._lower_floor(here, bend), math.inf, 0
                continue
            if is_stuck:
                return
            here = self._line_search(here, step)
            if here.tilt.smoothed < tilt.smoothed - self._noise(cut):
                idle = 0
            self._measure(here.cut)

    def _newton_step(self, x: Array, slope: Array, bend: Bend) -> tuple[Array, Array]:
        hessian = self.curvature.hessian + bend.hessian
        # Enough to give a linear cost a step, and to outweigh rounding in the matrix.
        damping = 1e-10 * self.scale / self.units**2 + 1e-14 * np.abs(hessian.diagonal())
        try:
            return self.polytope.best_step(x, slope, hessian + np.diag(damping), self.units)
        except np.linalg.LinAlgError:
            return np.full(x.size, math.nan), np.zeros(self.polytope.row_count)

    def _lower_floor(self, here: Visit, bend: Bend) -> Visit:
        """Go to where the minimum for a lower floor is predicted to be, if that is better."""
        x, slope = here.point.x, here.cut.slope + (1 - _FLOOR_KEPT) * bend.drift
        step, _ = self._newton_step(x, slope, bend)
        self.floor *= _FLOOR_KEPT
        here = self._visit_of(here.point)
        there = self._visit(self.polytope.moved(x, step), here)
        return there if there and there.tilt.smoothed < here.tilt.smoothed else here

    def _line_search(self, here: Visit, step: Array) -> Visit:
        """A point that meets the weak Wolfe conditions, up to rounding in the values."""
        x, value, slope = here.point.x, here.tilt.smoothed, min(float(here.cut.slope @ step), 0.0)
        noise, room = self._noise(here.cut), self.polytope.room(x, step)
        short, long, length = 0.0, math.inf, 1.0
        accepted, beyond = here, None
        for trial in range(_MOST_TRIALS):
            moved = self.polytope.moved(x, length * step)
            if (moved == accepted.point.x).all():
                break
            there = self._visit(moved, here)
            rise = there.tilt.smoothed - value if there else math.inf
            if there and rise <= 1e-4 * length * slope + noise:
                accepted, short = there, length
                if there.cut.slope @ step >= 0.7 * slope or length >= room or -slope <= noise:
                    break
            else:
                long, beyond = length, there or beyond
            if long == math.inf:
                length = min(4 * length, room)
            elif short:
                length = math.sqrt(short * long)
            elif there:
                parabola = -slope * length / (2 * (rise - slope * length))
                length *= min(max(parabola, 1e-3), 0.5)
            else:
                length *= 0.5 ** (trial + 1)
        # A step that failed at a kink still shows which way the cost bends.
        if other := beyond if accepted is here else accepted:
            self.curvature.update(
                here.point, other.point, other.tilt.law, here.cut.doubt, self.units
            )
        return accepted

    def _enclose(self) -> None:
        """A slope of mere rounding error proves little over wide bounds. Cuts from all around the
        best point show that the optimum is near it.
        """
        here = self.best
        law = self.ball.member_near(self.witness[1]) if self.witness else here.tilt.law
        for entry, unit in enumerate(self.units):
            for sign in (-1, 1):
                x = self.cost.moved(here.point.x, entry, sign * _PROBE * unit)
                # It may break a constraint, so it is no candidate for the best point.
                if (x != here.point.x).any() and (point := self.cost.point(x, self.units)):
                    own = self.ball.tilt(point.losses, self.floor).law
                    self.proof.cuts += [cut_at(point, law), cut_at(point, own)]
        self.proof.narrow(here.point.x, here.tilt.risk, _PROBE * self.units)
        self._prove_by_witness()

    def _cut_planes(self) -> None:
        """At a kink no one tangent is flat, but a mean of several can be."""
        gaps: list[float] = []
        while len(gaps) < _MOST_PLANES:
            lowest = self.proof.combine(self.best.point.x, self.best.tilt.risk)
            gaps.append(self.best.tilt.risk - self.proof.bound)
            is_slow = len(gaps) > _MOST_IDLE_STEPS and gaps[-1] > gaps[-_MOST_IDLE_STEPS] / 2
            if lowest is None or is_slow or self._is_proven():
                return
            self._visit(self.problem.nearest_feasible(lowest), self.best)

    def _visit(self, x: Array, origin: Visit) -> Visit | None:
        """Evaluate a feasible x. It is None where the cost is not finite."""
        if not np.isfinite(x).all() or (point := self.cost.point(x, self.units)) is None:
            return None
        checks.require_tangents_below(self.cost, origin.point, point, self.units)
        visit = self._visit_of(point)
        # Of two values that differ by rounding, the later has the smaller slope.
        if visit.tilt.risk <= self.best.tilt.risk + 4 * EPSILON * visit.cut.size:
            self.best = visit
            if np.abs(x).max() > _ENDLESS and np.isinf(self.cost.upper - self.cost.lower).any():
                raise InputError(
                    f"The cost has no minimum up to x = {shown(x)}. Give it finite bounds."
                )
        return visit

    def _visit_of(self, point: Point) -> Visit:
        tilt = self.ball.tilt(point.losses, self.floor)
        cut = cut_at(point, tilt.law)
        self.proof.cuts.append(cut)
        return Visit(point, tilt, cut)

    def _measure(self, cut: Cut) -> None:
        """Find the move of each entry of x that changes the losses by about their own size."""
        self.scale, plain = cut.size or self.scale, self.cost.plain_units(cut.x)
        bending = self.curvature.hessian.diagonal().clip(0)
        rates = cut.steepness / self.scale + np.sqrt(bending / self.scale)
        width = self.cost.upper - self.cost.lower
        units = np.maximum(np.where(rates > 1e-60, 1 / rates, plain), 1e-6 * np.abs(cut.x))
        self.units = np.where(width > 0, np.minimum(units, width), plain).clip(1e-100)

    def _prove_by_witness(self) -> None:
        if self.witness:
            point, law, multipliers = self.witness
            self.proof.cuts.append(cut_at(point, self.ball.member_near(law)))
            self.proof.raise_bound(self.proof.cuts[-1], multipliers)

    def _noise(self, cut: Cut) -> float:
        """The rounding error of a smoothed value."""
        terms = cut.size + float(cut.steepness @ np.abs(cut.x))
        return 16 * EPSILON * terms

    def _size(self) -> float:
        """What the tolerance is relative to."""
        point, tilt, cut = self.best
        size = objective_size(tilt.risk, point.losses, self.batch.weights.ravel())
        if abs(tilt.risk) > self._noise(cut):
            return size
        # A value of zero has no relative accuracy, so the losses near it set the size.
        if self.zero_size is None:
            self.zero_size = 0.01 * min(self.cost.size_near(point.x), self.first_scale)
        return max(size, self.zero_size)

    def _is_proven(self) -> bool:
        return self.best.tilt.risk - self.proof.bound <= self.tol * self._size()

    def _report(self, row: Array) -> None:
        point, tilt, _ = self.best
        gap, size = tilt.risk - self.proof.bound, self._size()
        row[VALUE], row[GAP], row[SIZE], row[PASSES] = tilt.risk, abs(gap), size, self.cost.passes
        row[DECISION:] = np.concatenate([point.x, tilt.gammas])
