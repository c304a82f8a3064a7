"""A study on disk: `study.json`, and a NumPy archive per finished chunk. Nothing is pickled.

Every later release must read what this one writes. Add columns freely; for any other change, raise
FORMAT_VERSION and keep reading the old form.
"""

from __future__ import annotations

import io
import json
import os
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pp_drcc.studies.identity import Identity
from pp_drcc.studies.records import Arrays, Records
from pp_drcc.validation import InputError, listing

FORMAT_VERSION = 1
_MANIFEST, _LOCK = "study.json", ".lock"


class InMemory:
    def __init__(self) -> None:
        self._records: dict[int, Records] = {}

    def done(self) -> set[int]:
        return set(self._records)

    def save(self, records: Records) -> None:
        self._records[records.number] = records

    def cases(self, number: int) -> list[dict[str, Any]]:
        return self._records[number].cases

    def table(self, number: int, name: str) -> Arrays:
        return self._records[number].tables.get(name, {})


class Folder:
    def __init__(self, path: Any) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"folder must be a path, not {path!r}.")
        self.path = Path(path).expanduser().absolute()

    @contextmanager
    def begin(self, axes: list[pd.Index], identity: Identity, notes: dict[str, Any]) -> Iterator[None]:
        """Start a study here, or check that the one found has the same inputs, and keep others out."""
        self._check_not_foreign()
        self.path.mkdir(parents=True, exist_ok=True)
        # A finished study may lie in a folder that nobody can write to.
        with self._locked() if os.access(self.path, os.W_OK) else nullcontext():
            if (self.path / _MANIFEST).exists():
                self._check_same(identity)
            else:
                manifest = {
                    "format_version": FORMAT_VERSION,
                    **identity.record,
                    "axes": [*map(_written, axes)],
                    "notes": notes,
                }
                self._write(_MANIFEST, json.dumps(manifest).encode())
            yield

    def _check_not_foreign(self) -> None:
        is_used = self.path.is_file() or any(not each.name.startswith(".") for each in self.path.glob("*"))
        if is_used and not (self.path / _MANIFEST).exists():
            raise InputError(f"{self.path} is neither empty nor a study. Give a new folder.")

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """The system drops this lock with the process that holds it, so a killed study leaves none behind."""
        import filelock

        lock = filelock.FileLock(self.path / _LOCK)
        try:
            lock.acquire(blocking=False)
        except filelock.Timeout:
            raise InputError(
                f"Another study is running in {self.path}. Wait for it to end, or give another folder. "
                "load_study reads what it has saved so far."
            ) from None
        try:
            yield
        finally:
            with suppress(OSError):  # Windows cannot delete an open file.
                (self.path / _LOCK).unlink()
            lock.release()

    def _check_same(self, identity: Identity) -> None:
        differences, notes = identity.compare(self._manifest())
        if differences:
            inputs = dict.fromkeys(name.partition(".")[0] for name in differences)
            columns = [name for name in differences if "." in name]
            detail = f" See {listing(columns)}." if columns else ""
            raise InputError(
                f"{self.path} holds a study that differs in: {listing(inputs, 10)}.{detail} To resume it, "
                "give the same inputs; to read it, call load_study; to start anew, give another folder."
            )
        if notes:
            warnings.warn(f"{self.path}: {' '.join(notes)}", stacklevel=5)

    def axes(self) -> list[pd.Index]:
        return [_read(axis) for axis in self._manifest()["axes"]]

    def notes(self) -> dict[str, Any]:
        """The elements' `names` and the `step_h`. Release 0.1.0 kept neither."""
        return self._manifest().get("notes", {})

    def done(self) -> set[int]:
        names = (each.stem.removeprefix("chunk-") for each in self.path.glob("chunk-*.npz"))
        return {int(name) for name in names if name.isdecimal()}

    def save(self, records: Records) -> None:
        arrays: dict[str, Any] = {"cases": np.frombuffer(json.dumps(records.cases).encode(), dtype=np.uint8)}
        for name, table in records.tables.items():
            arrays |= {f"{name}.{column}": values for column, values in table.items()}
        buffer = io.BytesIO()
        np.savez_compressed(buffer, **arrays)
        self._write(_chunk_name(records.number), buffer.getvalue())

    def cases(self, number: int) -> list[dict[str, Any]]:
        with self._archive(number) as archive:
            return json.loads(archive["cases"].tobytes())

    def table(self, number: int, name: str) -> Arrays:
        with self._archive(number) as archive:
            return {key.partition(".")[2]: archive[key] for key in archive if key.startswith(f"{name}.")}

    @contextmanager
    def _archive(self, number: int) -> Iterator[Any]:
        path = self.path / _chunk_name(number)
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                yield archive
        except (ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(
                f"{path} is damaged. Delete it and run the study again to redo its cases."
            ) from error

    def _manifest(self) -> dict[str, Any]:
        path = self.path / _MANIFEST
        if not path.is_file():
            raise InputError(
                f"{self.path} holds no study: it has no {_MANIFEST}. Give the folder of a run_study."
            )
        try:
            manifest = json.loads(path.read_bytes())
            if manifest["format_version"] <= FORMAT_VERSION:
                return manifest | {"inputs": dict(manifest["inputs"]), "axes": list(manifest["axes"])}
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{path} is damaged, or not a study's. Restore it, or give another folder."
            ) from error
        raise InputError(f"{self.path} has format {manifest['format_version']}; upgrade pp_drcc to read it.")

    def _write(self, name: str, content: bytes) -> None:
        """A file under its final name is always whole, whenever the process dies."""
        partial = self.path / f".{name}.part"
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(self.path / name)


def _chunk_name(number: int) -> str:
    return f"chunk-{number:06d}.npz"


def _written(axis: pd.Index) -> dict[str, Any]:
    if not isinstance(axis, pd.DatetimeIndex):
        return {"name": axis.name, "labels": axis.tolist()}
    zone = None if axis.tz is None else str(axis.tz)
    return {"name": axis.name, "labels": axis.asi8.tolist(), "time_unit": axis.unit, "time_zone": zone}


def _read(axis: dict[str, Any]) -> pd.Index:
    if "time_unit" not in axis:
        return pd.Index(axis["labels"], name=axis["name"])
    times = pd.DatetimeIndex(
        np.array(axis["labels"], dtype=f"datetime64[{axis['time_unit']}]"), name=axis["name"]
    )
    if axis["time_zone"] is None:
        return times
    try:
        return times.tz_localize("UTC").tz_convert(axis["time_zone"])
    except (KeyError, ValueError):  # A zone that this machine cannot name: the same instants, in UTC.
        return times.tz_localize("UTC")
