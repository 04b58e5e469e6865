"""A solver in a process of its own, so that nothing it does can stop the comparison.

No process pool fits. Those built on `multiprocessing` run an unguarded script again, or fork after
threads have started. loky replaces a worker whose memory grows, which discards the compiled
program, and its workers outlive a parent that is killed.
"""

import faulthandler
import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import warnings
from contextlib import suppress
from time import perf_counter
from typing import IO, Any

import cloudpickle
import numpy as np

from drobas.comparison.solvers import FAILED, SKIPPED, TIME_OUT, Outcome, Solver
from drobas.errors import BackendUnavailableError, SolverError
from drobas.solution import INACCURATE, OPTIMAL

_ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON")
} | {"VECLIB_MAXIMUM_THREADS": "1"}
_START_LIMIT = 120.0
# A worker that outlives its parent ends itself this long after its call was due.
_ORPHAN_SECONDS = 10.0


class Worker:
    """Calls the methods of a solver in a child process. Every call returns, in bounded time."""

    _process: subprocess.Popen[bytes]

    def __init__(self, solver: Solver) -> None:
        self.solver, self.is_running = solver, False

    def launch(self) -> None:
        """Start the process, which imports its libraries while the caller goes on."""
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(sys.path)},
            # Ctrl-C then reaches only the parent. ECOS and SCS would turn it into a failed solve.
            start_new_session=True,
        )
        self.is_running = True
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        pipes = (self._process.stdout, self._replies)
        threading.Thread(target=_collect, args=pipes, daemon=True).start()
        try:
            # By value, since a user's function may live in a notebook or a plug-in file.
            self._send(cloudpickle.dumps(self.solver))
        except Exception as error:
            detail = f"It cannot be sent to another process ({_describe(error)})."
            self._replies.put(Outcome(FAILED, detail=detail))

    def await_start(self) -> Outcome | None:
        """Why the solver did not start, or None if it did."""
        failure: Outcome | None = self._receive(_START_LIMIT)
        if failure:
            self.stop()
        return failure

    def call(self, limit: float, method: str, *arguments: object) -> Any:
        """The method's result, or else an `Outcome` that says why there is none."""
        self._send((limit, method, arguments))
        return self._receive(limit)

    def stop(self) -> None:
        if not self.is_running:
            return
        if hasattr(os, "killpg"):  # With any processes that the solver started.
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()
        self.is_running = False
        self._process.wait()
        with suppress(OSError):
            self._process.stdin.close()  # type: ignore[union-attr]

    def _send(self, message: object) -> None:
        with suppress(OSError):  # If the process is gone, the reply says so.
            _write(self._process.stdin, message)  # type: ignore[arg-type]

    def _receive(self, limit: float) -> Any:
        try:
            reply = self._replies.get(timeout=limit)
        except queue.Empty:
            self.stop()
            return Outcome(TIME_OUT, limit, detail=f"Stopped after {limit:g} s.")
        if reply is EOFError:
            self.stop()
            return Outcome(FAILED, detail="Its process ended.")
        return reply


def _write(pipe: IO[bytes], message: object) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _collect(pipe: IO[bytes], replies: queue.SimpleQueue[Any]) -> None:
    with pipe, suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            replies.put(pickle.load(pipe))
    replies.put(EOFError)


def serve() -> None:
    """The child's side: start the solver, then answer calls until the parent closes the pipe."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # What a solver prints or reads must stay out of the pipes.
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere, 1)
    warnings.simplefilter("ignore")
    try:
        solver = pickle.loads(pickle.load(requests))
        solver.start()
    except Exception as error:
        _write(replies, _failure(error, math.nan))
        return
    _write(replies, None)
    while requests.peek(1):
        limit, method, arguments = pickle.load(requests)
        faulthandler.dump_traceback_later(limit + _ORPHAN_SECONDS, exit=True)
        start = perf_counter()
        try:
            reply = _with_plain_x(getattr(solver, method)(*arguments), solver.case.dimension)
        except (Exception, SystemExit) as error:
            reply = _failure(error, perf_counter() - start)
        faulthandler.cancel_dump_traceback_later()
        _write(replies, reply)


def _with_plain_x(reply: Any, size: int) -> Any:
    """The outcome, or list of them, with x as finite floats, whatever a solver returned."""
    if isinstance(reply, list):
        return [_with_plain_x(outcome, size) for outcome in reply]
    if reply.status not in (OPTIMAL, INACCURATE):
        return reply
    with suppress(TypeError, ValueError):
        x = np.array(reply.x, dtype=float).reshape(size)
        if np.isfinite(x).all():
            return reply._replace(x=x)
    return Outcome(FAILED, reply.seconds, detail=f"It did not return {size} finite number(s) as x.")


def _failure(error: BaseException, seconds: float) -> Outcome:
    # Our own messages go on to advise the caller of `solve`.
    first_sentence = str(error).partition(". ")[0].rstrip(".") + "."
    if isinstance(error, BackendUnavailableError):
        return Outcome(SKIPPED, detail=first_sentence)
    if isinstance(error, SolverError):
        return Outcome(FAILED, seconds, detail=first_sentence)
    if isinstance(error, TimeoutError):
        return Outcome(TIME_OUT, seconds)
    return Outcome(FAILED, seconds, detail=_describe(error))


def _describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".removesuffix(": ")
