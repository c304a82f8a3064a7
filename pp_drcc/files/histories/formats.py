"""Open a file by what it holds, whatever its name: an archive, a workbook, Parquet or text."""

from __future__ import annotations

import bz2
import datetime as dt
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd

from pp_drcc.files.histories import cells
from pp_drcc.files.histories.cells import Table, as_text, check_size
from pp_drcc.files.histories.header import HEAD_ROWS, Header, find_header
from pp_drcc.files.histories.spelling import squeezed, tidy
from pp_drcc.files.histories.text import text_table
from pp_drcc.validation import InputError, import_extra, listing, suggestion

_ZIP, _XLS, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_UNREAD = {b"%PDF": "a PDF document", b"7z\xbc\xaf": "a 7z archive", b"Rar!": "a RAR archive"}
_MAX_NESTING = 3


def open_table(path: Path, encoding: str | None, sheet: str | None, wanted: list[str]) -> Table:
    """The table in a file. The `wanted` column names help to find it and its encoding."""
    if not path.is_file():
        raise InputError(f"there is no file at {path.absolute()}.")
    check_size(path.stat().st_size, cells.MAX_FILE_BYTES, "bytes")
    content: bytes | None = None  # once it is unpacked

    def open_bytes() -> BinaryIO:
        return path.open("rb") if content is None else io.BytesIO(content)

    for _ in range(_MAX_NESTING + 1):
        with open_bytes() as file:
            start = file.read(8)
            file.seek(0)
            if kind := next((kind for mark, kind in _UNREAD.items() if start.startswith(mark)), None):
                raise InputError(f"this is {kind}. Save the table in it as CSV or xlsx.")
            if start.startswith(_XLS) or (start.startswith(_ZIP) and _is_workbook(file)):
                return _workbook(file, sheet, wanted)
            if start.startswith(_ZIP):
                content, sheet = _unzipped(file, sheet)
            elif module := next((each for mark, each in _COMPRESSED.items() if start.startswith(mark)), None):
                with _damaged(f"{module.__name__} file"), module.open(file) as packed:
                    content = packed.read(cells.MAX_UNPACKED_BYTES + 1)
                _check_unpacked(len(content))
            elif sheet is not None:
                raise InputError("this file has no sheets. Leave out sheet=.")
            else:
                return (
                    _parquet(file) if start.startswith(_PARQUET) else text_table(open_bytes, encoding, wanted)
                )
    raise InputError(f"it is packed more than {_MAX_NESTING} times over. Unpack it.")


@contextmanager
def _damaged(kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # damage shows in many ways, and calamine's panics are no Exception
        raise InputError(f"this is not a readable {kind} ({error}). Download or save it again.") from error


def _check_unpacked(size: int) -> None:
    check_size(size, cells.MAX_UNPACKED_BYTES, "bytes when unpacked", "Save it as a plain CSV file.")


def _is_workbook(file: BinaryIO) -> bool:
    with _damaged("xlsx workbook or zip archive"), zipfile.ZipFile(file) as archive:
        return not {"[Content_Types].xml", "mimetype"}.isdisjoint(archive.namelist())


def _matching(sheet: str, names: Iterable[str]) -> list[str]:
    return [name for name in names if squeezed(name) == squeezed(sheet)][:1]


def _unzipped(file: BinaryIO, sheet: str | None) -> tuple[bytes, str | None]:
    """The file in an archive, or its files one after another if they start alike, and what `sheet` leaves."""
    with _damaged("zip archive"), zipfile.ZipFile(file) as archive:
        names = sorted(name for name in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", name))
        if sheet is not None and (named := _matching(sheet, names)):
            names, sheet = named, None
        names = [name for name in names if not re.search(r"(?i)readme|licen[cs]e|\.pdf$", name)] or names
        _check_unpacked(sum(archive.getinfo(name).file_size for name in names))
        contents = [archive.read(name) for name in names]
    if len(contents) == 1:
        return contents[0], sheet
    first_lines = {content.partition(b"\n")[0] for content in contents}
    if sheet is not None or len(first_lines) != 1 or re.search(rb"[\x00-\x08]", min(first_lines)):
        raise InputError(f"choose one of the archive's files {listing(map(repr, names), 12)} with sheet=.")
    return b"".join(content.rstrip(b"\r\n") + b"\n" for content in contents), None


def _workbook(file: BinaryIO, sheet: str | None, wanted: list[str]) -> Table:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    with _damaged("workbook"):
        if zipfile.is_zipfile(file):
            _check_extent(file)
        file.seek(0)
        book = CalamineWorkbook.from_filelike(file)
        names = [each.name for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        if sheet is not None and not _matching(sheet, names):
            raise InputError(f"there is no sheet named {sheet!r}. {suggestion(sheet, names)}")
        names = names if sheet is None else _matching(sheet, names)
        headers = {}
        for name in names:
            head = book.get_sheet_by_name(name).to_python(skip_empty_area=False, nrows=HEAD_ROWS)
            try:
                headers[name] = find_header([[tidy(_plain(cell)) for cell in row] for row in head], wanted)
            except InputError:
                if len(names) == 1:
                    raise
        if len(headers) != 1:
            raise InputError(
                f"choose one of the sheets {listing(map(repr, headers or names), 12)} with sheet=."
            )
        name, header = headers.popitem()
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)[header.n_rows :]
    body = pd.DataFrame([[None if c == "" else _plain(c) for c in row] for row in rows], dtype=object)
    body.index += header.n_rows + 1
    return Table(header, lambda decimal, as_text: iter([body]))


def _check_extent(file: BinaryIO) -> None:
    """calamine makes room for every cell up to the farthest filled one, so that is looked up first."""
    with zipfile.ZipFile(file) as archive:
        _check_unpacked(sum(part.file_size for part in archive.infolist()))
        for part in filter(re.compile(r"xl/worksheets/[^/]*\.xml").fullmatch, archive.namelist()):
            height, letters = 0, set()
            for cell in re.finditer(rb'\br="([A-Z]+)(\d+)"[^>]*(?<!/)>', archive.read(part)):
                height = max(height, int(cell[2]))
                letters.add(cell[1])
            widths = (sum((c - 64) * 26**i for i, c in enumerate(each[::-1])) for each in letters)
            mend = "Delete stray cells far from the table, or save it as CSV."
            check_size(height * max(widths, default=0), cells.MAX_WORKBOOK_CELLS, "cells", mend)


def _plain(cell: Any) -> Any:
    """A workbook holds 24:00 as a duration."""
    if isinstance(cell, dt.timedelta):
        return "{}:{:02}".format(*divmod(round(cell.total_seconds() / 60), 60))
    return cell


def _parquet(file: BinaryIO) -> Table:
    parquet = import_extra("pyarrow.parquet", "parquet")
    with _damaged("Parquet file"):
        stored = parquet.ParquetFile(file)
        check_size(stored.metadata.num_rows * stored.metadata.num_columns, cells.MAX_TEXT_CELLS, "cells")
        body = stored.read().to_pandas()
        if any(body.index.names) or isinstance(body.index, pd.DatetimeIndex):
            body = body.reset_index()
        names = [tidy(" ".join(map(str, name)) if isinstance(name, tuple) else name) for name in body]
        body = body.set_axis(range(len(names)), axis=1).set_axis(range(1, len(body) + 1))
        samples = [as_text(body[i][:HEAD_ROWS]).tolist() for i in body]
    if body.empty:
        raise InputError("there are no rows of numbers.")
    return Table(Header(names, "", 0, samples), lambda decimal, as_text: iter([body]))
