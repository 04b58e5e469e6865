"""The outer iteration that the sampled and the Gaussian problems share.

Each gamma carries the barrier -weight × ln gamma, which makes the risk smooth in the losses even
where the true gamma is zero, and costs a gap of `weight`. The weight falls as x converges.
"""

import math
from collections.abc import Callable
from typing import Any

from drobas.arrays import Array
from drobas.kernels.interrupt import Watch, interrupted
from drobas.kernels.jit import allocating, inlined
from drobas.kernels.vector.active_set import minimise_model, new_scratch, regularise
from drobas.kernels.vector.pieces import Model, linear_change

_MAX_STEPS = 400
# Tries at the certificate once the weight is at its least; more would only stir rounding noise.
_MAX_FINAL_STEPS = 12
# A portfolio's gains and losses can cancel to zero. Its tolerance is then relative to this part
# of the calmest risky asset's typical return.
SIZE_SHARE = 1e-2


@inlined
def _place(model: Model, x: Array, move: Array, length: float, point: Array) -> None:
    for j in range(x.size):
        point[j] = min(max(x[j] + length * move[j], model.knots[j, 0]), model.knots[j, -1])


def minimiser(settle: Any, linearise: Any, lower_bound: Any) -> Callable[..., float]:
    """Compile the iteration around one kind of problem, held in a `state`.

    settle(state, x, radius, weight) fits the gammas at x; it returns the objective with the
    barrier, and an upper bound on it without. linearise(state, x, weight, model) fills the model
    at the last x settled and returns the largest part of the radius that a barrier takes up.
    lower_bound(state, move, radius, model) proves a bound from the law that the move predicts;
    it spoils the model.
    """

    @allocating
    def minimise(
        state: Any,
        model: Model,
        best_x: Array,
        radius: float,
        bound: float,
        least_size: float,
        tol: float,
        watch: Watch,
    ) -> float:
        """Improve `best_x` in place, and return a lower bound at least as good as `bound`."""
        scratch = new_scratch(best_x.size, watch)
        x, trial, move = best_x.copy(), best_x.copy(), best_x.copy()
        weight = 1e-2 * max(abs(bound), least_size, 1e-290)
        merit, best = settle(state, x, radius, weight)
        if best - bound > 100.0 * weight:
            weight = 1e-2 * (best - bound)
            merit = settle(state, x, radius, weight)[0]
        shrink, final_steps, steps_at_weight = 0.1, 0, 0
        for _ in range(_MAX_STEPS):
            size = max(abs(best), least_size)
            if not best - bound > tol * size or interrupted(watch, model.hessian.size):
                break
            least_weight = 0.25 * tol * size
            barrier_share = linearise(state, x, weight, model) / radius
            regularise(model, size)
            minimise_model(model, x, 0.0, move, scratch)
            if interrupted(watch, 0):
                break
            decrease = -linear_change(model, x, move)
            steps_at_weight += 1
            is_centred = decrease < 0.5 * weight
            if is_centred and weight > 1.5 * least_weight:
                # Cut harder after an easy stage, and hardest where the barrier hardly matters.
                shrink = min(max(shrink ** math.sqrt(3.0 / steps_at_weight), 1e-3), 0.4)
                lighter = max(weight * min(shrink, 30.0 * barrier_share**3), least_weight)
                # The tangent of the path of minimisers. A Newton step taken after the change
                # would overshoot it by the ratio of the weights.
                minimise_model(model, x, weight - lighter, trial, scratch)
                if barrier_share > 0.01:  # Later stages may founder, so bank what is provable.
                    bound = max(bound, lower_bound(state, move, radius, model))
                move, trial = trial, move
                weight, steps_at_weight, decrease = lighter, 0, 0.0
                merit = settle(state, x, radius, weight)[0]
            elif is_centred:
                bound = max(bound, lower_bound(state, move, radius, model))
                final_steps += 1
                if not best - bound > tol * size or final_steps == _MAX_FINAL_STEPS:
                    break

            length, noise = 1.0, 1e-14 * max(size, abs(merit))
            while True:
                if interrupted(watch, 0):
                    return bound
                _place(model, x, move, length, trial)
                trial_merit, upper = settle(state, trial, radius, weight)
                excess = trial_merit - merit
                if length == 0.0 or excess <= noise - 1e-4 * length * decrease:
                    break
                parabola = 0.5 * length * decrease / (excess + length * decrease)
                length *= min(parabola, 0.5) if parabola > 0.2 else 0.2
                if length < (1e-22 if steps_at_weight else 0.1):
                    length = 0.0
            x, trial, merit = trial, x, trial_merit
            if upper < best:
                best = upper
                _place(model, x, move, 0.0, best_x)
            if (length == 0.0 and steps_at_weight) or math.isnan(merit):
                break
        return bound

    return minimise
