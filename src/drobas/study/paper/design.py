"""The study that `drobas reproduce` runs: the shipped paper study, and variants beside it."""

import warnings

from drobas.backends import get_backend
from drobas.errors import DrobasWarning
from drobas.study.feasibility import require_feasible
from drobas.study.source import example_text, parse_document
from drobas.study.study import EXACT, Curve, Study, build_study


def paper_study(seeds: int | None, seed: int, backend: str) -> Study:
    """`backend` solves the paper's own grid. The variants are not its, and stay on "auto"."""
    if backend != "auto":
        get_backend(backend).require_available()
    document = parse_document(example_text("paper"))
    # Its own name, by which a restart tells it from a user's run of the same file.
    document.update(name="drobas reproduce", seeds=seeds or document["seeds"], seed=seed)
    (own,) = document["solve"]
    own["backend"] = backend
    document["solve"] += [
        {"method": "dro-bas", "samples": EXACT},
        {"method": ["dro-bas-pp", "bayes"], "samples": own["samples"]},
        {"method": "empirical", "epsilon": [0, *document["epsilon"]]},
    ]
    study = build_study(document)
    with warnings.catch_warnings():
        # The report says this beside the figure.
        warnings.filterwarnings("ignore", ".* no moment generating function", DrobasWarning)
        require_feasible(study)
    return study


def papers_own(study: Study) -> list[Curve]:
    return [curve for curve in study.curves if curve.path == study.curves[0].path]
