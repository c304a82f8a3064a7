"""One progress bar for the call that the user made, which appears only once that call has proved slow."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

QUIET_SECONDS = 3.0


@dataclass
class _Bar:
    title: str
    unit: str
    total: int | None
    shown_from: float
    done: int = 0
    drawn: Any = None


_OPEN: ContextVar[_Bar | None] = ContextVar("progress bar", default=None)


@contextmanager
def progress_bar(title: str, unit: str, total: int | None = None, *, show: bool = True) -> Iterator[None]:
    """Count the calls of `advance(unit)`. Inside another bar, shown or not, this one does nothing."""
    if _OPEN.get():
        yield
        return
    bar = _Bar(title, unit, total, time.monotonic() + QUIET_SECONDS if show else float("inf"))
    token = _OPEN.set(bar)
    try:
        yield
    finally:
        _OPEN.reset(token)
        if bar.drawn is not None:
            bar.drawn.close()


def advance(unit: str, count: int = 1) -> None:
    """Steps in another unit than the open bar's are not counted, but they do let it appear."""
    if (bar := _OPEN.get()) is None:
        return
    count = count if unit == bar.unit else 0
    bar.done += count
    if bar.drawn is not None:
        bar.drawn.update(count)
    elif time.monotonic() >= bar.shown_from:
        from tqdm import tqdm

        layout = None if bar.total else "{desc}: {unit} {n_fmt} [{elapsed}]"
        bar.drawn = tqdm(
            desc=bar.title, total=bar.total, initial=bar.done, unit=bar.unit, leave=False, bar_format=layout
        )
