"""From the bytes of a text file or workbook to its header and blocks of cells."""

from __future__ import annotations

import codecs
import csv
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

import pandas as pd

from pp_drcc.files.histories.header import Header, find_header
from pp_drcc.files.histories.spelling import GAPS, NUMBER, is_text, is_value
from pp_drcc.validation import InputError, import_extra, listing, suggestion

MAX_TEXT_BYTES, MAX_TEXT_CELLS = 2_000_000_000, 100_000_000
MAX_WORKBOOK_BYTES, MAX_WORKBOOK_CELLS = 400_000_000, 20_000_000
MAX_ROWS, MAX_COLUMNS = 5_000_000, 5_000
_HEAD_ROWS, _HEAD_BYTES, _BLOCK_CELLS = 200, 1_000_000, 1_000_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


@dataclass(frozen=True)
class Table:
    header: Header
    # Yields the rows under the header, indexed by row number. Given a decimal mark, it may turn
    # cells into numbers, except in the listed columns.
    blocks: Callable[[str | None, list[int]], Iterator[pd.DataFrame]]
    separator: str = ""
    guessed_encoding: str = ""


def open_table(path: Path, encoding: str | None, sheet: str | None) -> Table:
    if not path.is_file():
        raise InputError(f"there is no file at {path.absolute()}.")
    _check_size(path.stat().st_size, MAX_TEXT_BYTES, "bytes")
    with path.open("rb") as file:
        start = file.read(_HEAD_BYTES)
    if start.startswith(b"PK\x03\x04"):
        return _workbook(path, sheet)
    if start.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF", b"PAR1")):
        raise InputError("this is neither text nor an xlsx workbook. Unpack it, or save it as CSV or xlsx.")
    if sheet is not None:
        raise InputError("a text file has no sheets. Leave out sheet=.")
    codec = encoding or _encoding(start)
    try:
        "".encode(codec)  # refuses codecs that are not for text
        decoder = codecs.getincrementaldecoder(codec)("strict" if encoding else "replace")
        lines = re.split(r"\r\n?|\n", decoder.decode(start))
    except (LookupError, TypeError, UnicodeError) as error:
        raise InputError(f"encoding={codec!r} does not fit ({error}). Try 'utf-8' or 'cp1252'.") from None
    guessed = "" if encoding or codec.startswith("utf") else codec
    try:
        return _text(path, codec, _separator(lines[:_HEAD_ROWS]), guessed)
    except csv.Error as error:
        raise InputError(f"this is not a table ({error}). Look for an unclosed quote.") from None


def _check_size(size: int, limit: int, what: str, mend: str = "Split it into several files.") -> None:
    if size > limit:
        raise InputError(f"it is larger than the limit of {limit:,} {what}. {mend}")


def _encoding(start: bytes) -> str:
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            return name
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    with suppress(UnicodeDecodeError):
        codecs.getincrementaldecoder("utf-8")().decode(start)
        return "utf-8"
    # A few accents are too little for a detector; other scripts come in runs.
    if not re.search(rb"[\x80-\xff]{4}", start):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(b"\n".join(line for line in start.splitlines() if not line.isascii())).best()
    return best.encoding if best else "cp1252"


def _separator(lines: list[str]) -> str:
    """The separator that leaves the largest share of cells looking like values."""
    lines = [line.strip(" ") for line in lines if line.strip()]
    for above, line in pairwise(lines):
        if NUMBER.fullmatch(line) and "," in line and is_text(above) and not re.search("[,;\t]", above):
            return "\t"  # one column with decimal commas

    def share(separator: str) -> float:
        rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        cells = [cell.strip() for row in rows if len(row) > 1 for cell in row if cell.strip() not in GAPS]
        return sum(is_value(cell) and not re.search("[\t;|]", cell) for cell in cells) / max(len(cells), 1)

    return max("\t;,|", key=share)


def _text(path: Path, codec: str, separator: str, guessed: str) -> Table:
    width = 1
    with path.open(encoding=codec, errors="replace") as file:
        for n_lines, line in enumerate(file, 1):
            width = max(width, line.count(separator) + 1)
            _check_size(n_lines * width, MAX_TEXT_CELLS, "cells")
            _check_size(n_lines, MAX_ROWS, "rows")
        _check_size(width, MAX_COLUMNS, "columns")
        file.seek(0)
        reader = csv.reader(file, delimiter=separator, skipinitialspace=True)
        head = [
            ([cell.lstrip("\ufeff") for cell in row], reader.line_num) for row in islice(reader, _HEAD_ROWS)
        ]
    header = find_header([row for row, _ in head])
    skipped = head[header.n_rows - 1][1]

    def blocks(decimal: str | None, as_text: list[int]) -> Iterator[pd.DataFrame]:
        with path.open(encoding=codec, errors="replace") as file:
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

    return Table(header, blocks, separator, guessed)


def _workbook(path: Path, sheet: str | None) -> Table:
    openpyxl = import_extra("openpyxl", "excel")
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(part.file_size for part in archive.infolist())
        _check_size(unpacked, MAX_WORKBOOK_BYTES, "bytes for an unpacked workbook", "Save it as CSV.")
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are not read
            with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
                page, header = _choose_sheet({each.title: each for each in book.worksheets}, sheet)
                rows, width = {}, len(header.names)
                for number, row in enumerate(page.iter_rows(values_only=True), 1):
                    if number > header.n_rows and row.count(None) < len(row):
                        rows[number], width = row, max(width, len(row))
                        _check_size(len(rows) * width, MAX_WORKBOOK_CELLS, "cells", "Save it as CSV.")
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in many ways, in zlib, XML and openpyxl
        raise InputError(
            f"this is not a readable xlsx workbook ({error}). Unpack it, or save it again as CSV or xlsx."
        ) from error
    body = pd.DataFrame(list(rows.values()), index=list(rows), dtype=object).reindex(columns=range(width))
    return Table(header, lambda decimal, as_text: iter([body]))


def _choose_sheet(pages: dict[str, Any], sheet: str | None) -> tuple[Any, Header]:
    if sheet is not None:
        named = [name for name in pages if name.strip().lower() == str(sheet).strip().lower()]
        if not named:
            raise InputError(f"there is no sheet named {sheet!r}. {suggestion(sheet, pages)}")
        pages = {named[0]: pages[named[0]]}
    tables = {}
    for name, page in pages.items():
        page.reset_dimensions()  # some programs state a wrong size
        head = islice(page.iter_rows(values_only=True), _HEAD_ROWS)
        try:
            tables[name] = find_header([["" if cell is None else str(cell) for cell in row] for row in head])
        except InputError:
            if len(pages) == 1:
                raise
    if len(tables) != 1:
        raise InputError(f"choose one of the sheets {listing(map(repr, tables or pages), 12)} with sheet=.")
    name, header = tables.popitem()
    return pages[name], header
