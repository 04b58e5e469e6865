"""The report of a user's study: a figure and a table for each setting."""

from pathlib import Path

import pandas as pd

from drobas.reporting.folder import write_atomically
from drobas.reporting.pages import markdown_table
from drobas.reporting.style import save_png
from drobas.reporting.text import markdown_safe
from drobas.study.frontier import BAND_ERRORS, frontier_figure
from drobas.study.solving import STATUSES
from drobas.study.study import Setting, Study
from drobas.study.summary import CURVE_COLUMNS, SETTING_COLUMNS

REPORT = "report.md"
_MOST_FIGURES = 40
_STATUS_WORDS = dict(zip(STATUSES, ("optimal", "inaccurate", "below ε_min", "failed"), strict=True))


def status_sentence(summary: pd.DataFrame) -> str:
    counts = summary[list(STATUSES)].sum()
    parts = ", ".join(f"{counts[status]:,} {word}" for status, word in _STATUS_WORDS.items())
    return f"{counts.sum():,} solves: {parts}."


def write_study_report(study: Study, summary: pd.DataFrame, out: Path) -> None:
    blocks = [
        f"# {markdown_safe(study.name)}",
        f"{study.seeds:,} data sets for each setting. {status_sentence(summary)}",
        f"Bands reach {BAND_ERRORS} standard errors. A figure leaves out any ε that is below ε_min "
        "for some data set. The tables give each curve's ε with the lowest mean cost, chosen with "
        "hindsight; `summary.csv` has every ε.",
    ]
    for index, (key, cells) in enumerate(summary.groupby(SETTING_COLUMNS, sort=False), 1):
        heading = _heading(Setting(*key))
        blocks.append(f"## {markdown_safe(heading)}")
        if index <= _MOST_FIGURES:
            name = f"frontier-{index}.png"
            save_png(frontier_figure(heading, [("", cells)]), out / name)
            blocks.append(f"![Out-of-sample mean against variance]({name})")
        blocks.append(_curve_table(cells))
    write_atomically(out / REPORT, "\n\n".join(blocks) + "\n")


def _heading(setting: Setting) -> str:
    law, model, problem, n, m = setting
    return f"Law {law}, model {model}, problem {problem}, n = {n}, m = {m}"


def _curve_table(cells: pd.DataFrame) -> str:
    rows = []
    for labels, curve in cells.groupby(CURVE_COLUMNS, sort=False):
        fair = curve[curve["below_epsilon_min"] == 0].dropna(subset="mean")
        best = ["", "", ""]
        if not fair.empty:
            cell = fair.loc[fair["mean"].idxmin()]
            best = [f"{cell['epsilon']:g}", *(_with_error(cell, k) for k in ("mean", "variance"))]
        rows.append([*labels, *best, *(f"{curve[status].sum():,}" for status in STATUSES)])
    header = [*CURVE_COLUMNS, "ε", "mean ± s.e.", "variance ± s.e.", *_STATUS_WORDS.values()]
    return markdown_table(header, rows)


def _with_error(cell: pd.Series, name: str) -> str:
    error = cell[f"{name}_se"]
    return f"{cell[name]:.5g}" + (f" ± {float(f'{error:.2g}'):g}" if pd.notna(error) else "")
