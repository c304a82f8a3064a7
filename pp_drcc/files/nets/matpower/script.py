"""The fields of a .m case file. Each statement is understood or refused, so none is skipped unseen."""

from __future__ import annotations

import ast
import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from pp_drcc.files.nets.matpower.case import COLUMNS
from pp_drcc.files.nets.matpower.matlab import (
    STRING,
    NotUnderstood,
    evaluate,
    literal,
    parse,
    position,
    statements,
)
from pp_drcc.validation import InputError


def _numbered(names: list[str]) -> dict[str, int]:
    return {name: number for number, name in enumerate(names, 1)}


# The leading results of MATPOWER's index functions, in their order.
_INDEX_FUNCTIONS = {
    "idx_bus": _numbered(["PQ", "PV", "REF", "NONE"]) | _numbered(COLUMNS["bus"]),
    "idx_brch": _numbered(COLUMNS["branch"][:11]),
    "idx_gen": _numbered(COLUMNS["gen"][:10]),
    "idx_cost": _numbered(["PW_LINEAR", "POLYNOMIAL"]),
}
# The columns that distribution feeders give in kW, kVA or ohms.
_CONVERTIBLE = {"bus": {"PD", "QD"}, "branch": {"BR_R", "BR_X", "BR_B"}}

_HEADER = re.compile(r"function\s+\[?\s*(\w+)\s*\]?\s*=\s*[\w.-]+\s*(\(\s*\))?")
_ASSIGNMENT = re.compile(r"([A-Za-z][\w.]*)\s*=\s*(.*)", re.DOTALL)
_INDEX_NAMES = re.compile(rf"\[([\w\s,~]*)\]\s*=\s*({'|'.join(_INDEX_FUNCTIONS)})(?:\(\))?")
_WHOLE_COLUMNS = r"\s*\(\s*:\s*,\s*(\w+|\[[\w\s,]+\])\s*\)\s*"
_SCALING = re.compile(rf"(\w+\.(bus|branch)){_WHOLE_COLUMNS}=\s*\1{_WHOLE_COLUMNS}\.?([*/].*)")
_PRINTING = re.compile(rf"clc|(disp|fprintf|warning)\s*\(\s*({STRING})\s*\)")
_BLOCK_START = re.compile(r"(if|for|parfor|while|switch|try)\b")
_BLOCK_END = re.compile(r"end(if|for|while|switch|function|_try_catch)?")


def read_fields(text: str) -> dict[str, Any]:
    """The fields of the struct that the file returns."""
    struct = "mpc"
    names: dict[str, Any] = {}
    remaining = statements(text)
    for count, (line, statement) in enumerate(remaining):
        if not count and (header := _HEADER.fullmatch(statement)):
            struct = header[1]
        elif not count and re.match(r"function\s*\[\s*baseMVA", statement):
            raise InputError("This is a case of MATPOWER's format 1. Convert it with loadcase and savecase.")
        elif statement == "return":
            break
        else:
            try:
                _follow(statement, struct, names, remaining)
            except NotUnderstood as reason:
                raise _refusal(line, statement, str(reason)) from None
    return {name.partition(".")[2]: value for name, value in names.items() if name.startswith(f"{struct}.")}


def _refusal(line: int, statement: str, reason: str) -> InputError:
    shown = statement.partition("\n")[0]
    shown = shown if shown == statement and len(shown) <= 70 else f"{shown[:70]} ..."
    return InputError(
        f"line {line} ({shown}) cannot be read{': ' if reason else ''}{reason}. Case files are not run, so "
        "one that changes its tables in code must first be written out with MATPOWER's savecase."
    )


def _follow(statement: str, struct: str, names: dict[str, Any], remaining: Iterator[tuple[int, str]]) -> None:
    if assignment := _ASSIGNMENT.fullmatch(statement):
        _assign(assignment[1], assignment[2], struct, names)
    elif scaling := _SCALING.fullmatch(statement):
        _convert_units(scaling, names)
    elif index_names := _INDEX_NAMES.fullmatch(statement):
        given = index_names[1].replace(",", " ").split()
        names.update(zip(given, _INDEX_FUNCTIONS[index_names[2]].values(), strict=False))
    elif statement in ("define_constants", "define_constants()"):
        for constants in _INDEX_FUNCTIONS.values():
            names.update(constants)
    elif (condition := re.fullmatch(r"if\b\s*(.+)", statement)) and not evaluate(parse(condition[1]), names):
        _skip_block(remaining)
    elif not (_PRINTING.fullmatch(statement) or _BLOCK_END.fullmatch(statement)):
        raise NotUnderstood


def _assign(name: str, text: str, struct: str, names: dict[str, Any]) -> None:
    if name == struct:
        if names or not re.fullmatch(r"struct(\(\s*\))?", text):
            raise NotUnderstood
    elif name.startswith(f"{struct}.") and name in names:
        raise NotUnderstood(f"{name} is set a second time")
    else:
        names[name] = literal(text, names)


def _convert_units(scaling: re.Match[str], names: dict[str, Any]) -> None:
    """Scale loads or impedances by a thousandth, or by a factor that the file names, such as Vbase or pf."""
    name, kind, *subscripts, operation = scaling.groups()
    to, source = ([position(parse(each), names) for each in re.findall(r"\w+", s)] for s in subscripts)
    allowed = {COLUMNS[kind].index(column) for column in _CONVERTIBLE[kind]}
    table, product = names.get(name), parse(f"1 {operation}")
    factor = evaluate(product, names)
    is_product = isinstance(product, ast.BinOp) and isinstance(product.op, ast.Mult | ast.Div)
    is_named = any(isinstance(node, ast.Name) for node in ast.walk(product))
    fits = isinstance(table, np.ndarray) and table.shape[1] > max(allowed) and len(to) == len(source)
    if not (fits and is_product and {*to, *source} <= allowed and (is_named or math.isclose(factor, 1e-3))):
        raise NotUnderstood
    names[name][:, to] = names[name][:, source] * factor


def _skip_block(remaining: Iterator[tuple[int, str]]) -> None:
    """Pass over an `if` whose condition is false."""
    depth = 1
    for _, statement in remaining:
        if depth == 1 and re.match(r"else(if)?\b", statement):
            raise NotUnderstood("it has an else")
        depth += bool(_BLOCK_START.match(statement)) - bool(_BLOCK_END.fullmatch(statement))
        if not depth:
            return
    raise NotUnderstood("it has no end")
