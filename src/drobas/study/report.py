"""The report of a user's study: out-of-sample mean against variance, as figures and tables."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from drobas.arrays import Array
from drobas.reporting.pages import markdown_table
from drobas.reporting.style import PALETTE, as_png, method_colour, method_marker, new_figure, tidy
from drobas.reporting.text import markdown_safe, plot_safe
from drobas.study.folder import REPORT, Folder
from drobas.study.grid import EXACT, OBSERVED, Study
from drobas.study.rows import BELOW_EPSILON_MIN, STATUSES
from drobas.study.summary import CURVE_COLUMNS, SETTING_COLUMNS

BAND_ERRORS = 1.96
_MOST_FIGURES = 40
_STATUS_WORDS = dict(zip(STATUSES, ("optimal", "inaccurate", "below ε_min", "failed"), strict=True))
_COLUMNS = 3
_OUTLINE_POINTS = 48
_BACKEND_LINES = ("-", "--", ":", "-.")
# With more curves than this in a panel, bands would hide them.
_MOST_WITH_BANDS = 3


def figure_names(study: Study) -> list[str]:
    return [f"frontier-{at}.png" for at in range(1, min(len(study.settings), _MOST_FIGURES) + 1)]


def write_report(folder: Folder, summary: pd.DataFrame) -> None:
    study, figures = folder.study, iter(figure_names(folder.study))
    blocks = [
        f"# {markdown_safe(study.name)}",
        f"{study.seeds:,} data sets for each setting. {status_sentence(summary)}",
        f"Bands reach {BAND_ERRORS} standard errors. A figure leaves out any ε that is below ε_min "
        "for some data set. The tables give each curve's ε with the lowest mean cost, chosen with "
        "hindsight; `summary.csv` has every ε.",
    ]
    for (law, model, problem, n, m), cells in summary.groupby(SETTING_COLUMNS, sort=False):
        heading = f"Law {law}, model {model}, problem {problem}, n = {n}, m = {m}"
        blocks.append(f"## {markdown_safe(heading)}")
        if name := next(figures, None):
            folder.output.write(name, as_png(frontier_figure(heading, [("", cells)])))
            blocks.append(f"![Out-of-sample mean against variance]({name})")
        blocks.append(curve_table(cells))
    folder.output.write(REPORT, "\n\n".join(blocks) + "\n")


def status_sentence(summary: pd.DataFrame) -> str:
    counts = summary[list(STATUSES)].sum()
    parts = ", ".join(f"{counts[status]:,} {word}" for status, word in _STATUS_WORDS.items())
    return f"{counts.sum():,} solves: {parts}."


def curve_table(cells: pd.DataFrame) -> str:
    rows = []
    for labels, curve in cells.groupby(CURVE_COLUMNS, sort=False):
        fair = _fair_cells(curve)
        best = ["", "", ""]
        if not fair.empty:
            cell = fair.loc[fair["mean"].idxmin()]
            best = [f"{cell['epsilon']:g}", *(_with_error(cell, k) for k in ("mean", "variance"))]
        rows.append([*labels, *best, *(f"{curve[status].sum():,}" for status in STATUSES)])
    header = [*CURVE_COLUMNS, "ε", "mean ± s.e.", "variance ± s.e.", *_STATUS_WORDS.values()]
    return markdown_table(header, rows)


def _fair_cells(cells: pd.DataFrame) -> pd.DataFrame:
    """Where ε is below ε_min for some seeds, the others are no fair sample."""
    return cells[(cells[BELOW_EPSILON_MIN] == 0) & cells["mean"].notna()]


def _with_error(cell: pd.Series, name: str) -> str:
    error = cell[f"{name}_se"]
    return f"{cell[name]:.5g}" + (f" ± {float(f'{error:.2g}'):g}" if pd.notna(error) else "")


def frontier_figure(title: str, groups: Sequence[tuple[str, pd.DataFrame]]) -> Figure:
    """Each group is a name and one setting's summary, and gets a panel for each sample count."""
    panels = [(name, *panel) for name, cells in groups for panel in _panels(cells)]
    columns = min(len(panels), _COLUMNS)
    rows = math.ceil(len(panels) / columns)
    figure = new_figure(max(4.1 * columns, 6.5), 3.7 * rows + 0.9)
    backends = list(groups[0][1]["backend"].unique())
    firsts: dict[str, Axes] = {}
    legend: dict[Any, Any] = {}
    for place, (name, heading, cells) in enumerate(panels):
        first = firsts.get(name)
        axes = figure.add_subplot(rows, columns, place + 1, sharex=first, sharey=first)
        firsts.setdefault(name, axes)
        _draw_panel(axes, cells, backends)
        axes.set_title(plot_safe(", ".join(filter(None, (name, heading)))), fontsize=11)
        axes.set_xlabel("out-of-sample variance")
        if place % columns == 0:
            axes.set_ylabel("out-of-sample mean cost")
        legend |= {line.get_label(): line for line in axes.get_lines()}
    figure.suptitle(plot_safe(title), wrap=True)
    if legend:
        handles, across = list(legend.values()), max(2 * columns, 3)
        figure.legend(handles=handles, loc="outside lower center", ncols=across, frameon=False)
    return figure


