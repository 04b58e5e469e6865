"""Distributionally robust optimisation with Bayesian ambiguity sets.

The names in `__all__` are the public interface; the modules behind them may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from drobas._version import __version__
from drobas.errors import (
    BackendUnavailableError,
    DrobasError,
    DrobasWarning,
    InputError,
    SolverError,
)

if TYPE_CHECKING:
    from drobas.api import (
        register_backend,
        solve,
        solve_epsilons,
        solve_many,
        solve_path,
        solve_samples,
        worst_case,
    )
    from drobas.comparison import compare
    from drobas.decisions.backtest import backtest
    from drobas.decisions.order import order
    from drobas.decisions.portfolio import backtest_portfolio, portfolio
    from drobas.laws import solve_law
    from drobas.models import (
        ExponentialGamma,
        Model,
        NormalGamma,
        NormalInverseWishart,
        NormalKnownVariance,
        NormalRegression,
        PoissonGamma,
    )
    from drobas.problems import ConvexCost, CvxpyCost, Newsvendor, Portfolio, Problem
    from drobas.reporting.plots import plot_epsilon_path, plot_worst_case
    from drobas.solution import Solution, SolutionPath, WorstCase
    from drobas.study.runner import run_study

# Imported on first use, so that a command pays only for the libraries it needs.
_HOMES = {
    "drobas.api": (
        "register_backend",
        "solve",
        "solve_epsilons",
        "solve_many",
        "solve_path",
        "solve_samples",
        "worst_case",
    ),
    "drobas.laws": ("solve_law",),
    "drobas.models": (
        "ExponentialGamma",
        "Model",
        "NormalGamma",
        "NormalInverseWishart",
        "NormalKnownVariance",
        "NormalRegression",
        "PoissonGamma",
    ),
    "drobas.problems": ("ConvexCost", "CvxpyCost", "Newsvendor", "Portfolio", "Problem"),
    "drobas.reporting.plots": ("plot_epsilon_path", "plot_worst_case"),
    "drobas.solution": ("Solution", "SolutionPath", "WorstCase"),
    "drobas.decisions.backtest": ("backtest",),
    "drobas.comparison": ("compare",),
    "drobas.study.runner": ("run_study",),
    "drobas.decisions.order": ("order",),
    "drobas.decisions.portfolio": ("backtest_portfolio", "portfolio"),
}

__all__ = [
    "BackendUnavailableError",
    "ConvexCost",
    "CvxpyCost",
    "DrobasError",
    "DrobasWarning",
    "ExponentialGamma",
    "InputError",
    "Model",
    "Newsvendor",
    "NormalGamma",
    "NormalInverseWishart",
    "NormalKnownVariance",
    "NormalRegression",
    "PoissonGamma",
    "Portfolio",
    "Problem",
    "Solution",
    "SolutionPath",
    "SolverError",
    "WorstCase",
    "__version__",
    "backtest",
    "backtest_portfolio",
    "compare",
    "order",
    "plot_epsilon_path",
    "plot_worst_case",
    "portfolio",
    "register_backend",
    "run_study",
    "solve",
    "solve_epsilons",
    "solve_law",
    "solve_many",
    "solve_path",
    "solve_samples",
    "worst_case",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(module), name)
            return globals()[name]
    raise AttributeError(f"module 'drobas' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
