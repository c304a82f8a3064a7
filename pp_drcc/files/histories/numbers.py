"""From cells to numbers, with the decimal mark that the file itself shows."""

from __future__ import annotations

import math
import re
import unicodedata
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from pp_drcc.files.histories.cells import Table
from pp_drcc.files.histories.spelling import GAPS
from pp_drcc.validation import Floats, InputError

_SPELLINGS = {
    mark: re.compile(rf"[-+]?(?:\d*|[1-9]\d{{0,2}}([{group} '])\d{{3}}(?:\1\d{{3}})*)(?:[{mark}]\d*)?")
    for mark, group in (".,", ",.")
}
_EXPONENT = re.compile(r"[-+]?\d*[.,]?\d*[eE][-+]?\d+")  # never has thousands, so either mark will do
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2019", "--'")


def to_number(cell: Any, decimal: str) -> float:
    """The cell's value: NaN for a gap, and infinity for what is no number."""
    if not isinstance(cell, str):
        is_number = isinstance(cell, int | float | Decimal) and not isinstance(cell, bool)
        return float(cell) if is_number else math.inf
    text = cell.strip()
    if text in GAPS:
        return math.nan
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
    if text[-1] == "-" or text[0] + text[-1] == "()":
        text = "-" + text[:-1].removeprefix("(")
    spelt = _SPELLINGS[decimal].fullmatch(text)
    try:
        if spelt:
            return float(text.replace(spelt[1] or " ", "").replace(decimal, "."))
        return float(text.replace(",", ".")) if _EXPONENT.fullmatch(text) else math.inf
    except ValueError:
        return math.inf


def to_numbers(cells: pd.Series, decimal: str) -> Floats:
    if cells.dtype.kind in "fiu":
        return cells.to_numpy(dtype=float)
    codes, distinct = pd.factorize(cells.to_numpy(dtype=object))
    return np.array([*(to_number(cell, decimal) for cell in distinct), math.nan])[codes]


def decimal_mark(table: Table, columns: list[int]) -> str:
    """The mark of the first number that can be read in one way only."""
    doubt, has_hundreds = None, False
    for block in table.blocks(None, []):
        for column in columns:
            for cell in block[column].unique():
                if not isinstance(cell, str):
                    continue
                if "." not in cell and "," not in cell:
                    has_hundreds = has_hundreds or len(cell) >= 3
                    continue
                marks = [mark for mark in ".," if math.isfinite(to_number(cell, mark))]
                if marks and "e" in cell.lower():
                    marks = [mark for mark in marks if mark in cell]
                if len(marks) == 1:
                    return marks[0]
                if marks and (doubt is None or ("," in cell and "," not in doubt[0])):
                    doubt = cell, (block[column] == cell).idxmax(), table.header.names[column]
    # Between commas a point is a decimal point, unless 1.204 stands beside the likes of 987.
    if doubt is None or (table.separator == "," and "," not in doubt[0] and not has_hundreds):
        return "."
    cell, row, name = doubt
    raise InputError(
        f"{cell!r} in row {row}, column {name!r} can be {to_number(cell, '.'):g} or "
        f"{to_number(cell, ','):g}. Pass decimal='.' for the first or decimal=',' for the second."
    )
