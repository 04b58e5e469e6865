"""A contender in a process of its own, so that nothing it does can stop the comparison."""

import faulthandler
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from time import perf_counter
from typing import IO, Any, NamedTuple

import cloudpickle
import numpy as np

from drobas.comparison.contenders.base import Answer, Contender
from drobas.errors import BackendUnavailableError, SolverError

FAILED, TIME_OUT, SKIPPED = "failed", "time-out", "skipped"
ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON")
} | {"VECLIB_MAXIMUM_THREADS": "1"}
_START_LIMIT = 120.0
# A worker that outlives its parent ends itself this long after its call was due.
_ORPHAN_SECONDS = 10.0


class Setback(NamedTuple):
    """Why there is no answer."""

    status: str
    detail: str
    seconds: float = float("nan")


class Worker:
    """Calls the methods of a contender in a child process. Every call returns, in bounded time."""

    def __init__(self, make: Callable[[], Contender]) -> None:
        self._make = make
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def is_running(self) -> bool:
        return self._process is not None

    def launch(self) -> None:
        """Start the process, which imports its libraries while the caller goes on."""
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,
        )
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        pipes = (self._process.stdout, self._replies)
        threading.Thread(target=_collect, args=pipes, daemon=True).start()
        try:
            # By value, since a user's function may live in a notebook or a plug-in file.
            self._send(cloudpickle.dumps(self._make))
        except Exception as error:
            detail = f"It cannot be sent to another process ({_describe(error)})."
            self._replies.put(Setback(FAILED, detail))

    def await_start(self) -> Setback | None:
        setback: Setback | None = self._receive(_START_LIMIT)
        if setback is not None:
            self.stop()
        return setback

    def call(self, limit: float, method: str, *arguments: Any) -> Any:
        """The method's result, or a `Setback`. After `limit` seconds the process is ended."""
        self._send((limit, method, arguments))
        return self._receive(limit)

    def stop(self) -> None:
        if (process := self._process) is None:
            return
        self._process = None
        if hasattr(os, "killpg"):  # With any processes that the backend started.
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
        process.kill()
        process.wait()
        with suppress(OSError):
            process.stdin.close()  # type: ignore[union-attr]

    def _send(self, message: Any) -> None:
        assert self._process is not None and self._process.stdin is not None
        with suppress(OSError):  # If the process is gone, the reply says so.
            _write(self._process.stdin, message)

    def _receive(self, limit: float) -> Any:
        try:
            reply = self._replies.get(timeout=limit)
        except queue.Empty:
            self.stop()
            return Setback(TIME_OUT, f"Stopped after {limit:g} s.", limit)
        if reply is EOFError:
            self.stop()
            return Setback(FAILED, "Its process ended.")
        return reply


def _write(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _collect(pipe: IO[bytes], replies: "queue.SimpleQueue[Any]") -> None:
    with pipe, suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            replies.put(pickle.load(pipe))
    replies.put(EOFError)


def _describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".removesuffix(": ")


def _setback(error: BaseException, seconds: float) -> Setback:
    if isinstance(error, BackendUnavailableError | SolverError):
        cause = str(error).partition(". ")[0].rstrip(".") + "."
        is_failure = isinstance(error, SolverError)
        return Setback(FAILED, cause, seconds) if is_failure else Setback(SKIPPED, cause)
    if isinstance(error, TimeoutError):
        return Setback(TIME_OUT, "", seconds)
    return Setback(FAILED, _describe(error), seconds)


def _plain(result: Any, contender: Contender) -> Any:
    """The result with x as d finite floats, whatever a user's backend returned."""
    if isinstance(result, list):
        return [_plain(answer, contender) for answer in result]
    if not isinstance(result, Answer):
        return result
    size = contender.case.problem.dimension or 1
    with suppress(TypeError, ValueError):
        x = np.array(result.x, dtype=float).reshape(size)
        if np.isfinite(x).all():
            return result._replace(x=x)
    return Setback(FAILED, f"It did not return {size} finite number(s) as x.", result.seconds)


def serve() -> None:
    """The child's side: make the contender, then answer calls until the parent closes the pipe."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # What a backend prints or reads must stay out of the pipes.
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere, 1)
    warnings.simplefilter("ignore")
    try:
        contender = pickle.loads(pickle.load(requests))()
    except Exception as error:
        _write(replies, _setback(error, float("nan")))
        return
    _write(replies, None)
    while requests.peek(1):
        limit, method, arguments = pickle.load(requests)
        faulthandler.dump_traceback_later(limit + _ORPHAN_SECONDS, exit=True)
        start = perf_counter()
        try:
            reply = _plain(getattr(contender, method)(*arguments), contender)
        except (Exception, SystemExit) as error:
            reply = _setback(error, perf_counter() - start)
        faulthandler.cancel_dump_traceback_later()
        _write(replies, reply)
