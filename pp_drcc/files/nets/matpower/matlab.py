"""As much of MATLAB's syntax as case files use: statements, arithmetic on numbers, and written-out tables."""

from __future__ import annotations

import ast
import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from pp_drcc.validation import Floats

STRING = r"""'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*\""""
# Separators end no statement inside brackets, and skipping them there keeps large tables quick.
_MARK_INSIDE = re.compile(r"""[][(){}%#'"]|\.\.\.""")
_MARK_OUTSIDE = re.compile(_MARK_INSIDE.pattern + r"|[;,\n]")
_STRING = re.compile(STRING)
_BLOCK_COMMENT = re.compile(r"(?m)^[ \t]*[%#]([{}])[ \t]*$")
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS = {name: getattr(math, name) for name in ("sqrt", "sin", "cos", "tan", "asin", "acos", "atan")}
_CONSTANTS = {"pi": math.pi, "true": 1.0, "false": 0.0}
_CONSTANTS |= {name: float(name) for name in ("Inf", "inf", "NaN", "nan")}


class NotUnderstood(Exception):
    """Only MATLAB could say what this does. The message, if any, is a reason."""


def statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement without its comments, and the line that it starts on."""
    text = text.replace("\r\n", "\n").replace("\r", "\n") + "\n"
    pieces: list[str] = []
    depth, start, position, line = 0, 0, 0, 1
    while mark := (_MARK_INSIDE if depth else _MARK_OUTSIDE).search(text, position):
        pieces.append(text[position : mark.start()])
        position = mark.end()
        if mark[0] in "%#":
            position = _end_of_comment(text, mark.start())
        elif mark[0] == "...":
            pieces.append(" ")
            position = text.index("\n", position) + 1
        elif mark[0] in "'\"":
            is_transpose = mark[0] == "'" and re.match(r"[\w\])}.']", text[mark.start() - 1])
            quoted = (None if is_transpose else _STRING.match(text, mark.start())) or mark
            pieces.append(quoted[0])
            position = quoted.end()
        elif mark[0] in ";,\n":
            if statement := "".join(pieces).strip():
                yield line, statement
            line += text.count("\n", start, position)
            pieces, start = [], position
        else:
            pieces.append(mark[0])
            depth = depth + 1 if mark[0] in "[({" else max(depth - 1, 0)
    if unfinished := ("".join(pieces) + text[position:]).strip():
        yield line, unfinished


def _end_of_comment(text: str, start: int) -> int:
    line_start = text.rfind("\n", 0, start) + 1
    opening = _BLOCK_COMMENT.match(text, line_start)
    if not opening or opening[1] != "{":
        return text.index("\n", start)
    depth = 0
    for fence in _BLOCK_COMMENT.finditer(text, line_start):
        depth += 1 if fence[1] == "{" else -1
        if not depth:
            return fence.end()
    return len(text) - 1


def parse(expression: str) -> ast.expr:
    """Python's grammar covers MATLAB's arithmetic. The tree is only ever walked, never executed."""
    if "**" in expression:
        raise NotUnderstood
    try:
        return ast.parse(re.sub(r"\.?\^", "**", re.sub(r"\.([*/])", r"\1", expression)), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise NotUnderstood from None


def evaluate(node: ast.expr, names: Mapping[str, Any]) -> float:
    """Arithmetic on numbers, on `names` such as pf or mpc.baseMVA, and on single cells of named tables."""
    try:
        match node:
            case ast.Constant(int() | float() as value):
                return float(value)
            case ast.Name() | ast.Attribute():
                return float(np.asarray(_look_up(node, names), dtype=float).item())
            case ast.UnaryOp(op, operand):
                return _OPERATORS[type(op)](evaluate(operand, names))
            case ast.BinOp(_, ast.Pow(), ast.BinOp(op=ast.Pow())):
                raise NotUnderstood  # The two languages group a^b^c differently.
            case ast.BinOp(left, op, right):
                return _OPERATORS[type(op)](evaluate(left, names), evaluate(right, names))
            case ast.Call(ast.Name(name), [argument], []) if name not in names:
                return _FUNCTIONS[name](evaluate(argument, names))
            case ast.Call(table, [row, column], []):
                return float(_look_up(table, names)[position(row, names), position(column, names)])
    except (ArithmeticError, LookupError, TypeError, ValueError, RecursionError):
        pass
    raise NotUnderstood


def position(node: ast.expr, names: Mapping[str, Any]) -> int:
    """A subscript, counted from 0."""
    value = evaluate(node, names)
    if value < 1 or not value.is_integer():
        raise NotUnderstood
    return int(value) - 1


def _look_up(node: ast.expr, names: Mapping[str, Any]) -> Any:
    name = ast.unparse(node)
    if name not in names and name not in _CONSTANTS:
        raise NotUnderstood(f"{name} is not defined")
    return names.get(name, _CONSTANTS.get(name))


def literal(text: str, names: Mapping[str, Any]) -> Floats | float | str | list[list[str]]:
    """A matrix, a cell array as rows of text, a string, or a number."""
    if text.startswith("[") and text.endswith("]"):
        return _matrix(text[1:-1], names)
    if text.startswith("{") and text.endswith(("}", "}'")):
        return _cells(text.removesuffix("'")[1:-1])
    if text.startswith(("[", "{")) and not {"]", "}"} & set(text):
        raise NotUnderstood("its bracket is never closed, so the file may be cut short")
    return _unquoted(text) if _STRING.fullmatch(text) else evaluate(parse(text), names)


def _matrix(body: str, names: Mapping[str, Any]) -> Floats:
    rows = [row for row in body.replace(",", " ").replace(";", "\n").split("\n") if row.strip()]
    if not rows:
        return np.zeros((0, 0))
    try:
        return np.loadtxt(rows, ndmin=2, comments=None)
    except ValueError:  # Some cells are arithmetic, such as 135/sqrt(3), or something is wrong.
        cells = [row.split() for row in rows]
    values: dict[str, float] = {}
    for number, row in enumerate(cells, 1):
        for cell in set(row).difference(values):
            try:
                values[cell] = evaluate(parse(re.sub(r"^([-+]?)0+(?=\d)", r"\1", cell)), names)
            except NotUnderstood:
                raise NotUnderstood(f"{cell[:30]!r} in row {number} is not a number") from None
        if len(row) != len(cells[0]):
            raise NotUnderstood(f"row {number} has {len(row)} numbers, but row 1 has {len(cells[0])}")
    return np.array([[values[cell] for cell in row] for row in cells])


def _cells(body: str) -> list[list[str]]:
    rows: list[list[str]] = [[]]
    for token in re.findall(rf"{STRING}|[;\n]|[^\s,;]+", body):
        if token in ";\n":
            rows.append([])
        elif _STRING.fullmatch(token):
            rows[-1].append(_unquoted(token))
        elif re.fullmatch(r"[-+.\deE]+|\[]|NaN|-?Inf", token):
            rows[-1].append(token)
        else:
            raise NotUnderstood(f"{token[:30]!r} is neither text nor a number")
    return [row for row in rows if row]


def _unquoted(string: str) -> str:
    return string[1:-1].replace(2 * string[0], string[0])
