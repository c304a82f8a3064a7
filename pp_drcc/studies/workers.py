"""Running a study's tasks through joblib, on workers that do not outlive the study's process."""

from __future__ import annotations

import contextlib
import os
import threading
import time
from numbers import Integral
from typing import Any

from pp_drcc.validation import InputError


def check_n_jobs(n_jobs: Any) -> None:
    if n_jobs is not None and (isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(f"n_jobs must be a number of processes, or -1 for one per core, not {n_jobs!r}.")


def workers(n_jobs: int | None) -> Any:
    """A `joblib.Parallel` that yields each result as it comes."""
    import joblib

    backend, _ = joblib.parallel.get_active_backend()
    # A Dask cluster's workers are not ours to end.
    are_ours = isinstance(backend, joblib.parallel.LokyBackend)
    guard: dict[str, Any] = {}
    if are_ours:
        users_own = backend.backend_kwargs.get("initializer"), backend.backend_kwargs.get("initargs", ())
        guard = {"initializer": _start_worker, "initargs": (os.getpid(), *users_own)}
    # Arrays travel inside their task: mapped files would pile up for as long as the study runs.
    return joblib.Parallel(n_jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None, **guard)


def _start_worker(parent: int, initializer: Any, arguments: tuple[Any, ...]) -> None:
    threading.Thread(target=_exit_after, args=(parent,), daemon=True).start()
    if initializer is not None:
        initializer(*arguments)


def _exit_after(parent: int) -> None:
    """A parent that is killed cannot tell its workers, so they watch it."""
    import psutil

    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    os._exit(1)
