"""What a comparison's report says of rows whose right summary is known."""

import pytest

from drobas.comparison.ratios import grid_ratios, vector_ratios
from drobas.comparison.report import save_rows, write_report
from drobas.comparison.rows import as_rows, read_rows
from drobas.comparison.summary import (
    lead_over_fastest_peer,
    runs_of,
    success_counts,
    verified_times,
)
from drobas.comparison.tables import as_duration


def row(backend, radius, seconds, error=0.0, **changes):
    place = {"suite": "grid", "case": "dro-bas", "samples": 25, "dimension": 1, "radius": radius}
    asked = {"tolerance": 1e-8, "usual_tolerance": 1e-8, "time_limit": 1.0, "stage": "re-solve"}
    found = {"status": "optimal", "seconds": seconds, "solver_seconds": seconds / 4, "error": error}
    return place | asked | found | {"backend": backend, "round": 0} | changes


def test_a_ratio_is_the_median_over_radii_and_then_over_rounds():
    records = []
    for number, slowness in enumerate([1, 2, 6]):
        for radius, peer in [(0.1, 1e-3), (0.2, 2e-3), (0.3, 9e-3)]:
            records.append(row("newton", radius, 1e-5, round=number))
            records.append(row("clarabel", radius, slowness * peer, 1e-3, round=number))
            # Neither another tolerance nor another stage counts.
            records.append(row("clarabel", radius, 1e-6, round=number, tolerance=1e-4))
    records += [row("clarabel", 0.1, 5.0, stage="first solve"), row("newton", 0.4, 1e-5)]
    records.append(row("clarabel", 0.4, 1.0, None, status="failed"))
    (line,) = grid_ratios(as_rows(records))
    found = line.measured
    assert (found.ratio, found.lowest, found.highest) == pytest.approx((400, 200, 1200))
    assert found.solver_only == pytest.approx(100)
    assert (found.compared, found.instances, line.target) == (3, 4, None)


def test_a_wrong_answer_of_ours_keeps_no_time():
    rows = as_rows([row("newton", 0.1, 1e-5, 2e-8), row("clarabel", 0.1, 1e-3)])
    assert grid_ratios(rows)[0].measured.ratio == 0


def test_targets_and_hand_overs(tmp_path):
    radii = range(1, 22)
    records = [row(name, r, t) for r in radii for name, t in [("newton", 1e-5), ("clarabel", 1e-3)]]
    vector = {"suite": "vector", "case": "sampled portfolio", "dimension": 28}
    for radius, by in [(0.1, "newton"), (3, "clarabel")]:
        records.append(row("auto", radius, 0.01, answered_by=by, **vector))
        records.append(row("clarabel", radius, radius * 4, **vector))
    rows = as_rows(records)
    assert [line.measured.ratio for line in vector_ratios(rows)] == pytest.approx([40, 1200])
    brief = write_report(rows, {}, tmp_path)
    report = (tmp_path / "report.md").read_text("utf-8")
    assert "| 100× | 100× to 100× | 150×, missed | 25× | 21 of 21 |" in report
    assert "| 40× | 40× to 40× | 30×, met | 10× |" in report
    assert "handed over to another solver on 1 of 2 instances" in brief


def test_claims_and_verification_are_counted_apart():
    runs = runs_of(
        as_rows(
            [
                row("peer", 1, 1.0, 1e-7),
                row("peer", 1, 3.0, 1e-9, tolerance=1e-10),
                row("peer", 2, 1.0, 1e-9, status="inaccurate"),
                row("peer", 3, 1.0, 1e-7),
                row("peer", 4, 1.0, 1e-7),
                row("peer", 5, 9.0, None, status="time-out"),
                row("newton", 1, 0.01),
            ]
        )
    )
    assert dict(success_counts(runs, 1e-8).loc["peer"]) == {
        "claimed": 3,
        "verified": 1,
        "at_best": 2,
    }
    assert list(verified_times(runs, 1e-8).peer) == [3, 1, *[float("inf")] * 3]
    assert list(verified_times(runs, 1e-6).peer) == [1, 1, 1, 1, float("inf")]
    assert list(lead_over_fastest_peer(runs)) == pytest.approx([300])


def test_names_stay_text_everywhere(tmp_path):
    names = ["=SUM(A1)", "<b>x</b>", r"$\x$ a|b", "_[red]"]
    rows = as_rows([row(name, 0.1, 1e-3) for name in names])
    save_rows(rows, {}, tmp_path)
    write_report(rows, {}, tmp_path)
    page, markdown = ((tmp_path / name).read_text("utf-8") for name in ("report.html", "report.md"))
    assert "&lt;b&gt;x&lt;/b&gt;" in page and "<b>" not in page + markdown
    assert r"\$\\x\$ a\|b" in markdown
    assert ",'=SUM(A1)," in (tmp_path / "rows.csv").read_text("utf-8")
    assert read_rows(tmp_path / "rows.csv").equals(rows)


@pytest.mark.parametrize(
    "record",
    [
        row("mosek", None, 1.0, None, stage="compile", status="skipped", tolerance=None),
        row("clarabel", 0.1, 1.0, None, status="failed"),
        row("newton", 0.1, 1.0, 0.5),
    ],
    ids=lambda record: record["status"],
)
def test_a_run_without_a_right_answer_still_has_a_report(record, tmp_path):
    (tmp_path / "time-against-d.png").write_bytes(b"of an earlier run")
    write_report(as_rows([record]), {}, tmp_path)
    assert f"| {record['backend']} |" in (tmp_path / "report.md").read_text("utf-8")
    assert not (tmp_path / "time-against-d.png").exists()


def test_durations_round_before_they_take_a_unit():
    shown = [as_duration(seconds) for seconds in (1.234e-5, 9.9996e-4, 0.25, 12.0)]
    assert shown == ["12.3\xa0µs", "1\xa0ms", "250\xa0ms", "12\xa0s"]
