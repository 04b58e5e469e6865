"""A portfolio backtest's files: its rows, the figure and one page."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, PercentFormatter

from drobas.decisions.portfolio.rolling import BASELINE, Trial
from drobas.decisions.time_axis import label_time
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

_COLOURS = {**METHOD_COLOURS, BASELINE: "black"}
_SCORES = ["mean", "deviation", "extra_mean", "extra_deviation"]


def brief_summary(summary: pd.DataFrame) -> pd.DataFrame:
    """The columns that fit a terminal."""
    columns = ["method", "epsilon", "mean", "deviation", "growth", "drawdown", "extra_mean"]
    return with_intervals(summary, ["extra_mean"])[columns]


def write_portfolio_backtest(trial: Trial, folder: Path) -> None:
    write_atomically(folder / "summary.csv", as_csv(trial.summary))
    write_atomically(folder / "returns.csv", as_csv(trial.chosen_returns()))
    readable = with_intervals(trial.summary, _SCORES)
    page = render_page(
        "drobas.decisions",
        "portfolio.html",
        figure=as_data_url(save_png(portfolio_figure(trial), folder / "frontier.png")),
        scores=as_cells(readable[["method", "epsilon", "mean", "deviation", "growth", "drawdown"]]),
        extras=as_cells(readable[["method", "epsilon", "extra_mean", "extra_deviation"]].iloc[1:]),
        trial=trial,
        level=f"{LEVEL:.0%}",
    )
    write_atomically(folder / "report.html", page)


def portfolio_figure(trial: Trial) -> Figure:
    figure = new_figure(12, 4.8)
    frontier, growth = figure.subplots(1, 2)
    _draw_frontier(frontier, trial.summary)
    _draw_growth(growth, trial)
    figure.legend(*frontier.get_legend_handles_labels(), loc="outside lower center", ncols=7)
    window, hold = trial.schedule
    figure.suptitle(
        f"{len(trial.periods):,} periods out of sample, rolling {window} in and {hold} out"
    )
    return figure


def _draw_frontier(axes: Axes, summary: pd.DataFrame) -> None:
    for method, rows in summary.groupby("method", sort=False):
        points, colour = (rows["deviation"], rows["mean"]), _COLOURS[method]
        if method == BASELINE:
            axes.plot(*points, "*", color=colour, markersize=14, label="equal weights")
            continue
        axes.plot(*points, color=colour, marker=METHOD_MARKERS[method], markersize=5, label=method)
        chosen = rows[rows["chosen"]]
        axes.plot(chosen["deviation"], chosen["mean"], "o", color=colour, mfc="none", markersize=14)
    axes.set(xlabel="standard deviation of return", ylabel="mean return of a period")
    axes.set_title("From the least ε to the chosen one (ringed)", fontsize=10)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    tidy(axes)


def _draw_growth(axes: Axes, trial: Trial) -> None:
    chosen = [track for track in trial.tracks if track.is_chosen]
    wealth = np.cumprod([1 + track.returns for track in chosen], axis=1)
    for track, path in zip(chosen, wealth, strict=True):
        axes.plot(trial.periods, path, color=_COLOURS[track.method], linewidth=1.2)
    if 0 < 10 * wealth.min() < wealth.max():
        axes.set_yscale("log")
        axes.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}")
        axes.minorticks_off()
    axes.set_ylabel("value of one unit")
    axes.set_title("Cumulative return at the chosen ε", fontsize=10)
    label_time(axes, trial.periods)
    tidy(axes)
