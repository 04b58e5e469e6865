"""Working one chunk into its rows, as the bytes of a Parquet file."""

import json
import math
from collections.abc import Sequence
from threading import Event
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from drobas.arrays import DECISION, GAP, VALUE, Array
from drobas.models import Model
from drobas.problems import Problem
from drobas.study.chunks import Chunk
from drobas.study.solving import STATUSES, Answers, solve_curve
from drobas.study.streams import posteriors_for, scoring_data
from drobas.study.study import Study
from drobas.study.versions import library_versions

# Costs are worked out for about this many values at a time, which stay in the cache.
_SCORING_VALUES = 2**16


def decision_columns(study: Study) -> list[str]:
    dimension = next(iter(study.problems.values())).dimension
    return ["x"] if dimension is None else [f"x_{item + 1}" for item in range(dimension)]


def chunk_rows(study: Study, chunk: Chunk, stop: Event) -> bytes:
    """Rows run through the curves and their ε for the first seed, then for the next."""
    setting, seeds = study.settings[chunk.setting], chunk.seeds
    posteriors = posteriors_for(study, setting, seeds)
    answers = [solve_curve(study, setting, c, posteriors, seeds, stop) for c in study.curves]
    table = np.concatenate([part.table for part in answers], axis=1)
    means, variances = _score(
        study.problems[setting.problem], table[..., DECISION:], scoring_data(study, setting, seeds)
    )
    lengths = [curve.epsilons.size for curve in study.curves]
    shape = means.shape

    def column(values: Any) -> Any:
        return np.broadcast_to(values, shape).ravel()

    def labels(names: Sequence[str], choice: Any) -> Any:
        distinct = list(dict.fromkeys(names))
        codes = np.array([distinct.index(name) for name in names], dtype=np.int32)
        return pa.DictionaryArray.from_arrays(column(codes[choice]), distinct)

    curve_of_row = np.repeat(np.arange(len(lengths)), lengths)
    true_law = study.laws[setting.law].test
    columns = {
        **{key: labels([getattr(setting, key)], 0) for key in ("law", "model", "problem")},
        "n": column(setting.n),
        "m": column(setting.m),
        **{
            key: labels([curve.labels[key] for curve in study.curves], curve_of_row)
            for key in ("method", "samples", "backend")
        },
        "epsilon": column(np.concatenate([curve.epsilons for curve in study.curves])),
        "seed": column(np.array(seeds)[:, None]),
        "status": labels(STATUSES, np.hstack([part.status for part in answers])),
        **{
            name: column(table[..., DECISION + item])
            for item, name in enumerate(decision_columns(study))
        },
        "value": column(table[..., VALUE]),
        "gap": column(table[..., GAP]),
        "cost_mean": column(means),
        "cost_variance": column(variances),
        "epsilon_min": column([[posterior.epsilon_min] for posterior in posteriors]),
        "epsilon_star": column(_epsilon_stars(posteriors, true_law)[:, None]),
        "seconds": column(np.hstack([part.seconds for part in answers])),
        "error": labels(*_errors(answers)),
    }
    return _parquet(pa.table(columns, metadata={"versions": json.dumps(library_versions(study))}))


def _score(problem: Problem, decisions: Array, test: Array) -> tuple[Array, Array]:
    """The mean and variance of each decision's cost over its seed's test data."""
    x = decisions[:, :, None] if problem.dimension else decisions
    means, variances = np.empty((2, *decisions.shape[:2]))
    stride = max(1, _SCORING_VALUES // test[0].size)
    for case in range(0, len(x), cases := max(1, stride // x.shape[1])):
        for index in range(0, x.shape[1], stride):
            at = np.s_[case : case + cases, index : index + stride]
            costs = problem.cost(x[at], test[at[0], None])
            means[at], variances[at] = costs.mean(axis=-1), costs.var(axis=-1)
    return means, variances


@np.errstate(all="ignore")  # Densities overflow harmlessly far out in the tails.
def _epsilon_stars(posteriors: Sequence[Model], true_law: Any) -> Array:
    try:
        return np.array([posterior.epsilon_star(true_law) for posterior in posteriors])
    except (ValueError, RuntimeError):  # The model or SciPy cannot integrate over this law.
        return np.full(len(posteriors), math.nan)


def _errors(answers: Sequence[Answers]) -> tuple[list[str], Any]:
    """The messages, of which the first is empty, and each row's index into them."""
    messages, indices = [""], [np.zeros(part.status.shape, dtype=int) for part in answers]
    for part, index in zip(answers, indices, strict=True):
        for place, message in part.errors.items():
            index[place] = len(messages)
            messages.append(message)
    return messages, np.hstack(indices)


def _parquet(table: Any) -> bytes:
    # Measured numbers seldom repeat, so a dictionary of them would only cost time.
    repeating = [
        field.name
        for field in table.schema
        if field.type != pa.float64() or field.name.startswith("epsilon")
    ]
    sink = pa.BufferOutputStream()
    pq.write_table(
        table, sink, compression="zstd", use_dictionary=repeating, write_page_checksum=True
    )
    return bytes(sink.getvalue())
