"""Valid instances at the edges, where solvers lose accuracy or give up."""

import math

import numpy as np

from drobas.arrays import Array
from drobas.comparison.cases import HARD, PAPER_PROBLEM, Case
from drobas.inputs import generator
from drobas.problems import Newsvendor

_SIDE = 6


def hard_cases(seed: int = 0) -> list[Case]:
    rng = generator(seed)
    demand = rng.normal(25, 10, _SIDE**2)
    rows = demand.reshape(_SIDE, _SIDE)
    some_weights = rng.uniform(size=demand.size) * (np.arange(demand.size) % 3 > 0)
    unbounded = Newsvendor(3, 8, -math.inf, math.inf)

    def case(
        name: str,
        radius: float = 0.5,
        samples: Array = demand,
        problem: Newsvendor = PAPER_PROBLEM,
        weights: Array | None = None,
        shared_gamma: bool = False,
    ) -> Case:
        return Case(HARD, name, problem, samples, (radius,), weights, shared_gamma)

    return [
        case("r = 0", 0.0),
        case("r = 1e-12", 1e-12),
        case("r = 1e-6", 1e-6),
        case("r = 1e3", 1e3),
        case("γ = 0", math.log(demand.size)),
        case("r just short of γ = 0", math.log(demand.size) - 1e-6, problem=Newsvendor(3, 8, 0, 5)),
        case("tied samples", 1.0, np.round(demand, -1)),
        case("constant samples", samples=np.full(demand.size, 25.0)),
        case("one sample", samples=np.array([25.0])),
        case("zero weights", weights=some_weights),
        case("x at a bound", problem=Newsvendor(3, 8, 0, 20)),
        case("infinite bounds", problem=unbounded),
        case("lower = upper", problem=Newsvendor(3, 8, 30, 30)),
        case("h = 0", problem=Newsvendor(0, 8)),
        case("b = 0", problem=Newsvendor(3, 0, 15, 50)),
        case("b/h = 1e6", problem=Newsvendor(1, 1e6)),
        case("scaled by 1e-9", samples=1e-9 * demand, problem=unbounded),
        case("scaled by 1e9", samples=1e9 * demand, problem=unbounded),
        case("shifted by 1e6", samples=1e6 + demand, problem=unbounded),
        case("an outlier of 1e9", 0.01, np.append(demand[1:], 1e9), unbounded),
        case("BDRO, r = 1e-12", 1e-12, rows),
        case("BDRO, γ = 0", 3.0, rows),
        case("BDRO, tied samples", 1.0, np.round(rows, -1)),
        case("one γ for all rows", samples=rows, shared_gamma=True),
    ]