def band_outlines(cells: pd.DataFrame) -> list[Array]:
    """What the error ellipse sweeps from each point to the next, as (variance, mean) polygons."""
    centres = cells[["variance", "mean"]].to_numpy()
    errors = np.nan_to_num(cells[["variance_se", "mean_se"]].to_numpy())
    correlation = np.nan_to_num(cells["se_correlation"].to_numpy())[:, None, None]
    if not errors.any(axis=0).all():
        return []
    angles = np.linspace(0, 2 * np.pi, _OUTLINE_POINTS)
    directions = np.column_stack([np.cos(angles), np.sin(angles)]) / errors.mean(axis=0)
    # An ellipse of covariance C reaches furthest along u at Cu / √(uᵀCu).
    scaled = directions * errors[:, None]
    pulled = errors[:, None] * (scaled + correlation * scaled[..., ::-1])
    lengths = np.sqrt(np.maximum((pulled * directions).sum(axis=-1, keepdims=True), 1e-300))
    rims = centres[:, None] + BAND_ERRORS * pulled / lengths
    if len(rims) == 1:
        return list(rims)
    reach = (rims * directions).sum(axis=-1, keepdims=True)
    return list(np.where(reach[:-1] > reach[1:], rims[:-1], rims[1:]))


def _panels(cells: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """Curves that draw no samples appear in every panel."""
    is_unsampled = cells["samples"].isin([EXACT, OBSERVED])
    counts = cells.loc[~is_unsampled, "samples"].unique()
    panels = [(f"N = {n}", cells[is_unsampled | (cells["samples"] == n)]) for n in counts]
    return panels or [("", cells)]


def _draw_panel(axes: Axes, cells: pd.DataFrame, backends: list[str]) -> None:
    shown = _fair_cells(cells)
    curves = shown.groupby(CURVE_COLUMNS, sort=False)
    has_backends = bool((shown.groupby(["method", "samples"])["backend"].nunique() > 1).any())
    has_reference = ((shown["method"] == "dro-bas") & (shown["samples"] == EXACT)).any()
    for index, ((method, samples, backend), curve) in enumerate(curves):
        is_exact = samples == EXACT
        is_reference = is_exact and method == "dro-bas"
        style: dict[str, Any] = {
            "color": PALETTE[-1] if is_reference else method_colour(method),
            "marker": method_marker(method),
            "markersize": 3.5 if len(curve) > 1 else 8,
            "markerfacecolor": "white" if is_exact else None,
            "linewidth": 1.3,
        }
        label = f"{method}, exact" if is_exact else method
        if has_backends:
            label += f" ({plot_safe(backend)})"
            style["linestyle"] = _BACKEND_LINES[backends.index(backend) % len(_BACKEND_LINES)]
        axes.plot(curve["variance"], curve["mean"], label=label, **style)
        if curves.ngroups <= _MOST_WITH_BANDS or is_reference:
            _draw_band(axes, curve, style["color"])
        if curves.ngroups == 2 or (is_reference if has_reference else index == 0):
            _label_ends(axes, curve, style["color"], is_below=curves.ngroups > 2 or index == 0)
    if shown.empty:
        axes.text(0.5, 0.5, "nothing solved for all seeds", ha="center", transform=axes.transAxes)
    axes.margins(0.08)
    tidy(axes)


def _draw_band(axes: Axes, curve: pd.DataFrame, colour: str) -> None:
    if outlines := band_outlines(curve):
        # As one path, so that overlaps are no darker.
        path = Path.make_compound_path(*(Path(outline, closed=True) for outline in outlines))
        axes.add_artist(PathPatch(path, facecolor=colour, alpha=0.15, linewidth=0))
        axes.update_datalim(np.concatenate(outlines))


def _label_ends(axes: Axes, curve: pd.DataFrame, colour: str, is_below: bool) -> None:
    for end in {0, len(curve) - 1} if len(curve) > 1 else ():
        point = curve.iloc[end]
        axes.annotate(
            f"ε = {point['epsilon']:g}",
            (point["variance"], point["mean"]),
            xytext=(6, 0) if end else (0, -10 if is_below else 9),
            textcoords="offset points",
            ha="left" if end else "center",
            va="center",
            color=colour,
            fontsize=8,
            in_layout=False,
        )
