"""A new process up to its first answer, with an empty kernel cache and with a full one."""

from .measuring import WholeRun, run_python

_FIRST_CALLS = {
    "worst_case": "worst_case([1, 2, 4], 0.1)",
    "newton": "solve_samples(Newsvendor(3, 8), [1, 2, 4], 0.1)",
    "golden": "solve_samples(Newsvendor(3, 8), [1, 2, 4], 0.1, backend='golden')",
    "exact": "solve(Newsvendor(3, 8), NormalGamma(25, 21, 11, 1100), 0.1)",
    "sampled portfolio": "solve_samples(Portfolio(2), [[1, 2], [2, 1], [0, 3]], 0.1)",
    "Gaussian portfolio": (
        "solve(Portfolio(2), NormalInverseWishart().update([[1, 2], [2, 1], [0, 4]]), 3)"
    ),
}


def _script(kernel: str) -> str:
    names = "Newsvendor, NormalGamma, NormalInverseWishart, Portfolio"
    return f"from drobas import {names}, solve, solve_samples, worst_case; {_FIRST_CALLS[kernel]}"


class ColdCompile(WholeRun):
    param_names = ("kernel",)
    params = (tuple(_FIRST_CALLS),)
    small = (("kernel", "worst_case"),)

    def time_first_answer(self, kernel: str) -> None:
        run_python("-c", _script(kernel), environment={"NUMBA_CACHE_DIR": str(self.folder)})


class CachedStart(WholeRun):
    param_names = ("kernel",)
    params = (tuple(_FIRST_CALLS),)
    small = (("kernel", "newton"),)

    def setup(self, kernel: str) -> None:
        super().setup()
        run_python("-c", _script(kernel))

    def time_first_answer(self, kernel: str) -> None:
        run_python("-c", _script(kernel))
