"""The report of `drobas reproduce`, with its figures and tables."""

from pathlib import Path

import pandas as pd

from drobas.reporting.folder import write_atomically
from drobas.reporting.machine import describe_machine
from drobas.reporting.style import save_png
from drobas.reporting.text import as_csv, markdown_safe
from drobas.study.folder import SUMMARY
from drobas.study.frontier import BAND_ERRORS, frontier_figure
from drobas.study.paper.claims import claim_rows, claims_section, exact_section, tally
from drobas.study.paper.design import papers_own
from drobas.study.paper.findings import Findings
from drobas.study.paper.times import times_section
from drobas.study.report import REPORT, status_sentence
from drobas.study.summary import CURVE_COLUMNS
from drobas.study.versions import library_versions

TITLE = "# Reproduction of the DRO-BAS newsvendor study"
_LAW_TITLES = {
    "normal": "Normal demand, N(25, 10²)",
    "truncated-normal": "Truncated normal demand, N(10, 10²) cut to [0, ∞)",
}


def write_paper_report(findings: Findings, out: Path) -> None:
    own = _papers_cells(findings)
    blocks = [
        TITLE,
        *_opening(findings, own),
        *claims_section(findings),
        "## The paper's figures",
        f"Each curve runs through the values of ε. Its band reaches {BAND_ERRORS} standard errors. "
        "Much of that error is common to both methods, which see the same data, so bands can "
        "overlap where the paired comparison above is clear.",
        *(_paper_figure(findings, law, cells, out) for law, cells in _by_law(own)),
        "## Beyond the paper",
        _variants_figure(findings, out),
        "Exact DRO-BAS draws no samples and `empirical` uses the observations, so each is the same "
        "in every panel. `bayes` has no ε. The Student t predictive of `dro-bas-pp` has no moment "
        "generating function, so its sampled worst case grows with N.",
        *exact_section(findings),
        *times_section(findings),
    ]
    write_atomically(out / SUMMARY, as_csv(findings.summary))
    write_atomically(out / "dominance.csv", as_csv(_dominance_table(findings)))
    write_atomically(out / REPORT, "\n\n".join(blocks) + "\n")


def verdict_lines(findings: Findings) -> list[str]:
    """The report in brief, for a terminal."""
    rows = claim_rows(findings)
    return [
        status_sentence(_papers_cells(findings)),
        *(
            f"{subject}: {claim} - {verdict}\n    {found}"
            for subject, claim, found, verdict in rows
        ),
        tally(row[-1] for row in rows),
    ]


def _papers_cells(findings: Findings) -> pd.DataFrame:
    own = [tuple(curve.labels.values()) for curve in papers_own(findings.study)]
    return findings.summary[pd.MultiIndex.from_frame(findings.summary[CURVE_COLUMNS]).isin(own)]


def _by_law(cells: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    return list(cells.groupby("law", sort=False))


def _opening(findings: Findings, own: pd.DataFrame) -> list[str]:
    study, machine = findings.study, describe_machine()
    versions = ", ".join(f"{name} {release}" for name, release in library_versions(study).items())
    return [
        "Dellaporta, O'Hara and Damoulas (2024), *Distributionally Robust Optimisation with "
        f"Bayesian Ambiguity Sets*, with J = {study.seeds:,} data sets for each law. "
        + tally(row[-1] for row in claim_rows(findings)),
        f"- The paper's grid, {status_sentence(own)}\n"
        f"- Variants and baselines, {status_sentence(findings.summary.drop(own.index))}\n"
        f"- Seed {study.seed}, backend {markdown_safe(study.curves[0].backend)}, "
        f"tolerance {study.tol:g}.\n"
        f"- {machine['Processor']}; {machine['System']}; {versions}.",
    ]


def _paper_figure(findings: Findings, law: str, cells: pd.DataFrame, out: Path) -> str:
    title = f"{_LAW_TITLES[law]}, J = {findings.study.seeds:,}"
    save_png(frontier_figure(title, [("", cells)]), out / f"{law}.png")
    return f"![Mean against variance for DRO-BAS and BDRO, {law} demand]({law}.png)"


def _variants_figure(findings: Findings, out: Path) -> str:
    title = f"Exact DRO-BAS, the predictive variant and the baselines, J = {findings.study.seeds:,}"
    save_png(frontier_figure(title, _by_law(findings.summary)), out / "variants.png")
    return "![Mean against variance for all methods](variants.png)"


def _dominance_table(findings: Findings) -> pd.DataFrame:
    return pd.DataFrame(
        {
            **pairing._asdict(),
            "points": found.points,
            **{
                f"{name}{suffix}": value
                for name in ("dominated", "lead")
                for suffix, value in zip(("", "_low", "_high"), getattr(found, name), strict=True)
            },
            "all_dominated": found.all_dominated,
            "least_dominated": found.least_dominated,
        }
        for pairing, found in findings.comparisons.items()
    )
