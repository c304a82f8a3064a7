"""A digest of a study's inputs that is the same in every process.

Pickles will not do: they name a function without its code, and they vary with caches and the hash seed.
"""

from __future__ import annotations

import dataclasses
import dis
import functools
import hashlib
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.validation import InputError


def fingerprint(value: Any) -> str:
    """Covers the user's functions and classes by their code and the values they use; libraries' by name."""
    return _digest(value, ()).hex()


def is_net_input(key: str) -> bool:
    return not key.startswith(("_", "res_")) and key not in ("converged", "OPF_converged")


def _digest(value: Any, parents: tuple[int, ...]) -> bytes:
    if value is None or value is Ellipsis or type(value) in (bool, int, float, complex, str):
        return hashlib.sha256(ascii(value).encode()).digest()
    if type(value) is bytes:
        return hashlib.sha256(value).digest()
    if id(value) in parents:
        return _digest(f"cycle {parents.index(id(value))}", ())
    parents = (*parents, id(value))
    if isinstance(value, set | frozenset):
        parts = sorted(_digest(each, parents) for each in value)
    else:
        parts = [_digest(each, parents) for each in _parts(value)]
    return hashlib.sha256(b"".join([type(value).__name__.encode(), *parts])).digest()


def _parts(value: Any) -> list[Any]:
    match value:
        case pandapowerNet():
            return [(key, value[key]) for key in sorted(value) if is_net_input(key)]
        case Mapping():
            return list(value.items())
        case list() | tuple():
            return list(value)
        case np.ndarray() | np.generic():
            return [
                str(value.dtype),
                value.shape,
                value.tolist() if value.dtype.hasobject else value.tobytes(),
            ]
        case pd.DataFrame():
            return [value.index, value.columns, *(column.array for _, column in value.items())]
        case pd.Series():
            return [value.name, value.index, value.array]
        case pd.DatetimeIndex():
            return [str(value.dtype), value.asi8]
        case pd.Index() | pd.api.extensions.ExtensionArray():
            return [np.asarray(value)]
        case PurePath():
            return [str(value)]
        case ModuleType():
            return [value.__name__]
        case CodeType():
            return [
                value.co_code,
                value.co_consts,
                value.co_names,
                value.co_varnames,
                value.co_exceptiontable,
            ]
        case FunctionType():
            return _function_parts(value)
        case MethodType():
            return [value.__func__, value.__self__]
        case staticmethod() | classmethod():
            return [value.__func__]
        case property():
            return [value.fget]
        case functools.cached_property():
            return [value.func]
        case type():
            return _class_parts(value)
    if dataclasses.is_dataclass(value) and _is_library(type(value).__module__):
        return [type(value), *(getattr(value, each.name) for each in dataclasses.fields(value))]
    if callable(value) and hasattr(value, "__wrapped__"):
        return [value.__wrapped__]
    return _pickled_parts(value)


def _function_parts(function: FunctionType) -> list[Any]:
    captured = [cell.cell_contents for cell in function.__closure__ or () if _is_filled(cell)]
    if _is_library(function.__globals__.get("__name__")):
        return [function.__module__, function.__qualname__, captured]
    steps = list(_instructions(function.__code__))
    names = sorted({step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")})
    used = {name: function.__globals__[name] for name in names if name in function.__globals__}
    attributes = sorted({step.argval for step in steps if step.opname in ("LOAD_ATTR", "LOAD_METHOD")})
    modules = [each for each in (*captured, *used.values()) if isinstance(each, ModuleType)]
    own = [vars(module) for module in modules if not _is_library(module.__name__)]
    through_modules = [(name, each[name]) for each in own for name in attributes if name in each]
    return [
        function.__code__,
        function.__defaults__,
        function.__kwdefaults__,
        captured,
        used,
        through_modules,
    ]


def _is_filled(cell: Any) -> bool:
    try:
        cell.cell_contents  # noqa: B018
    except ValueError:
        return False
    return True


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _class_parts(kind: type) -> list[Any]:
    if _is_library(kind.__module__):
        return [kind.__module__, kind.__qualname__]
    members = [
        (name, member)
        for name, member in vars(kind).items()
        if isinstance(member, FunctionType)
        or not (name.startswith(("__", "_abc_")) or hasattr(member, "__objclass__"))
    ]
    return [kind.__name__, kind.__bases__, members]


def _pickled_parts(value: Any) -> list[Any]:
    try:
        reduced = value.__reduce_ex__(4)
    except TypeError:
        if isinstance(value, np.ufunc):
            return [value.__name__]
        raise InputError(
            f"The study's inputs hold a {type(value).__name__}, which cannot be compared between runs. "
            "Keep it out of your functions, or leave out folder=."
        ) from None
    if isinstance(reduced, str):
        return [getattr(value, "__module__", None), reduced]
    return [list(each) if isinstance(each, Iterator) else each for each in reduced]


@functools.cache
def _is_library(module: str | None) -> bool:
    package = (module or "").partition(".")[0]
    if package == "pp_drcc" or package in sys.builtin_module_names:
        return True
    file = getattr(sys.modules.get(module or ""), "__file__", None)
    if package == "__main__" or file is None:
        return False
    path = Path(file)
    return path.is_relative_to(sysconfig.get_path("stdlib")) or bool(
        {"site-packages", "dist-packages"} & {*path.parts}
    )
