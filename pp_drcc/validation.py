"""The error for bad input, and the checks on plain values that every layer shares."""

from __future__ import annotations

import difflib
import importlib
import math
from collections.abc import Iterable
from datetime import timedelta
from numbers import Integral, Real
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


class InputError(ValueError):
    """The input cannot be used as it is. The message says what to change."""


def number(name: str, value: Any, *, at_least: float = -math.inf, above: float = -math.inf) -> float:
    """`value` as a finite float within its bounds."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    if float(value) < at_least:
        raise InputError(f"{name} must be at least {at_least:g}, not {value}.")
    if float(value) <= above:
        raise InputError(f"{name} must be above {above:g}, not {value}.")
    return float(value)


def whole_number(name: str, value: Any, *, at_least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < at_least:
        raise InputError(f"{name} must be a whole number of at least {at_least}, not {value!r}.")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def probability(name: str, value: Any, *, below: float = 1.0) -> float:
    """`value` as a fraction strictly between 0 and `below`."""
    fraction = number(name, value)
    if not 0 < fraction < below:
        is_percent = fraction >= below and fraction / 100 < below
        hint = f" For {fraction:g}%, write {fraction / 100:g}." if is_percent else ""
        if 0 < 1 - fraction < below <= 0.5:
            hint = " It is the chance of a violation:"
            hint += f" for {100 * fraction:g}% reliability, write {1 - fraction:g}."
        elif 0 < 1 - fraction / 100 < below <= 0.5 and not is_percent:
            hint = f" For {fraction:g}% reliability, write {1 - fraction / 100:g}."
        raise InputError(f"{name} is a fraction strictly between 0 and {below:g}, not {fraction:g}.{hint}")
    return fraction


def duration(name: str, value: Any) -> pd.Timedelta:
    # pandas would read a bare number as nanoseconds.
    has_unit = isinstance(value, timedelta | np.timedelta64 | pd.offsets.Tick) or (
        isinstance(value, str) and not value.replace(".", "").strip().isdecimal()
    )
    try:
        length = pd.Timedelta(value) if has_unit or (isinstance(value, int) and value == 0) else pd.NaT
    except ValueError:
        length = pd.NaT
    if pd.isna(length) or length < pd.Timedelta(0):
        raise InputError(f'{name} must be a length of time such as "24h", and not negative; got {value!r}.')
    return length.as_unit("ns")


def finite_array(name: str, value: Any, *, ndim: int) -> Floats:
    """A read-only float copy of `value`. A single number counts as an array of one."""
    try:
        if np.iscomplexobj(value):
            raise TypeError("they are complex")
        array = np.array(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a regular array of real numbers ({error}).") from None
    if array.size == 1 and array.ndim < ndim:
        array = array.reshape((1,) * ndim)
    if array.ndim != ndim or array.size == 0:
        kind = "a list of numbers" if ndim == 1 else "a matrix"
        raise InputError(f"{name} must be {kind}, but its shape is {array.shape}.")
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InputError(f"{name}{where} is {array[tuple(where)]}; give a finite number.")
    array.flags.writeable = False
    return array


def semidefinite_matrix(name: str, value: Any, size: int) -> Floats:
    """`value` as a symmetric positive semidefinite matrix of `size` rows."""
    matrix = finite_array(name, value, ndim=2)
    if matrix.shape != (size, size):
        raise InputError(f"{name} must have shape ({size}, {size}), not {matrix.shape}.")
    # Judged on the correlation, so that a large plant cannot hide a small one's fault.
    spread = np.sqrt(np.abs(matrix.diagonal()))
    spread = np.where(spread > 0, spread, spread.max() or 1.0)
    scaled = matrix / np.outer(spread, spread)
    if np.abs(scaled - scaled.T).max() > 1e-8:
        i, j = np.unravel_index(np.abs(scaled - scaled.T).argmax(), matrix.shape)
        raise InputError(f"{name} must be symmetric, but [{i}, {j}] differs from [{j}, {i}].")
    if np.linalg.eigvalsh(scaled)[0] < -1e-8:
        raise InputError(
            f"{name} is not positive semidefinite (smallest eigenvalue {np.linalg.eigvalsh(matrix)[0]:.3g}). "
            "Its diagonal must hold variances in MW², and no correlation may lie outside -1 to 1."
        )
    symmetric = (matrix + matrix.T) / 2
    symmetric.flags.writeable = False
    return symmetric


def suggestion(word: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known word, or else lists them."""
    words = [str(each) for each in known]
    by_lower_case = {each.lower(): each for each in words}
    close = difflib.get_close_matches(str(word).lower(), by_lower_case, n=1)
    return f"Did you mean {by_lower_case[close[0]]!r}?" if close else f"Choose from {listing(words, 12)}."


def listing(items: Iterable[object], most: int = 5) -> str:
    """The first few items, and a count of the rest."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or name the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, which comes with pp_drcc's '{extra}' extra: "
            f'run pip install ".[{extra}]" in the pp_drcc folder.'
        ) from error
