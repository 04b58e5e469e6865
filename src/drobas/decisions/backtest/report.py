"""A backtest's files: its rows, the frontier figure and one page."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from drobas.decisions.backtest.evidence import Evidence
from drobas.decisions.backtest.verdict import setting_name
from drobas.decisions.backtest.windows import BASELINE
from drobas.reporting.bootstrap import LEVEL
from drobas.reporting.folder import write_atomically
from drobas.reporting.pages import render_page
from drobas.reporting.rows import as_cells, with_intervals
from drobas.reporting.style import (
    METHOD_COLOURS,
    METHOD_MARKERS,
    as_data_url,
    new_figure,
    save_png,
    tidy,
)
from drobas.reporting.text import as_csv

_LABELS = ["method", "confidence", "epsilon"]
_SCORES = ["mean", "deviation", "p99", "fill_rate"]
_EXTRAS = ["extra_mean", "extra_deviation"]
_MOST_ITEMS_ON_PAGE = 100


def brief_summary(summary: pd.DataFrame) -> pd.DataFrame:
    """The columns that fit a terminal."""
    return with_intervals(summary, ["extra_mean"])[[*_LABELS, *_SCORES, "extra_mean"]]


def write_backtest(evidence: Evidence, folder: Path) -> None:
    summary, replay = evidence.summary, evidence.replay
    write_atomically(folder / "summary.csv", as_csv(summary))
    write_atomically(folder / "items.csv", as_csv(evidence.items))
    png = save_png(frontier_figure(summary), folder / "frontier.png")
    readable = with_intervals(summary, _SCORES + _EXTRAS)
    page = render_page(
        "drobas.decisions",
        "backtest.html",
        verdict=evidence.verdict,
        figure=as_data_url(png),
        scores=as_cells(readable[_LABELS + _SCORES]),
        extras=as_cells(readable[_LABELS + _EXTRAS].iloc[1:]),
        items=as_cells(_item_winners(evidence)),
        item_count=len(replay.items),
        decisions=len(replay.places),
        window=replay.window,
        costs=_describe_costs(evidence),
        prior=repr(evidence.prior),
        solver=evidence.solver,
        bootstrap=evidence.bootstrap,
        level=f"{LEVEL:.0%}",
        notes=replay.stock.notes,
        cautions=evidence.cautions,
    )
    write_atomically(folder / "report.html", page)


def frontier_figure(summary: pd.DataFrame) -> Figure:
    figure = new_figure(13, 4.8)
    spread, tail, service = figure.subplots(1, 3, sharey=True)
    for axes, score, label in (
        (spread, "deviation", "standard deviation of cost"),
        (tail, "p99", "99th percentile of cost"),
        (service, "fill_rate", "fill rate"),
    ):
        for method, rows in summary.groupby("method", sort=False):
            _draw_method(axes, method, rows.sort_values("epsilon"), score)
        axes.set_xlabel(label)
        tidy(axes)
    spread.set_ylabel("mean cost of a decision")
    service.xaxis.set_major_formatter(PercentFormatter(1))
    _label_sizes(spread, summary[summary["method"] == summary["method"].iloc[1]])
    figure.legend(*spread.get_legend_handles_labels(), loc="outside lower center", ncols=7)
    figure.suptitle(
        f"Out-of-sample cost of {summary['decisions'].iloc[0]:,} decisions. Bars are "
        f"{LEVEL:.0%} intervals of the difference in mean cost from the sample quantile."
    )
    return figure


def _draw_method(axes: Axes, method: str, rows: pd.DataFrame, score: str) -> None:
    if method == BASELINE:
        axes.plot(rows[score], rows["mean"], "k*", markersize=14, label="sample quantile", zorder=3)
        axes.axhline(rows["mean"].item(), color="black", linewidth=0.7, linestyle=":")
        return
    colour, marker = METHOD_COLOURS[method], METHOD_MARKERS[method]
    axes.plot(rows[score], rows["mean"], color=colour, marker=marker, markersize=5, label=method)
    baseline = rows["mean"] - rows["extra_mean"]
    ends = baseline + rows["extra_mean_low"], baseline + rows["extra_mean_high"]
    axes.vlines(rows[score], *ends, color=colour, alpha=0.35)


def _label_sizes(axes: Axes, rows: pd.DataFrame) -> None:
    """The two ends of one curve, to show which way ε grows."""
    for _, row in rows.loc[
        np.unique([rows["epsilon"].idxmin(), rows["epsilon"].idxmax()])
    ].iterrows():
        axes.annotate(
            f"ε = {row['epsilon']:.2g}",
            (row["deviation"], row["mean"]),
            xytext=(6, 6),
            textcoords="offset points",
            color=METHOD_COLOURS[row["method"]],
            fontsize=9,
        )


def _item_winners(evidence: Evidence) -> pd.DataFrame:
    """For the first items, the sample quantile beside the rival with the lowest mean cost."""
    runs = len(evidence.summary)
    rows = evidence.items.head(_MOST_ITEMS_ON_PAGE * runs)
    means = rows["mean"].to_numpy().reshape(-1, runs)
    best = np.arange(len(means)) * runs + 1 + means[:, 1:].argmin(axis=1)
    names = [setting_name(row) for _, row in rows.iloc[best].iterrows()]
    return rows.iloc[best][["item", "decisions"]].assign(
        baseline=means[:, 0], rival=rows["mean"].iloc[best], name=names
    )


def _describe_costs(evidence: Evidence) -> str:
    problems = {evidence.replay.stock.problems[item] for item in evidence.replay.items.tolist()}
    if len(problems) > 1:
        return "each item's own costs and bounds"
    (problem,) = problems
    return (
        f"holding cost {problem.holding:g}, backorder cost {problem.backorder:g}, and "
        f"{'whole ' * problem.integer}orders from {problem.lower:g} "
        + (f"to {problem.upper:g}" if np.isfinite(problem.upper) else "up")
    )
