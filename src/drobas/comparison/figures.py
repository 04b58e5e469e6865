"""The figures of a solver comparison."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, NullLocator

from drobas.comparison.instances import GRID, OWN_RETURNS, VECTOR
from drobas.comparison.solvers import LEVELS
from drobas.comparison.summary import (
    HEADLINE_PEER,
    Speedup,
    at_usual_tolerance,
    slowdowns,
)
from drobas.comparison.tables import as_power, as_times, case_title
from drobas.reporting.style import MARKERS, PALETTE, new_figure, tidy
from drobas.reporting.text import plot_safe

# These have a colour each. Any other solver is drawn in black.
_USUAL_ORDER = ("newton", "clarabel", "golden", "ecos", "scs", "nested-scipy", "mosek")
# Smaller errors are rounding, and are drawn at this height.
_SMALLEST_ERROR = 1e-16
_LONGEST_NAME = 30


class _Canvas:
    """Panels side by side, with one legend. A solver looks the same in every figure."""

    def __init__(self, solvers: Sequence[str], columns: int, title: str, rows: int = 1) -> None:
        self.figure = new_figure(max(3.4 * columns + 2, 8), 1.2 + 3 * rows)
        self.figure.suptitle(title)
        self.grid = self.figure.subplots(rows, columns, sharey=True, squeeze=False)
        self.panels = self.grid.ravel()
        self._others = [name for name in solvers if name not in (*_USUAL_ORDER, "auto")]
        self._solvers, self._drawn = solvers, set[str]()
        for axes in self.panels:
            axes.set_xscale("log")
            tidy(axes)

    def style(self, backend: str) -> dict[str, Any]:
        self._drawn.add(backend)
        if backend in self._others:
            at = self._others.index(backend)
            return {"color": PALETTE[-1], "marker": MARKERS[-1 - at % len(MARKERS)], "ls": "--"}
        at = _USUAL_ORDER.index("newton" if backend == "auto" else backend)
        return {"color": PALETTE[at], "marker": MARKERS[at]}

    def finish(self) -> Figure:
        names = [name for name in self._solvers if name in self._drawn]
        handles = [Line2D([], [], **self.style(name)) for name in names]
        # The space keeps Matplotlib from hiding a name that starts with an underscore.
        labels = [" " + plot_safe(name[:_LONGEST_NAME]) for name in names]
        self.figure.legend(handles, labels, loc="outside right center", frameon=False)
        return self.figure


def _seconds_axis(axis: Any) -> None:
    axis.set_major_formatter(EngFormatter(unit="s"))
    axis.set_minor_locator(NullLocator())


def _growth(
    runs: pd.DataFrame,
    solvers: Sequence[str],
    size: str,
    title: str,
    marked: Sequence[Speedup] = (),
) -> Figure | None:
    """Median time against the column `size`. A run not verified to 1e-4 counts as endless."""
    if runs.empty:
        return None
    runs = runs.assign(seconds=runs.seconds.where(runs.error <= LEVELS[0], np.inf))
    canvas = _Canvas(solvers, runs.case.nunique(), title)
    for axes, (name, case) in zip(canvas.panels, runs.groupby("case", sort=False), strict=True):
        medians = case.groupby([size, "backend"]).seconds.median().unstack()
        medians = medians.where(np.isfinite(medians))
        for backend, times in medians.dropna(axis=1, how="all").items():
            axes.plot(times.index, times, **canvas.style(backend))
        axes.set(title=plot_safe(case_title(name)), yscale="log")
        axes.set_xlabel("Samples N" if size == "samples" else "Dimension d")
        axes.set_xticks(medians.index, map(str, medians.index))
        axes.xaxis.set_minor_locator(NullLocator())
        axes.margins(x=0.2)
        both = medians.reindex(columns=["newton", HEADLINE_PEER]).dropna()
        for found in marked:
            if found.case == name and found.samples in both.index:
                _mark_gap(axes, found, *both.loc[found.samples])
    canvas.panels[0].set_ylabel("Median time of a solve")
    _seconds_axis(canvas.panels[0].yaxis)
    return canvas.finish()


def _mark_gap(axes: Axes, found: Speedup, ours: float, peer: float) -> None:
    count = found.samples
    axes.plot([count, count], [ours, peer], ":", color="0.45", linewidth=1, zorder=1)
    axes.text(count, ours**0.82 * peer**0.18, f" {as_times(found.ratio)}", va="center", size=9)


def time_against_samples(
    runs: pd.DataFrame, solvers: Sequence[str], marked: Sequence[Speedup]
) -> Figure | None:
    title = "The paper's newsvendor on one thread, with newton's lead over Clarabel"
    return _growth(at_usual_tolerance(runs[runs.suite == GRID]), solvers, "samples", title, marked)


def time_against_dimension(runs: pd.DataFrame, solvers: Sequence[str]) -> Figure | None:
    generated = runs[(runs.suite == VECTOR) & ~runs.case.str.endswith(OWN_RETURNS)]
    if "auto" in solvers:
        generated = generated[generated.backend != "newton"]
    title = "Vector problems: a warm solve on one thread"
    return _growth(at_usual_tolerance(generated), solvers, "dimension", title)


def performance_profile(runs: pd.DataFrame, solvers: Sequence[str]) -> Figure | None:
    single_item = runs[runs.suite != VECTOR]
    if single_item.empty:
        return None
    canvas = _Canvas(solvers, len(LEVELS), "Performance profile on the single-item instances")
    tables = [slowdowns(single_item, level) for level in LEVELS]
    every = np.array(tables)
    widest = 3 * every.max(where=np.isfinite(every), initial=10)
    for axes, level, table in zip(canvas.panels, LEVELS, tables, strict=True):
        for backend, column in table.items():
            steps = np.concatenate([[1], np.sort(column[np.isfinite(column)]), [widest]])
            shares = np.searchsorted(np.sort(column), steps, side="right") / len(column)
            axes.step(steps, shares, where="post", markevery=[-1], **canvas.style(backend))
        axes.set(title=f"Verified to {as_power(level)}", xlabel="Multiple of the fastest time")
    canvas.panels[0].set(ylabel="Share of instances solved", ylim=(-0.03, 1.03))
    return canvas.finish()


def accuracy_against_time(runs: pd.DataFrame, solvers: Sequence[str]) -> Figure | None:
    answered = runs[(runs.suite == GRID) & np.isfinite(runs.error)]
    if answered.empty:
        return None
    answered = answered.assign(error=answered.error.clip(lower=_SMALLEST_ERROR))
    methods, counts = list(answered.case.unique()), sorted(answered.samples.unique())
    canvas = _Canvas(solvers, len(counts), "Accuracy against time", len(methods))
    for (method, count), panel in answered.groupby(["case", "samples"]):
        axes = canvas.grid[methods.index(method), counts.index(count)]
        for backend, own in panel.groupby("backend"):
            style = canvas.style(backend)
            axes.scatter(own.seconds, own.error, 7, style["color"], alpha=0.25, linewidths=0)
            medians = own.groupby("tolerance")[["seconds", "error"]].median()
            axes.plot(medians.seconds, medians.error, **style)
        axes.set(title=f"{plot_safe(case_title(method))}, N = {count}", yscale="log")
        axes.set_xlim(answered.seconds.min() / 2, answered.seconds.max() * 2)
        _seconds_axis(axes.xaxis)
        axes.tick_params(axis="x", labelsize=8)
    canvas.figure.supxlabel("Time of a solve", size="medium")
    canvas.figure.supylabel("Relative error of the objective at x", size="medium")
    return canvas.finish()
