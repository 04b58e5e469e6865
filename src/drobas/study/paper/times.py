"""Solve-time tables laid out like the paper's."""

import pandas as pd

from drobas.reporting.pages import markdown_table
from drobas.reporting.text import markdown_safe
from drobas.study.paper import published
from drobas.study.paper.design import papers_own
from drobas.study.paper.findings import Findings
from drobas.study.paper.timing import TIMED_SEEDS
from drobas.study.study import Study

_METHODS = {"dro-bas": "DRO-BAS", "bdro": "BDRO"}


def times_section(findings: Findings) -> list[str]:
    study = findings.study
    last = min(study.seeds, TIMED_SEEDS)
    blocks = ["## Solve times", *_what_is_timed(study, last), _cost_ratio(findings.times)]
    header = _header("j = 1", f"j = 2 to {last}", "in the study")
    for setting in study.settings:
        counts = [count for law, count in published.SOLVE_TIMES if law == setting.law]
        rows = [[count, *_measured_cells(findings, setting.law, count)] for count in counts]
        quoted = [[count, *published.SOLVE_TIMES[setting.law, count]] for count in counts]
        blocks += [
            f"### {setting.law}",
            "Measured, in **microseconds**, as mean (deviation):",
            markdown_table(header, rows),
            f"Quoted from the paper, in **seconds** ({published.SOLVER}):",
            markdown_table(_header("j = 1", f"j = 2 to {published.SEEDS}"), quoted),
        ]
    return blocks


def _what_is_timed(study: Study, last: int) -> list[str]:
    curve = papers_own(study)[0]
    start_up = (
        "Loading or compiling the kernel comes before and is not counted."
        if curve.is_compiled
        else "A call includes the certificate of its answer. CVXPY compiles once for each method "
        "and N, within the first law's first solve. Solves that fail are left out."
    )
    return [
        "The first four columns are the wall time of one `solve_samples` call with backend "
        f"{markdown_safe(curve.backend)}, on one thread and with no warm start, over the "
        f"{curve.epsilons.size} values of ε for the first seed and for seeds 2 to {last}. Input "
        f"checks are counted and sampling is not. {start_up}",
        "*In the study* is the wall time of the backend's calls divided by their solves, over all "
        "seeds, while other threads work too. There the Numba backends take many seeds in a call "
        "and start each ε from the one before.",
        "The paper's times come from other hardware and software and were not measured here, so "
        "the two tables give no speed-up. `drobas compare` times solvers side by side.",
    ]


def _cost_ratio(times: pd.DataFrame) -> str:
    medians = times.pivot_table("seconds", ["law", "samples"], "method", aggfunc="median")
    medians = medians.reindex(columns=list(_METHODS))
    ratios = (medians["bdro"] / medians["dro-bas"]).dropna()
    claim = "The paper calls the two methods' times broadly comparable at the same N."
    if ratios.empty:
        return claim
    return (
        f"{claim} Here BDRO's median single solve takes {ratios.min():.1f} to {ratios.max():.1f} "
        "times that of DRO-BAS, depending on the law and N."
    )


def _header(*groups: str) -> list[str]:
    return ["N", *(f"{name}, {group}" for group in groups for name in _METHODS.values())]


def _measured_cells(findings: Findings, law: str, count: str) -> list[str]:
    def curves(table: pd.DataFrame) -> list[pd.DataFrame]:
        chosen = table[(table["law"] == law) & (table["samples"] == count)]
        return [chosen[chosen["method"] == method] for method in _METHODS]

    times = findings.times
    is_first = times["seed"] == 0
    singles = [1e6 * c["seconds"] for part in (is_first, ~is_first) for c in curves(times[part])]
    return [
        *(f"{t.mean():,.0f} ({t.std(ddof=0):,.0f})" if len(t) else "none solved" for t in singles),
        *(f"{1e6 * curve['seconds'].mean():,.1f}" for curve in curves(findings.summary)),
    ]
