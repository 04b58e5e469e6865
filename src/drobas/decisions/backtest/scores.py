"""The rows of a backtest: per method, per item and per decision."""

from typing import Any

import numpy as np
import pandas as pd

from drobas.arrays import Array
from drobas.decisions.backtest.rolling import Replay, Run
from drobas.reporting.bootstrap import BlockBootstrap

_HIGH_QUANTILE = 0.99


def per_method(replay: Replay, bootstrap: BlockBootstrap) -> pd.DataFrame:
    """All items pooled. The extra_ columns are paired differences from the first run."""
    wanted = np.maximum(replay.demand, 0)
    mean_wanted = bootstrap.means(wanted)
    rows: list[dict[str, Any]] = []
    for run in replay.runs:
        costs = replay.costs(run)
        means, deviations = bootstrap.means(costs), bootstrap.deviations(costs)
        if not rows:
            baseline_means, baseline_deviations = means, deviations
        statistics = {
            "mean": means,
            "deviation": deviations,
            "p99": bootstrap.high_quantiles(costs, _HIGH_QUANTILE),
            "fill_rate": _fill_rate(bootstrap.means(_served(run, wanted)), mean_wanted),
            "extra_mean": means - baseline_means,
            "extra_deviation": deviations - baseline_deviations,
        }
        rows.append({**_label(run), "decisions": len(costs)})
        for name, values in statistics.items():
            rows[-1].update(bootstrap.with_interval(name, values))
    return pd.DataFrame(rows)


def per_item(replay: Replay) -> pd.DataFrame:
    counts, wanted = replay.counts, np.maximum(replay.demand, 0)
    starts = np.cumsum(counts) - counts
    total_wanted = np.add.reduceat(wanted, starts)
    # Items with equally many decisions make one rectangle of costs.
    rectangles = [(np.flatnonzero(counts == count), count) for count in np.unique(counts)]
    names, frames = _names(replay), []
    for run in replay.runs:
        costs, (mean, deviation, p99) = replay.costs(run), np.empty((3, len(counts)))
        for items, count in rectangles:
            block = costs[starts[items, None] + np.arange(count)]
            mean[items], deviation[items] = block.mean(axis=1), block.std(axis=1)
            p99[items] = np.quantile(block, _HIGH_QUANTILE, axis=1)
        fill_rate = _fill_rate(np.add.reduceat(_served(run, wanted), starts), total_wanted)
        scores = {"mean": mean, "deviation": deviation, "p99": p99, "fill_rate": fill_rate}
        frames.append(pd.DataFrame({"item": names, **_label(run), "decisions": counts, **scores}))
    return pd.concat(frames).sort_index(kind="stable").reset_index(drop=True)


def per_decision(replay: Replay) -> pd.DataFrame:
    shared = {
        "item": np.repeat(_names(replay), replay.counts),
        "period": replay.stock.histories.calendar[replay.periods],
    }
    frames = [
        pd.DataFrame({**shared, **_label(run), "order": run.orders}).assign(
            demand=replay.demand, cost=replay.costs(run)
        )
        for run in replay.runs
    ]
    return pd.concat(frames, ignore_index=True)


def _names(replay: Replay) -> np.ndarray:
    return np.array(replay.stock.histories.items, dtype=object)[replay.items]


def _label(run: Run) -> dict[str, Any]:
    confidence = np.nan if run.confidence is None else run.confidence
    return {"method": run.method, "confidence": confidence, "epsilon": run.epsilon}


def _served(run: Run, wanted: Array) -> Array:
    return np.clip(run.orders, 0, wanted)


def _fill_rate(served: Array, wanted: Array) -> Array:
    """Where nothing was wanted, nobody went without."""
    return np.divide(served, wanted, out=np.ones_like(served), where=wanted > 0)
