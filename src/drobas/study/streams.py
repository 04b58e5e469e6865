"""A study's random numbers.

A stream is addressed by what it is for and by a seed's number. So a row does not depend on the
chunks, on who works them, on the number of seeds or on the rest of the grid.
"""

import hashlib
import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from drobas.arrays import Array
from drobas.models import Model
from drobas.study.study import Curve, Setting, Study

# A call of a SciPy law costs as much as thousands of values, so neighbouring seeds share one.
_VALUES_PER_CALL = 2048


def training_data(study: Study, setting: Setting, seeds: range) -> Array:
    return _data(study, setting.law, "training", setting.n, seeds)


def scoring_data(study: Study, setting: Setting, seeds: range) -> Array:
    return _data(study, setting.law, "test", setting.m, seeds)


def posteriors_for(study: Study, setting: Setting, seeds: range) -> list[Model]:
    prior = study.models[setting.model]
    return [prior.update(data) for data in training_data(study, setting, seeds)]


def model_samples(
    study: Study, setting: Setting, curve: Curve, posteriors: Sequence[Model], seeds: range
) -> Array:
    """Shape (seeds, K, M). Curves that differ only in backend get the same samples."""
    assert curve.shape is not None
    streams = _streams([study.seed, setting.law, "samples", *curve.shape], seeds)
    pairs = zip(posteriors, streams, strict=True)
    return np.array([curve.method.draw(posterior, rng, *curve.shape) for posterior, rng in pairs])


def _data(study: Study, label: str, role: str, size: int, seeds: range) -> Array:
    law = study.laws[label]
    per_call = max(1, _VALUES_PER_CALL // size)
    calls = range(seeds[0] // per_call, seeds[-1] // per_call + 1)
    draws = [
        getattr(law, role).rvs(size=per_call * size, random_state=rng)
        for rng in _streams([study.seed, label, role, size], calls)
    ]
    shape = (-1, size) if law.dimension is None else (-1, size, law.dimension)
    first = seeds[0] % per_call
    return np.array(draws, dtype=float).reshape(shape)[first : first + len(seeds)]


def _streams(purpose: list[Any], indices: range) -> Iterator[np.random.Generator]:
    """One generator, moved to the start of each index's stream: far cheaper than a new one."""
    digest = hashlib.sha256(json.dumps(purpose).encode()).digest()
    source = np.random.Philox(key=int.from_bytes(digest[:16], "little"))
    rng, start = np.random.Generator(source), source.state
    for index in indices:
        start["state"]["counter"][-1] = index
        source.state = start
        yield rng
