import numpy as np
import pytest

import drobas
from drobas import InputError
from drobas.comparison import cases
from drobas.comparison.entrants import choose_entrants
from drobas.comparison.plan import make_plan
from drobas.study.source import example_text, parse_document


def test_the_grid_is_that_of_the_paper_study():
    paper = parse_document(example_text("paper"))
    assert list(cases.PAPER_EPSILONS) == paper["epsilon"]
    assert list(cases.PAPER_SIZES) == paper["solve"][0]["samples"]
    assert drobas.Newsvendor(**paper["problem"]["newsvendor"]) == cases.PAPER_PROBLEM
    assert cases.grid_case("dro-bas", 25).radii[0] == pytest.approx(0.05 - 0.0468808657, abs=1e-10)
    assert cases.grid_case("bdro", 900).samples.shape == (30, 30)


def test_the_full_plan():
    drobas.register_backend("mine", lambda *arguments, **options: 0)
    heats = make_plan(choose_entrants(None), returns=np.eye(3)).heats
    grid = [heat for heat in heats if heat.case.suite == "grid"]
    assert sum(len(heat.case.radii) for heat in grid) == 126
    names = {"newton", "golden", "clarabel", "ecos", "scs", "mosek", "nested-scipy", "mine"}
    assert all({entrant.name for entrant in heat.entrants} == names for heat in grid)
    assert {(heat.case.name, heat.case.samples.shape) for heat in heats} >= {
        ("multi-item newsvendor", (900, 5)),
        ("sampled portfolio", (1363, 28)),
        ("sampled portfolio", (1363, 200)),
        ("Gaussian portfolio", (1363, 200)),
        ("sampled portfolio, your returns", (3, 3)),
    }


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"backends": ["clarabell"]}, "Did you mean 'clarabel'"),
        ({"backends": []}, "list of names"),
        ({"seed": -1}, "seed must be"),
        ({"returns": "no such file.csv"}, "Cannot read"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(InputError, match=message):
        drobas.compare(**options)


def test_returns_too_large_for_the_peers():
    with pytest.raises(InputError, match="past the limit"):
        make_plan(choose_entrants(None), quick=True, returns=np.zeros((1001, 1000)))
