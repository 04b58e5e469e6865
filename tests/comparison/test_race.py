"""Whatever a backend does, the comparison ends with rows."""

import os
import platform
import sys
import threading

import numpy as np
import pandas as pd
import pytest

import drobas
from drobas.comparison import cases, lane
from drobas.comparison.cases import HARD, PAPER_PROBLEM, Case
from drobas.comparison.entrants import choose_entrants
from drobas.comparison.plan import Heat, Plan
from drobas.comparison.privacy import anonymous
from drobas.comparison.race import run_plan

A = np.array([12.0, 18, 21, 23, 24, 26, 27, 31, 35, 44])


def race(function, *radii_of_cases, limit=30.0, compile_limit=30.0, every_tolerance=False):
    drobas.register_backend("mine", function)
    entrants = [choose_entrants(["mine"])[0]._replace(compile_limit=compile_limit)]
    heats = [
        Heat(Case(HARD, str(at), PAPER_PROBLEM, A, radii), entrants, 1, limit, every_tolerance)
        for at, radii in enumerate(radii_of_cases)
    ]
    return run_plan(Plan("test", heats))


def solves(rows):
    return rows[rows.stage == "re-solve"]


def test_every_kind_of_misbehaviour_is_a_row():
    def backend(problem, samples, radius, **options):
        print("noise on standard output")
        if radius == 1:
            raise ValueError("no such file: '/home/me/my data.csv'\nsecond line")
        if radius == 2:
            sys.exit(3)
        if radius == 3:
            os._exit(0)
        if radius == 4:
            return input()
        return {0: 31, 5: np.nan, 6: [1, 2], 7: lambda: 0, 8: 1e308}.get(radius, 388 / 11)

    rows = solves(race(backend, tuple(range(10)))).set_index("radius")
    assert list(rows.status) == ["optimal", *["failed"] * 7, "optimal", "optimal"]
    assert list(rows.detail[[1, 2, 3, 5]]) == [
        "ValueError: no such file: (path)",
        "SystemExit: 3",
        "Its process ended.",
        "It did not return 1 finite number(s) as x.",
    ]
    assert list(rows.error[[0, 9]]) == pytest.approx([0, 0], abs=1e-14)
    assert rows.error[8] > 1
    assert list(rows.reference[[0, 9]]) == pytest.approx([33.4, 768 / 11])


def test_an_endless_loop_is_ended_and_the_next_case_runs(monkeypatch, tmp_path):
    monkeypatch.setattr(lane, "_GRACE_SECONDS", 0.0)

    def backend(problem, samples, radius, **options):
        (tmp_path / str(os.getpid())).touch()
        while radius >= 1:
            pass
        return 31

    rows = solves(race(backend, (0, 1, 2, 3), (0,), limit=1.0))
    assert list(rows.status) == ["optimal", "time-out", "time-out", "skipped", "optimal"]
    processes = list(tmp_path.iterdir())
    assert len(processes) == 3
    for process in processes:
        with pytest.raises(ProcessLookupError):
            os.kill(int(process.name), 0)


def test_a_backend_that_always_crashes_is_retired():
    rows = race(lambda *arguments, **options: os._exit(1), (0,), (1,), (2,), (3,))
    assert list(rows.status) == ["failed", "failed", "skipped", "skipped"]


def test_a_time_out_stands_for_the_tighter_tolerances():
    def backend(*arguments, tol, **options):
        if tol == 1e-6:
            raise TimeoutError
        return 31

    rows = solves(race(backend, (0,), every_tolerance=True))
    assert list(rows.tolerance) == [1e-4, 1e-6, 1e-8]
    assert list(rows.status) == ["optimal", "time-out", "time-out"]
    assert rows.detail.iloc[-1].startswith("Not run")


def test_a_backend_that_cannot_be_sent_is_a_row():
    lock = threading.Lock()
    rows = race(lambda *arguments, **options: lock.locked(), (0,))
    assert list(rows.status) == ["failed"]
    assert "cannot be sent" in rows.detail[0]


def test_rounds_are_interleaved_and_unlicensed_mosek_is_skipped():
    entrants = choose_entrants(["newton", "clarabel", "mosek"])
    case = cases.grid_case("dro-bas", 25, epsilons=[0.1, 1])
    rows = run_plan(Plan("test", [Heat(case, entrants, 3, 30.0, every_tolerance=False)]))
    ours_and_peer = solves(rows[rows.backend != "mosek"])
    turns = ours_and_peer.drop_duplicates(["round", "backend"])
    assert list(turns["round"]) == [0, 0, 1, 1, 2, 2]
    assert turns.drop_duplicates("round").backend.nunique() == 2
    assert (ours_and_peer.error <= 1e-6).all()
    assert list(rows[rows.stage == "path"].error <= 1e-9) == [True] * 6
    try:
        drobas.backends.get_backend("mosek").require_available()
    except drobas.BackendUnavailableError as error:
        (row,) = rows[rows.backend == "mosek"].itertuples()
        assert row.status == "skipped" and str(error).startswith(row.detail)


def test_compare_takes_returns_and_reports_who_answered():
    returns = pd.DataFrame(cases.generated_returns(3, periods=30), columns=list("ABC"))
    rows = drobas.compare(quick=True, backends=["auto"], returns=returns)
    own = solves(rows[rows.case.str.endswith("your returns")])
    assert set(zip(own.samples, own.dimension, strict=True)) == {(30, 3)}
    assert len(own.drop_duplicates(["case", "radius"])) == 4
    assert (solves(rows).error <= 1e-8).all()
    assert set(solves(rows).answered_by) <= {"newton", "clarabel"}
    assert f"numpy {np.__version__}" in rows.attrs["machine"]["Versions"]


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("cannot open /etc/solver.lic now", "cannot open (path) now"),
        ("at ~/mosek/mosek.lic", "at (path)"),
        (r"no C:\Users\me\a.dll here", "no (path) here"),
        ("in build/lib/a.so", "in (path)"),
        ("b/h is 1/2, can't / won't", "b/h is 1/2, can't / won't"),
        ("lost node-7 at start", "lost (host) at start"),
        ("\x1b[31mred", r"\x1b[31mred"),
    ],
)
def test_messages_name_no_path_or_host(message, shown, monkeypatch):
    monkeypatch.setattr(platform, "node", lambda: "node-7")
    assert anonymous(message) == shown
