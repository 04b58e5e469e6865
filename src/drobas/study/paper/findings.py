"""What a finished run of the paper's study shows."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from drobas.arrays import Array
from drobas.study.folder import Folder
from drobas.study.paper.design import papers_own
from drobas.study.paper.dominance import (
    RESAMPLES,
    Comparison,
    Estimate,
    Points,
    compare_curves,
    estimate,
    resampled_points,
)
from drobas.study.paper.timing import time_single_solves
from drobas.study.study import EXACT, OBSERVED, Study
from drobas.study.summary import cells_of


class Pairing(NamedTuple):
    """A DRO-BAS curve against a rival, under one law."""

    law: str
    samples: str
    rival: str
    rival_samples: str


class Findings(NamedTuple):
    study: Study
    summary: pd.DataFrame
    # These three are for the first law, the only one for which the paper gives them.
    epsilon_min: float
    epsilon_star_mean: Estimate
    epsilon_star_deviation: Estimate
    comparisons: dict[Pairing, Comparison]
    times: pd.DataFrame


def examine(folder: Folder, summary: pd.DataFrame) -> Findings:
    study = folder.study
    # Before the bootstrap, whose matrix products leave threads spinning.
    times = time_single_solves(study)
    rng = np.random.default_rng(study.seed)
    comparisons: dict[Pairing, Comparison] = {}
    for index, setting in enumerate(study.settings):
        means, variances = (_column(folder, index, name) for name in ("cost_mean", "cost_variance"))
        comparisons |= _comparisons(study, setting.law, resampled_points(means, variances, rng))
    smallest, stars = (
        _column(folder, 0, name, 1)[:, 0] for name in ("epsilon_min", "epsilon_star")
    )
    moments = [(stars.mean(), stars.std(ddof=1))]
    for _ in range(RESAMPLES):
        resample = rng.choice(stars, stars.size)
        moments.append((resample.mean(), resample.std(ddof=1)))
    mean, deviation = map(estimate, np.transpose(moments))
    return Findings(study, summary, float(smallest.mean()), mean, deviation, comparisons, times)


def _column(folder: Folder, setting: int, name: str, cells: int | None = None) -> Array:
    """Shape (seeds, cells)."""
    parts = [folder.read(chunk, [name])[name][:, :cells].copy() for chunk in folder.chunks(setting)]
    return np.concatenate(parts)


def _comparisons(study: Study, law: str, points: Points) -> dict[Pairing, Comparison]:
    cells = cells_of(study).groupby(["method", "samples"]).indices
    counts = dict.fromkeys(curve.samples for curve in papers_own(study))
    pairings = [
        *(Pairing(law, count, "bdro", count) for count in counts),
        *(
            Pairing(law, EXACT, rival, count)
            for rival in ("dro-bas", "bdro", "dro-bas-pp", "bayes")
            for count in counts
        ),
        Pairing(law, EXACT, "empirical", OBSERVED),
    ]
    return {
        pairing: compare_curves(
            points.take(cells["dro-bas", pairing.samples]),
            points.take(cells[pairing.rival, pairing.rival_samples]),
        )
        for pairing in pairings
    }
