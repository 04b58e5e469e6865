"""The paper's claims beside what was measured, in words."""

import math
from collections.abc import Iterable

from drobas.reporting.pages import markdown_table
from drobas.study.paper import published, verdicts
from drobas.study.paper.dominance import RESAMPLES, Comparison, Estimate
from drobas.study.paper.findings import Findings, Pairing
from drobas.study.study import EXACT, OBSERVED

_COMPARISON_HEADER = ("points dominated", "resamples with all dominated", "lead")


def claim_rows(findings: Findings) -> list[tuple[str, str, str, str]]:
    """Subject, the paper's claim, the measurement and the verdict."""
    seeds, smallest = findings.study.seeds, findings.epsilon_min
    verdict = verdicts.on_constant(published.EPSILON_MIN, smallest)
    rows = [("ε_min", f"{published.EPSILON_MIN}", f"{smallest:.6f}", verdict)]
    for name, printed, found in (
        ("mean", published.EPSILON_STAR_MEAN, findings.epsilon_star_mean),
        ("deviation", published.EPSILON_STAR_DEVIATION, findings.epsilon_star_deviation),
    ):
        verdict = verdicts.on_average(printed, found, seeds)
        rows.append((f"ε*, {name}", f"{printed}", _interval(found, ".4f"), verdict))
    for (law, count), claim in published.FRONTS.items():
        front = findings.comparisons[Pairing(law, count, "bdro", count)]
        measured = "{} points dominated, all of them in {} of resamples; lead {}".format(
            *_comparison_cells(front)
        )
        rows.append(
            (f"{law}, N = {count}", claim, measured, verdicts.on_front(claim, front, seeds))
        )
    return rows


def claims_section(findings: Findings) -> list[str]:
    return [
        "## The paper's claims",
        markdown_table(("subject", "paper", "measured", "verdict"), claim_rows(findings)),
        f"Brackets hold 95% intervals from {RESAMPLES:,} resamples of the seeds. The methods share "
        "each seed's data and each resample, so comparisons are paired. A BDRO point is "
        "*dominated* if some DRO-BAS point has a lower mean and a lower variance. The *lead* is "
        "the share by which the DRO-BAS curve cuts both at once, averaged over BDRO's efficient "
        "points; it is negative where BDRO is ahead. It joins the points by lines, so it can be "
        "positive where a point escapes between two values of ε.",
        f"Dominance holds if all points are dominated in {verdicts.CONFIDENCE:.0%} of resamples, "
        "and does not hold if one and the same point escapes in as many. "
        "The fronts are roughly the same if "
        f"the lead's interval lies within ±{verdicts.SAME_FRONT_WITHIN:.0%}, and there is an "
        "advantage if it lies above zero. A figure for ε\\* holds if it differs from ours by no "
        f"more than the noise of both studies. Under {verdicts.LEAST_SEEDS} seeds, all that rests "
        "on resampling is undecided.",
    ]


def exact_section(findings: Findings) -> list[str]:
    seeds = findings.study.seeds
    found = {key: value for key, value in findings.comparisons.items() if key.samples == EXACT}
    judged = {key: verdicts.on_dominance(value, seeds) for key, value in found.items()}
    rows = [
        (key.law, _rival(key), *_comparison_cells(value), judged[key])
        for key, value in found.items()
    ]
    outcomes = [
        f"- {key.law}, N = {key.rival_samples}: {judged[key]}, with "
        f"{value.dominated.value:.0f} of {value.points} points dominated and a lead of "
        f"{_interval(value.lead, '+.1%')}."
        for key, value in found.items()
        if key.rival == "dro-bas"
    ]
    return [
        "Does the exact DRO-BAS curve dominate every point of sampled DRO-BAS?",
        "\n".join(outcomes),
        "The exact curve against every other:",
        markdown_table(("law", "rival", *_COMPARISON_HEADER, "dominance"), rows),
    ]


def tally(outcomes: Iterable[str]) -> str:
    found = list(outcomes)
    holding, failing = found.count(verdicts.HOLDS), found.count(verdicts.FAILS)
    sentence = (
        f"Of {len(found)} claims: {holding} confirmed, {failing} contradicted, "
        f"{len(found) - holding - failing} undecided."
    )
    return sentence + " More seeds (`--seeds`) narrow the intervals." * (
        verdicts.UNDECIDED in found
    )


def _rival(pairing: Pairing) -> str:
    is_sampled = pairing.rival_samples != OBSERVED
    return pairing.rival + f", N = {pairing.rival_samples}" * is_sampled


def _comparison_cells(found: Comparison) -> tuple[str, str, str]:
    value, low, high = found.dominated
    if math.isnan(value):
        return "no solved", "none", "unknown"
    return (
        f"{value:.0f} ({low:.0f} to {high:.0f}) of {found.points}",
        f"{found.all_dominated:.1%}",
        _interval(found.lead, "+.1%"),
    )


def _interval(found: Estimate, spec: str) -> str:
    return f"{found.value:{spec}} ({found.low:{spec}} to {found.high:{spec}})"
