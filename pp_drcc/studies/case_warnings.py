"""Warnings as text in a case's row, instead of on the screen."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def recorded_warnings(messages: list[str]) -> Iterator[None]:
    thread, show = threading.get_ident(), warnings.showwarning

    def record(message: Any, *where: Any) -> None:
        if threading.get_ident() == thread:
            messages.append(str(message))
        else:
            show(message, *where)

    with warnings.catch_warnings():
        warnings.simplefilter("always")
        # These come from whatever is imported or collected meanwhile, not from the case.
        for category in (ResourceWarning, ImportWarning, DeprecationWarning):
            warnings.simplefilter("ignore", category)
        warnings.showwarning = record  # type: ignore[assignment]
        yield
