"""A study's folder: what it holds, who may write to it, and which chunks are done."""

import json
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock, Timeout

from drobas.arrays import Array
from drobas.checks import is_count
from drobas.errors import DrobasWarning, InputError
from drobas.reporting.folder import PARTIAL_SUFFIX, write_atomically
from drobas.study.chunks import Chunk, chunks_of, default_chunk_size
from drobas.study.solving import STATUSES
from drobas.study.study import Study, build_study
from drobas.study.versions import library_versions

FOLDER_FORMAT = 1
RECORD, ROWS, SUMMARY = "study.json", "rows", "summary.csv"
_LOCK = ".lock"
_PARTIALS = f".*{PARTIAL_SUFFIX}"


class OtherStudyError(InputError):
    """The folder holds a study that differs from the one to run."""


class Folder:
    """Made by `open_folder`, and to be used only while that holds the lock."""

    def __init__(self, path: Path, study: Study, chunk_size: int) -> None:
        self.path, self.study, self.chunk_size = path, study, chunk_size

    def chunks(self, setting: int) -> Iterator[Chunk]:
        return chunks_of(self.study, setting, self.chunk_size)

    def missing_chunks(self) -> Iterator[Chunk]:
        for setting in range(len(self.study.settings)):
            yield from (chunk for chunk in self.chunks(setting) if not self._holds(chunk))

    def save(self, chunk: Chunk, rows: bytes) -> None:
        write_atomically(self._file(chunk), rows)

    def read(self, chunk: Chunk, columns: Sequence[str]) -> dict[str, Array]:
        """Each column with shape (seeds, solves); a status is its index in STATUSES."""
        try:
            with pq.ParquetFile(self._file(chunk), page_checksum_verification=True) as file:
                table = file.read(columns, use_threads=False)
        except (OSError, pa.ArrowException) as error:
            raise InputError(
                f"{self._file(chunk)} is damaged ({error}). Delete it and run the study again, "
                "which makes only that file anew."
            ) from None
        return {name: _numbers(table[name]).reshape(len(chunk.seeds), -1) for name in columns}

    def _file(self, chunk: Chunk) -> Path:
        return self.path / ROWS / f"{chunk.setting:04d}-{chunk.seeds.start:09d}.parquet"

    def _holds(self, chunk: Chunk) -> bool:
        """A file that a copy cut short counts as missing."""
        try:
            rows = pq.read_metadata(self._file(chunk)).num_rows
        except (OSError, pa.ArrowException):
            return False
        return bool(rows == len(chunk.seeds) * self.study.solves_per_seed)


@contextmanager
def open_folder(path: Path, study: Study, restart: bool = False) -> Iterator[Folder]:
    """Start or resume `study` in `path`. `restart` discards an earlier study of the same name."""
    # Once before the lock, whose file must not appear in a folder that is refused.
    _matching_record(path, study, restart)
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock = FileLock(path / _LOCK, timeout=0).acquire()
    except Timeout:
        raise InputError(
            f"A running study is using {path}. Wait for it, or choose another folder."
        ) from None
    except (PermissionError, FileExistsError, NotADirectoryError) as error:
        raise InputError(f"Cannot write to {path} ({error.strerror}). Choose another.") from None
    with lock:
        record = _matching_record(path, study, restart)
        if restart:
            discard(path)
        for leftover in (*path.glob(_PARTIALS), *(path / ROWS).glob(_PARTIALS)):
            leftover.unlink()
        yield _start(path, study) if record is None else _resume(path, record)


def discard(path: Path) -> None:
    """Delete a study's own files. The record goes last, so rows are never left without it."""
    for file in (*(path / ROWS).glob("*.parquet"), path / SUMMARY, path / RECORD):
        file.unlink(missing_ok=True)


def remove_if_empty(path: Path) -> None:
    """Remove a discarded study's folder, unless a user put something there."""
    (path / _LOCK).unlink(missing_ok=True)
    for folder in (path / ROWS, path):
        if not any(folder.iterdir()):
            folder.rmdir()


def _start(path: Path, study: Study) -> Folder:
    record = {
        "format": FOLDER_FORMAT,
        "seeds_per_chunk": study.seeds_per_chunk or default_chunk_size(study),
        "versions": [],
        "study": study.document,
    }
    return _resume(path, record)


def _resume(path: Path, record: dict[str, Any]) -> Folder:
    # The recorded study, since the order of its tables numbers the chunks.
    folder = Folder(path, build_study(record["study"]), record["seeds_per_chunk"])
    versions = library_versions(folder.study)
    if versions not in record["versions"] and any(folder.missing_chunks()):
        if record["versions"]:
            changed = ", ".join(_differences(record["versions"][-1], versions))
            warnings.warn(
                f"The study in {path} began under other versions of {changed}, so the new rows "
                "may differ from an uninterrupted run's. Use a new folder if that matters.",
                DrobasWarning,
                stacklevel=2,
            )
        record["versions"].append(versions)
        write_atomically(path / RECORD, json.dumps(record, indent=1) + "\n")
    (path / ROWS).mkdir(exist_ok=True)
    return folder


def _matching_record(path: Path, study: Study, restart: bool) -> dict[str, Any] | None:
    """The record to resume from, or None to start afresh."""
    if not (path / RECORD).is_file():
        if path.is_dir() and any(map(_is_foreign, path.iterdir())):
            raise InputError(f"{path} holds files and no study. Choose a new or empty folder.")
        return None
    record = _read_record(path / RECORD)
    if restart and record["study"].get("name") == study.name:
        return None
    if changed := _differences(record["study"], study.document):
        raise OtherStudyError(
            f"{path} holds another study, which differs in {', '.join(changed)}. "
            "Choose another folder, or delete that one."
        )
    return record


def _is_foreign(entry: Path) -> bool:
    """Hidden files and an empty folder of rows may be left by a run killed at its start."""
    is_unused = entry.name == ROWS and entry.is_dir() and not any(entry.iterdir())
    return not (entry.name.startswith(".") or is_unused)


def _read_record(file: Path) -> dict[str, Any]:
    try:
        record = json.loads(file.read_bytes())
        if is_count(record["format"]) and record["format"] > FOLDER_FORMAT:
            raise OtherStudyError(
                f"{file.parent} has format {record['format']}, and this drobas reads format "
                f"{FOLDER_FORMAT}. Upgrade drobas, or choose another folder."
            )
        tables = [record["study"], *record["versions"]]
        if is_count(record["seeds_per_chunk"]) and all(isinstance(t, dict) for t in tables):
            return record
    except OtherStudyError:
        raise
    except (ValueError, KeyError, TypeError):
        pass
    raise InputError(f"{file} is not the record of a drobas study. Choose another folder.")


def _differences(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    return [key for key in old | new if old.get(key) != new.get(key)]


def _numbers(column: Any) -> Any:
    array = column.combine_chunks()
    if not pa.types.is_dictionary(array.type):
        return array.to_numpy()
    codes = np.array([STATUSES.index(status) for status in array.dictionary.to_pylist()])
    return codes[array.indices.to_numpy()]
