"""A table in a text file: its encoding, its separator and its cells."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice, pairwise
from typing import BinaryIO

import pandas as pd

from pp_drcc.files.histories import cells
from pp_drcc.files.histories.cells import Table, check_size
from pp_drcc.files.histories.header import HEAD_ROWS, find_header
from pp_drcc.files.histories.spelling import GAPS, NUMBER, is_text, is_value
from pp_drcc.files.histories.units import without_unit
from pp_drcc.validation import InputError

_HEAD_BYTES, _BLOCK_CELLS = 1_000_000, 1_000_000
_TWO_CELLS = re.compile(r"[\t;|]|:.*,")  # a time may end in any text
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1257",
    "cp932",
    "gb18030",
    "cp949",
    "cp950",
)


def text_table(open_bytes: Callable[[], BinaryIO], encoding: str | None, wanted: list[str]) -> Table:
    with open_bytes() as stream:
        start = stream.read(_HEAD_BYTES)
    codec = encoding or _encoding(start, wanted)
    try:
        "".encode(codec)  # refuses codecs that are not for text
        text = codecs.getincrementaldecoder(codec)("strict" if encoding else "replace").decode(start)
    except (LookupError, TypeError, UnicodeError) as error:
        raise InputError(f"encoding={codec!r} does not fit ({error}). Try 'utf-8' or 'cp1252'.") from None
    if markup := re.match(r'\s*(?:(<[?!a-zA-Z][^\n]*>\s*<)|[\[{][\s\[{]*"[^"]*"\s*:)', text):
        raise InputError(f"this is {'XML or HTML' if markup[1] else 'JSON'}. Download or save it as CSV.")
    separator = _separator(re.split(r"\r\n?|\n", text)[:HEAD_ROWS])

    def open_text() -> io.TextIOWrapper:
        return io.TextIOWrapper(open_bytes(), encoding=codec, errors="replace")

    with open_text() as file:
        width = _width(file, separator)
    with open_text() as file:
        reader = csv.reader(file, delimiter=separator, skipinitialspace=True)
        try:
            head = [([c.lstrip("\ufeff") for c in row], reader.line_num) for row in islice(reader, HEAD_ROWS)]
        except csv.Error:
            raise InputError(
                f"a cell that reaches row {reader.line_num} has over {csv.field_size_limit():,} characters. "
                "Shorten it, or close the quote that it starts with."
            ) from None
    header = find_header([row for row, _ in head], wanted)
    skipped = head[header.n_rows - 1][1]

    def blocks(decimal: str | None, as_text: list[int]) -> Iterator[pd.DataFrame]:
        with open_text() as file:
            for _ in range(skipped):
                file.readline()
            try:
                for block in pd.read_csv(
                    file,
                    sep=separator,
                    names=range(max(width, len(header.names))),
                    dtype=dict.fromkeys(as_text, object) if decimal else object,
                    decimal=decimal or ".",
                    na_values=list(GAPS),
                    keep_default_na=False,
                    skipinitialspace=True,
                    skip_blank_lines=False,
                    low_memory=False,
                    chunksize=_BLOCK_CELLS // width,
                ):
                    block.index += skipped + 1
                    yield block
            except pd.errors.ParserError as error:
                raise InputError(f"this is not a table ({error}). Look for an unclosed quote.") from None

    return Table(header, blocks, separator, "" if encoding or codec.startswith("utf") else codec)


def _width(file: io.TextIOWrapper, separator: str) -> int:
    """At least the number of cells in the longest row."""
    width = 1
    for n_lines, line in enumerate(file, 1):
        width = max(width, (len(line.split()) if separator == " " else line.count(separator)) + 1)
        check_size(width, cells.MAX_COLUMNS, "columns", "Give a row per time and a column per site.")
        check_size(n_lines * width, cells.MAX_TEXT_CELLS, "cells")
        check_size(n_lines, cells.MAX_ROWS, "rows")
    return width


def _encoding(start: bytes, wanted: list[str]) -> str:
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            return name
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    with suppress(UnicodeDecodeError):
        codecs.getincrementaldecoder("utf-8")().decode(start)
        return "utf-8"
    if telling := [name for name in wanted if not name.isascii()]:
        for codec in _CODE_PAGES:
            if any(name in start.decode(codec, "replace") for name in telling):
                return codec
    # A few accents are too little for a detector; other scripts come in runs.
    if not re.search(rb"[\x80-\xff]{4}|(?:[\x81-\x9f].){3}", start):
        return "cp1252"
    from charset_normalizer import from_bytes

    guesses = from_bytes(b"\n".join(line for line in start.splitlines() if not line.isascii()))
    keep_ascii = (guess.encoding for guess in guesses if b"1,a".decode(guess.encoding, "replace") == "1,a")
    return next(keep_ascii, "cp1252")


def _separator(lines: list[str]) -> str:
    """The separator that leaves the largest share of cells looking like values."""
    lines = [line[:5000].strip(" ") for line in lines if line.strip()]
    if _has_spaces_between_columns(lines):
        return " "
    for above, line in pairwise(lines):
        if NUMBER.fullmatch(line) and "," in line and is_text(above) and not re.search("[,;\t]", above):
            return "\t"  # one column with decimal commas

    def cells_of(separator: str) -> list[list[str]]:
        rows = (next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines)
        return [row for row in rows if len(row) > 1]

    split = {separator: cells_of(separator) for separator in "\t;,|"}

    def share(separator: str) -> float:
        if 10 * len(split[separator]) < max(map(len, split.values())):
            return 0.0  # a stray character in a few rows
        found = [cell.strip() for row in split[separator] for cell in row if cell.strip() not in GAPS]
        return sum(is_value(cell) and not _TWO_CELLS.search(cell) for cell in found) / max(len(found), 1)

    return max(split, key=share)


def _has_spaces_between_columns(lines: list[str]) -> bool:
    """Whether rows of numbers, set apart by spaces alone, stand under as many names."""
    rows = [re.split(" +", line) for line in lines]
    first = next((r for r, row in enumerate(rows) if is_value(row[-1])), 0)
    if not first or re.search("[\t;,|]", lines[first - 1]) or any(re.search("[\t;|]", x) for x in lines):
        return False
    body = [r for r in range(first, len(rows)) if is_value(rows[r][-1])]
    has_commas = any("," in line and is_text(line) for line in lines[first:] if not is_value(line.split()[0]))
    if has_commas or any(len(rows[r]) == 1 for r in body):
        return False
    may_be_thousands = all(re.fullmatch(r"[-+]?[1-9]\d{0,2}( \d{3})+([.,]\d+)?", lines[r]) for r in body)
    names = next(csv.reader([lines[first - 1]], delimiter=" ", skipinitialspace=True))
    fits = all(len(rows[r]) == len(names) for r in body)
    if may_be_thousands and (not fits or len(without_unit(lines[first - 1]).split()) == 1):
        return False
    if may_be_thousands:
        raise InputError(
            f"{lines[first]!r} under {lines[first - 1]!r} can be one number or {len(names)}. Put semicolons "
            "between the columns, or quotes around the name of a single one."
        )
    if not fits and len(names) > 1 and all(map(is_value, rows[first])):
        raise InputError(
            f"spaces split {lines[first]!r} and its header {lines[first - 1]!r} into unlike numbers of "
            "cells. Put commas, semicolons or tabs between the columns."
        )
    return fits
