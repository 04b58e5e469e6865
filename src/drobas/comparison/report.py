"""The report of a solver comparison, as Markdown with figures and as one HTML page."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from drobas.comparison import figures, tables
from drobas.comparison.cases import GRID, HARD, VECTOR
from drobas.comparison.entrants import LEVELS, OURS
from drobas.comparison.ratios import Line, grid_ratios, headline_ratios, vector_ratios
from drobas.comparison.rows import INSTANCE, PATH, RESOLVE
from drobas.comparison.summary import (
    at_every_level,
    at_usual_tolerance,
    has_answer,
    lead_over_fastest_peer,
    runs_of,
)
from drobas.comparison.tables import Table, as_duration, as_power, as_times
from drobas.reporting.folder import write_atomically
from drobas.reporting.pages import markdown_table, render_page
from drobas.reporting.rows import as_table
from drobas.reporting.style import as_data_url, save_png
from drobas.reporting.text import as_csv, markdown_safe
from drobas.study.paper import published

TITLE = "Solver comparison"
ROWS, MACHINE, MARKDOWN, PAGE = "rows.csv", "machine.json", "report.md", "report.html"
_SUITE_TITLES = {GRID: "The paper's grid", HARD: "The hard set", VECTOR: "Vector problems"}


class Section(NamedTuple):
    title: str
    paragraphs: Sequence[str]
    tables: Sequence[Table] = ()
    figure: Figure | None = None
    image: str = ""


def save_rows(rows: pd.DataFrame, machine: Mapping[str, str], folder: Path) -> None:
    write_atomically(folder / ROWS, as_csv(rows))
    write_atomically(folder / MACHINE, json.dumps(machine, indent=2) + "\n")


def write_report(rows: pd.DataFrame, machine: Mapping[str, str], folder: Path) -> str:
    """Write the report and its figures. Returns its ratios and headlines as plain text."""
    runs = runs_of(rows)
    backends = sorted(rows.backend.unique(), key=lambda name: name not in OURS)
    grid, vector = grid_ratios(rows), vector_ratios(rows)
    headlines = _headlines(rows, runs, grid)
    candidates = [
        _setting(rows, runs, backends, machine),
        *_speed(runs, backends, grid, vector),
        *_accuracy(rows, runs, backends),
        *_details(rows, backends),
    ]
    kept = [part._replace(tables=[at for at in part.tables if at.rows]) for part in candidates]
    sections = [part for part in kept if part.tables or part.figure]
    images = {
        part.image: as_data_url(save_png(part.figure, folder / part.image))
        for part in sections
        if part.figure
    }
    for name in {part.image for part in candidates if part.image} - set(images):
        (folder / name).unlink(missing_ok=True)  # It would show an earlier run.
    page = render_page(
        "drobas.comparison",
        "comparison.html",
        title=TITLE,
        headlines=headlines,
        sections=sections,
        images=images,
    )
    write_atomically(folder / PAGE, page)
    blocks = [f"# {TITLE}", *headlines, *(block for at in sections for block in _markdown(at))]
    write_atomically(folder / MARKDOWN, "\n\n".join(blocks) + "\n")
    ratios = [tables.grid_ratio_table(grid), tables.vector_ratio_table(vector)]
    brief = [as_table(pd.DataFrame(at.rows, columns=at.header)) for at in ratios if at.rows]
    return "\n".join(brief + headlines).replace("\xa0", " ")


def _markdown(section: Section) -> list[str]:
    blocks = [f"## {section.title}", *section.paragraphs]
    for table in section.tables:
        blocks += [f"**{markdown_safe(table.caption)}**"] if table.caption else []
        blocks.append(markdown_table(table.header, table.rows))
    return blocks + ([f"![{section.title}]({section.image})"] if section.figure else [])


def _headlines(rows: pd.DataFrame, runs: pd.DataFrame, grid: Sequence[Line]) -> list[str]:
    lines = []
    if found := list(headline_ratios(grid).values()):
        whole, inside = sorted(at.ratio for at in found), sorted(at.solver_only for at in found)
        lines.append(
            f"On the paper's grid, solve_samples runs at {as_times(whole[0])} to "
            f"{as_times(whole[-1])} the speed of Clarabel's warm re-solve through CVXPY, and at "
            f"{as_times(inside[0])} to {as_times(inside[-1])} that of Clarabel alone."
        )
    if len(leads := lead_over_fastest_peer(runs)):
        lines.append(
            f"Against whichever peer is fastest to {as_power(LEVELS[-1])} on each instance, at "
            f"whichever tolerance, the ratio is {as_times(leads.min())} to {as_times(leads.max())}."
        )
    usual = at_usual_tolerance(runs)
    verified = [
        f"{name} on {(own.error <= LEVELS[-1]).sum()} of {len(own)}"
        for name in ("newton", "golden", "clarabel")
        if len(own := usual[usual.backend == name])
    ]
    if len(paths := rows[rows.stage == PATH]):
        right = (paths.error <= LEVELS[-1]).groupby([paths[name] for name in INSTANCE]).all()
        verified.append(f"solve_path on {right.sum()} of {len(right)}")
    if verified:
        lines.append(
            f"At its default tolerance, each is verified to {as_power(LEVELS[-1])} on this many "
            f"instances: {', '.join(verified)}."
        )
    auto = at_usual_tolerance(rows[(rows.backend == "auto") & (rows.stage == RESOLVE)])
    if len(auto := auto[has_answer(auto)].drop_duplicates(INSTANCE)):
        lines.append(
            f'On vector problems, "auto" handed over to another solver on '
            f"{(auto.answered_by != 'newton').sum()} of {len(auto)} instances."
        )
    return lines


def _setting(
    rows: pd.DataFrame, runs: pd.DataFrame, backends: Sequence[str], machine: Mapping[str, str]
) -> Section:
    facts = list(machine.items()) or [("Hardware and versions", "not saved with these rows")]
    for suite, own in rows.groupby("suite", sort=False):
        limits = " or ".join(map(as_duration, sorted(own.time_limit.unique())))
        rounds = own["round"].max() + 1
        facts.append((_SUITE_TITLES[suite], f"up to {rounds} rounds; time limit {limits} a solve"))
    return Section(
        "Hardware and settings",
        [
            "The backends take turns, round after round. A backend's usual tolerance is its "
            "solver's default; a registered one is asked for 1e-8, and nested-scipy for 1e-6 of "
            "the range of x."
        ],
        [Table(["Setting", "Value"], facts), tables.tolerance_table(runs, backends)],
    )


def _speed(
    runs: pd.DataFrame, backends: Sequence[str], grid: Sequence[Line], vector: Sequence[Line]
) -> list[Section]:
    return [
        Section(
            "Speed against Clarabel",
            [
                "The ratio is Clarabel's warm re-solve through CVXPY over our public function, "
                "each at its default tolerance. Each round gives a median over the values of ε; "
                "the table shows the median and range of those. The solver-only ratio counts only "
                "the time inside Clarabel, against the same whole call of ours.",
                "Clarabel keeps the time of any answer, however inaccurate. Where it fails it gets "
                "a second try with a more patient step rule, and only that is timed; instances "
                "it still does not answer are left out. An answer of ours that is not verified to "
                "1e-8 has ratio zero.",
            ],
            [tables.grid_ratio_table(grid)],
        ),
        Section(
            "Time against N",
            [
                "Medians over ε at the usual tolerances, with the ratios of solve_samples. "
                "A point is missing where half the answers or more were not verified to 1e-4."
            ],
            figure=figures.time_against_samples(runs, backends, grid),
            image="time-against-n.png",
        ),
        Section(
            "Vector problems",
            [
                'Ours is the backend "auto". Returns are generated unless marked as yours. For the '
                "Gaussian portfolio, N is the number of periods that the posterior learned from."
            ],
            [tables.vector_ratio_table(vector)],
            figures.time_against_dimension(runs, backends),
            "time-against-d.png",
        ),
    ]


def _accuracy(rows: pd.DataFrame, runs: pd.DataFrame, backends: Sequence[str]) -> list[Section]:
    levelled = at_every_level(runs)
    reference = (
        "A checker that shares no code with the solvers works out the objective of each returned "
        "x. The error is its relative excess over a reference, or the constraint violation if that "
        "is larger. For one item the reference is the checker's own optimum, found by bisection. "
        "For a vector problem it is a lower bound by weak duality"
    )
    if len(gaps := rows.reference_gap[rows.suite == VECTOR].dropna()):
        reference += f", here within {as_power(max(gaps.max(), 1e-15))} of the optimum"
    return [
        Section(
            "Claimed and verified success",
            [
                f"{reference}.",
                "Each backend is asked for each tolerance. Claimed: it reported success. Verified: "
                "that run's error is within the tolerance. At best: some run's error is, whatever "
                "it was asked for. A conic solver's tolerance bounds its residuals, not this "
                "error, so a claim that is not verified need not be a fault.",
            ],
            [
                tables.success_table(own, backends, _SUITE_TITLES[suite])
                for suite, own in levelled.groupby("suite")
            ],
        ),
        Section(
            "The hard set",
            ["Each backend's smallest error at any tolerance."],
            [tables.hard_table(runs, backends)],
        ),
        Section(
            "Performance profile",
            [
                "For each instance, a backend's time is that of its fastest verified run at any "
                "tolerance. A wrong answer or a time-out keeps no time."
            ],
            figure=figures.performance_profile(runs, backends),
            image="profile.png",
        ),
        Section(
            "Accuracy against time",
            ["A dot is an answer on the paper's grid. A line joins the medians by tolerance."],
            figure=figures.accuracy_against_time(runs, backends),
            image="accuracy-against-time.png",
        ),
    ]


def _details(rows: pd.DataFrame, backends: Sequence[str]) -> list[Section]:
    return [
        Section(
            "Compile, first solve and re-solve",
            [
                "At the usual tolerances. Compile is CVXPY's work for a new shape of problem. For "
                "our backends and registered ones it is one warm-up call, the first of which loads "
                "the kernels. The range is that of the rounds' medians."
            ],
            [
                tables.stage_table(rows[rows.suite == suite], backends, _SUITE_TITLES[suite])
                for suite in (GRID, VECTOR)
            ],
        ),
        Section("Failures, time-outs and skips", [], [tables.setback_table(rows, backends)]),
        Section(
            "The paper's MOSEK times",
            [
                "Quoted from Dellaporta, O'Hara and Damoulas (2024), who used "
                f"{published.SOLVER}. They come from other hardware, and enter no ratio here."
            ],
            [tables.quoted_table()],
        ),
    ]
