"""Cutting a study into the pieces that are worked and saved as a whole."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from drobas.study.study import Study

# Work is counted in sample values visited at one ε. This much takes some tenths of a second.
_WORK_PER_CHUNK = 20_000_000
_WORK_PER_ROW = 200
_DRAWING_WORK = 4
_OUTSIDE_SOLVER_SLOWDOWN = 1000
# So that a small study also spreads over the cores.
_LEAST_CHUNKS = 16


class Chunk(NamedTuple):
    """All curves of one setting, for a run of seeds."""

    setting: int
    seeds: range


def default_chunk_size(study: Study) -> int:
    """It depends on the study alone, and also bounds a chunk's memory."""
    work = 0
    for setting in study.settings:
        width = study.laws[setting.law].dimension or 1
        values = _DRAWING_WORK * (setting.n + setting.m)
        for curve in study.curves:
            solving = curve.sample_count(setting.n) + _WORK_PER_ROW
            solving *= 1 if curve.is_compiled else _OUTSIDE_SOLVER_SLOWDOWN
            values += (curve.epsilons.size + _DRAWING_WORK) * (solving + setting.m)
        work = max(work, values * width**2)
    spread = math.ceil(study.seeds / math.ceil(_LEAST_CHUNKS / len(study.settings)))
    return max(1, min(_WORK_PER_CHUNK // work, spread))


def chunks_of(study: Study, setting: int, size: int) -> Iterator[Chunk]:
    for first in range(0, study.seeds, size):
        yield Chunk(setting, range(first, min(first + size, study.seeds)))
