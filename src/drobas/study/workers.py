"""Who works the chunks: this machine's threads, or the workers of a Dask cluster."""

import json
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache
from threading import Event
from typing import Any, NamedTuple

from drobas._version import __version__
from drobas.errors import BackendUnavailableError, DrobasError, InputError
from drobas.study.chunks import Chunk
from drobas.study.rows import chunk_rows
from drobas.study.study import Study, build_study

_CONNECT_SECONDS = 4


class Workers(NamedTuple):
    submit: Callable[[Chunk], Future[bytes]]
    # How many chunks can be worked at once just now.
    capacity: Callable[[], int]
    result: Callable[[Future[bytes]], bytes] = Future.result


@contextmanager
def local_threads(study: Study, threads: int) -> Iterator[Workers]:
    stop, pool = Event(), ThreadPoolExecutor(threads)
    try:
        yield Workers(lambda chunk: pool.submit(chunk_rows, study, chunk, stop), lambda: threads)
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


@contextmanager
def cluster_workers(study: Study, client: Any) -> Iterator[Workers]:
    """The study goes out as text and the rows come back as bytes, so no disk is shared."""
    executor, document = client.get_executor(pure=False), json.dumps(study.document)

    @_explaining_cluster_failures()
    def submit(chunk: Chunk) -> Future[bytes]:
        return executor.submit(_remote_rows, document, chunk, __version__)

    @_explaining_cluster_failures()
    def capacity() -> int:
        return sum(client.nthreads().values())

    try:
        yield Workers(submit, capacity, _explaining_cluster_failures()(Future.result))
    finally:
        if client.status == "running":
            executor.shutdown(wait=False)


@contextmanager
def connect(address: str) -> Iterator[Any]:
    """A Dask client of the scheduler at `address`."""
    try:
        from distributed import Client
    except ImportError:
        raise BackendUnavailableError(
            'A scheduler needs Dask. Run `pip install "dask[distributed]"`.'
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({str(error) or 'timed out'}). Give the "
            "address that `dask scheduler` prints, as in tcp://HOST:8786."
        ) from None
    with client:
        yield client


@contextmanager
def _explaining_cluster_failures() -> Iterator[None]:
    try:
        yield
    except DrobasError:
        raise
    except Exception as error:  # Dask has no common base for lost workers, links and schedulers.
        raise DrobasError(
            f"The cluster failed ({type(error).__name__}: {error}). Check that the scheduler and "
            "the workers are up and have drobas. Finished chunks are saved; run again to resume."
        ) from error


def _remote_rows(document: str, chunk: Chunk, version: str) -> bytes:
    if version != __version__:
        raise DrobasError(
            f"A worker has drobas {__version__}, and the study runs on {version}. "
            "Install the same version everywhere."
        )
    return chunk_rows(_study_of(document), chunk, Event())


@lru_cache(maxsize=4)  # A law's quadrature for ε* is kept with its object.
def _study_of(document: str) -> Study:
    return build_study(json.loads(document))
