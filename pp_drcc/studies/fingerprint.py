"""A digest of a study's inputs that is the same in every process, and in every release.

Pickles will not do: they name a function without its code, and they vary with caches and the hash seed.
A library's class may move between its modules, and one of ours may gain a field with a default.
"""

from __future__ import annotations

import dataclasses
import functools
import hashlib
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.studies.user_code import ReachedCode, captured_values, global_values, is_library
from pp_drcc.uncertainty.conditional import ConditionalErrors
from pp_drcc.validation import InputError

CONDITIONAL_STATE = ("_min_samples", "_labels", "elements", "_tree")
_NET_LABELS = ("version", "format_version", "name")


def fingerprint(value: Any) -> str:
    """Covers the user's functions and classes by their code and the values they use; libraries' by name."""
    return Fingerprinter().of(value)


def is_net_input(key: str) -> bool:
    return not key.startswith(("_", "res_")) and key not in ("converged", "OPF_converged")


def net_contents(net: pandapowerNet) -> dict[str, Any]:
    """Each column's values, without what varies between pandapower's releases: types, order and blanks."""
    contents: dict[str, Any] = {}
    for key in sorted(net):
        table = net[key]
        if not is_net_input(key) or key in _NET_LABELS:
            continue
        if not isinstance(table, pd.DataFrame):
            contents[key] = table
        elif len(table):
            contents[f"{key}.index"] = table.index.tolist()
            for name in sorted(table.columns, key=str):
                if name != "geo" and table[name].notna().any():
                    contents[f"{key}.{name}"] = _plain_values(table[name])
    return contents


def _plain_values(column: pd.Series) -> Any:
    column = column.infer_objects()
    if column.dtype.kind in "fiub":
        values = column.to_numpy(float, na_value=np.nan)
        return np.where(np.isnan(values), np.nan, values + 0.0)  # one NaN and one zero, bit for bit
    return [None if is_blank else value for value, is_blank in zip(column, column.isna(), strict=True)]


class Fingerprinter:
    """`code` gathers what the values lead to: the user's modules, libraries, and what cannot be followed."""

    def __init__(self) -> None:
        self.code = ReachedCode()

    def of(self, value: Any) -> str:
        self.code.begin_value()
        digests = [self.digest(value)]
        while members := self.code.new_members():
            digests.append(self.digest(members))
        return hashlib.sha256(b"".join(digests)).hexdigest()

    def digest(self, value: Any, parents: tuple[int, ...] = ()) -> bytes:
        if value is None or value is Ellipsis or type(value) in (bool, int, float, complex, str):
            return hashlib.sha256(ascii(value).encode()).digest()
        if type(value) is bytes:
            return hashlib.sha256(value).digest()
        if id(value) in parents:
            return self.digest(f"cycle {parents.index(id(value))}")
        parents = (*parents, id(value))
        if isinstance(value, set | frozenset):
            parts = sorted(self.digest(each, parents) for each in value)
        else:
            parts = [self.digest(each, parents) for each in self.parts(value)]
        return hashlib.sha256(b"".join([type(value).__name__.encode(), *parts])).digest()

    def parts(self, value: Any) -> list[Any]:
        match value:
            case pandapowerNet():
                return self.net_parts(value)
            case Mapping():
                return list(value.items())
            case list() | tuple():
                return list(value)
            case np.ndarray() | np.generic():
                content = value.tolist() if value.dtype.hasobject else value.tobytes()
                return [str(value.dtype), value.shape, content]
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
                self.code.add_module(value)
                return [value.__name__]
            case CodeType():
                code = value.co_code, value.co_consts, value.co_names, value.co_varnames
                return [*code, value.co_exceptiontable]
            case FunctionType() if is_library(value.__globals__.get("__name__")):
                return [*self.library_name(value), captured_values(value)]
            case FunctionType():
                return self.function_parts(value)
            case MethodType():
                return [value.__func__, value.__self__]
            case staticmethod() | classmethod():
                return [value.__func__]
            case property():
                return [value.fget]
            case functools.cached_property():
                return [value.func]
            case type():
                return self.library_name(value) if is_library(value.__module__) else _class_parts(value)
        return self.object_parts(value)

    def net_parts(self, net: pandapowerNet) -> list[Any]:
        return list(net_contents(net).items())

    def library_name(self, value: Any) -> list[Any]:
        package = (value.__module__ or "").partition(".")[0]
        self.code.packages.add(package)
        return [package, value.__qualname__]

    def function_parts(self, function: FunctionType) -> list[Any]:
        self.code.add_function(function)
        values = captured_values(function), global_values(function), vars(function)
        return [function.__code__, function.__defaults__, function.__kwdefaults__, *values]

    def object_parts(self, value: Any) -> list[Any]:
        if type(value) is ConditionalErrors:
            return [type(value), *(getattr(value, name) for name in CONDITIONAL_STATE)]
        if is_library(type(value).__module__):
            if dataclasses.is_dataclass(value):
                return [type(value), given_fields(value)]
            if callable(value) and hasattr(value, "__wrapped__"):
                return [value.__wrapped__]
        return pickled_parts(value)


def given_fields(value: Any) -> dict[str, Any]:
    """A dataclass's fields, but for those left at their default or marked as not to be compared."""
    compared = [each for each in dataclasses.fields(value) if each.compare]
    fields = {each.name: (getattr(value, each.name), each.default) for each in compared}
    return {
        name: given
        for name, (given, default) in fields.items()
        if type(given) is not type(default) or given != default
    }


def _class_parts(kind: type) -> list[Any]:
    members = [
        (name, member)
        for name, member in vars(kind).items()
        if isinstance(member, FunctionType)
        or not (name.startswith(("__", "_abc_")) or hasattr(member, "__objclass__"))
    ]
    return [kind.__name__, kind.__bases__, members]


def pickled_parts(value: Any) -> list[Any]:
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
