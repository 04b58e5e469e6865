import numpy as np
import pytest

from drobas import NormalGamma, solve
from drobas.methods import METHODS
from drobas.route import pose, solve_posed
from tests.reference import PAPER, A


@pytest.mark.filterwarnings("ignore:.*moment generating function")
@pytest.mark.parametrize("samples", ["auto", 16])
@pytest.mark.parametrize("name", METHODS)
def test_a_batch_is_its_single_solves_and_skips_empty_sets(name, samples):
    method, epsilons = METHODS[name], np.array([0.01, 0.08, 0.5])
    posteriors = [NormalGamma(20, kappa, 1, 1).update(A) for kappa in (1, 30, 0.1)]
    generators = map(np.random.default_rng, range(3))
    batch = pose(PAPER, posteriors, epsilons, method, samples, generators, "auto")
    answers = solve_posed(PAPER, batch, "auto", 1e-9, threads=2)
    empty = [[True, True, False], [True, False, False], [True, True, False]]
    assert answers.is_empty.tolist() == (empty if name == "dro-bas" else [[False] * 3] * 3)
    assert np.isnan(answers.x[answers.is_empty]).all()
    assert np.array_equal(answers.certified, ~answers.is_empty)
    for case, column in np.argwhere(~answers.is_empty).tolist():
        options = {"method": name, "samples": samples, "seed": case}
        alone = solve(PAPER, posteriors[case], epsilons[column], **options)
        assert answers.value[case, column] == pytest.approx(alone.value, rel=2e-9)
