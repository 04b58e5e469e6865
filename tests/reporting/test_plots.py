import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

from drobas import (
    ExponentialGamma,
    InputError,
    Newsvendor,
    NormalGamma,
    NormalInverseWishart,
    PoissonGamma,
    Portfolio,
    plot_epsilon_path,
    plot_worst_case,
    solve,
)
from tests.reference import A

PROBLEM = Newsvendor(3, 8)


@pytest.mark.parametrize(
    ("prior", "epsilon"),
    [(NormalGamma(), 0.5), (NormalGamma(), 300), (ExponentialGamma(), 0.1), (PoissonGamma(), 0.5)],
)
def test_the_drawn_worst_case_attains_the_value(prior, epsilon):
    posterior, ax = prior.update(A), Figure().subplots()
    assert plot_worst_case(PROBLEM, posterior, epsilon, ax=ax) is ax
    solution = solve(PROBLEM, posterior, epsilon)
    nominal, worst, order = ax.lines
    demands, law = worst.get_data()
    masses = law * np.gradient(demands)
    assert masses @ PROBLEM.cost(solution.x, demands) == pytest.approx(solution.value, rel=0.05)
    mean = np.average(demands, weights=nominal.get_ydata())
    assert mean == pytest.approx(posterior.nominal.mean(), rel=0.02)
    assert order.get_xdata()[0] == solution.x


def test_a_constant_history_is_one_point():
    ax = plot_worst_case(PROBLEM, NormalGamma().update([4, 4]), 1)
    assert ax.lines[1].get_xydata().tolist() == [[4, 1]]
    pyplot.close(ax.figure)


def test_the_path_shows_decision_and_cost():
    posterior, ax = NormalGamma().update(A), Figure().subplots()
    assert plot_epsilon_path(PROBLEM, posterior, [2, 0.5], ax=ax) is ax
    solutions = [solve(PROBLEM, posterior, epsilon) for epsilon in (0.5, 2)]
    assert ax.lines[0].get_ydata() == pytest.approx([s.x for s in solutions])
    assert ax.figure.axes[1].lines[0].get_ydata() == pytest.approx([s.value for s in solutions])


def test_asset_names_stay_text():
    posterior = NormalInverseWishart().update(np.reshape(A, (5, 2)))
    ax = plot_epsilon_path(Portfolio([r"$\bad$", "b"]), posterior, ax=Figure().subplots())
    ax.figure.draw_without_rendering()
    assert ax.lines[0].get_label() == r"\$\bad\$"
    assert ax.lines[0].get_xdata()[0] == posterior.epsilon_min
    with pytest.raises(InputError, match="single-item"):
        plot_worst_case(Portfolio(2), posterior, 9)
