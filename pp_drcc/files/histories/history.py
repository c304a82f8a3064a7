"""The public readers, and the order of their steps."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import pandas as pd

from pp_drcc.files.histories import joining, plausibility
from pp_drcc.files.histories.cells import up_to_next_table
from pp_drcc.files.histories.columns import Names, choose, given_names
from pp_drcc.files.histories.formats import open_table
from pp_drcc.files.histories.rows import read_rows
from pp_drcc.files.histories.sources import find_sources
from pp_drcc.validation import InputError, listing

T = TypeVar("T")
PerFile: TypeAlias = T | Sequence[T | None] | None
File = str | os.PathLike[str]


def read_errors(
    path: File | Sequence[File],
    forecast: Names = None,
    actual: Names = None,
    *,
    decimal: PerFile[str] = None,
    dayfirst: PerFile[bool] = None,
    timezone: PerFile[str] = None,
    encoding: PerFile[str] = None,
    sheet: PerFile[str] = None,
) -> pd.DataFrame:
    """Read forecast errors, actual minus forecast in MW, from a text file, workbook or Parquet file.

    Parameters
    ----------
    path
        One file, or ``[forecast_file, actual_file]``, which are joined by time. Each may be zipped.
    forecast, actual
        A column name, a list of names or ``{site: column}``; case and spaces do not matter. Not needed
        for ``<site>_forecast`` and ``<site>_actual`` columns, nor for a plain table of errors.
    decimal, dayfirst, timezone, encoding, sheet
        Needed only when a message asks: the decimal mark, whether 01/02/2024 is in February, the zone
        of times without a UTC offset, the text encoding, and the name of a workbook's sheet or of a
        file in an archive. For two files, each takes one value or a pair.

    Returns
    -------
    A column per site and, if the file has times, an index of them in order. Rows with a gap are left
    out, with a warning that counts them.
    """
    frames = _read(path, forecast, actual, (decimal, dayfirst, timezone, encoding, sheet), needs_pairs=False)
    return frames[0] if len(frames) == 1 else frames[1] - frames[0]


def read_history(
    path: File | Sequence[File],
    forecast: Names = None,
    actual: Names = None,
    *,
    decimal: PerFile[str] = None,
    dayfirst: PerFile[bool] = None,
    timezone: PerFile[str] = None,
    encoding: PerFile[str] = None,
    sheet: PerFile[str] = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Read ``(forecast, actual)`` in MW, with the same rows and columns. Arguments as in `read_errors`."""
    frames = _read(path, forecast, actual, (decimal, dayfirst, timezone, encoding, sheet), needs_pairs=True)
    return frames[0], frames[1]


def _read(
    path: Any, forecast: Names, actual: Names, options: tuple[Any, ...], *, needs_pairs: bool
) -> list[pd.DataFrame]:
    """The forecasts and actuals, or the errors alone."""
    given = list(path) if isinstance(path, list | tuple) else [path]
    if len(given) not in (1, 2) or not all(isinstance(each, str | os.PathLike) for each in given):
        raise InputError("path must be the path of a file, or a pair: [forecast_file, actual_file].")
    paths = [Path(os.path.expanduser(each)) for each in given]  # noqa: PTH111 (Path's fails on ~$book.xlsx)
    decimals, dayfirsts, timezones, encodings, sheets = _per_file(options, len(paths))
    wanted = given_names(forecast) + given_names(actual)
    tables, offered, notes = [], [], list[str]()
    for file, encoding, sheet in zip(paths, encodings, sheets, strict=True):
        with _about(file):
            tables.append(up_to_next_table(open_table(file, encoding, sheet, wanted), notes))
            plausibility.check_layout(tables[-1].header)
            offered.append(find_sources(tables[-1], notes))
    with _about(*paths):
        chosen = choose(offered, forecast, actual, notes)
        if needs_pairs and len(chosen) == 1:
            raise InputError(
                f"found no forecasts and actuals among the columns {listing(chosen[0])}. Name them "
                "with forecast= and actual=, or read a plain table of errors with read_errors."
            )
        joining.check_zones([table.header for table in tables], timezones)
    frames, moments, n_sites = [], [], len(chosen[0])
    for i, table in enumerate(tables):
        sources = [each for sites in (chosen if len(tables) == 1 else [chosen[i]]) for each in sites.values()]
        with _about(paths[i]):
            frame, moment = read_rows(
                table, sources, notes, decimal=decimals[i], dayfirst=dayfirsts[i], timezone=timezones[i]
            )
        moments.append(moment)
        for first in range(0, len(sources), n_sites):
            frames.append(frame.iloc[:, first : first + n_sites].set_axis(list(chosen[0]), axis=1))
        del frame
        if table.guessed_encoding and not wanted and not all(map(str.isascii, chosen[0])):
            notes.append(
                f"Read {paths[i].name} as {table.guessed_encoding}. If the names {listing(chosen[0])} "
                "look wrong, pass encoding=."
            )
    with _about(*paths):
        were_found = len(chosen) == 2 and len(wanted) != 2 * n_sites  # and not named one by one
        frames = joining.without_empty_sites(frames, were_found, notes)
        frames = joining.without_gaps(
            joining.joined(frames, moments, notes) if len(paths) == 2 else frames, notes
        )
        if len(frames) == 1:
            plausibility.check_errors(frames[0], [each.name for each in chosen[0].values()], notes)
        else:
            plausibility.check_pairs(frames[0], frames[1], notes)
        if len(paths) == 2:
            plausibility.check_alignment(frames[0], frames[1], notes)
            if not any(each.labels for sites in chosen for each in sites.values()):
                plausibility.check_sites(tables[0].header, tables[1].header, notes)
    for note in dict.fromkeys(notes):
        warnings.warn(note, stacklevel=3)
    return frames


@contextmanager
def _about(*paths: Path) -> Iterator[None]:
    """Put the file's name before a message."""
    try:
        yield
    except (InputError, OSError) as error:
        raise InputError(f"{' and '.join(path.name for path in paths)}: {error}") from None


def _per_file(options: tuple[Any, ...], n_files: int) -> list[list[Any]]:
    spread = [list(each) if isinstance(each, list | tuple) else [each] * n_files for each in options]
    if any(len(each) != n_files for each in spread):
        raise InputError("decimal, dayfirst, timezone, encoding and sheet take one value, or one per file.")
    for decimal, dayfirst, timezone in zip(*spread[:3], strict=True):
        if decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
        if dayfirst not in (None, True, False):
            raise InputError(f"dayfirst must be True or False, not {dayfirst!r}.")
        try:
            pd.Timestamp(0, tz=timezone)
        except (KeyError, ValueError, TypeError, OSError):
            raise InputError(f"timezone must be a name like 'Europe/Berlin', not {timezone!r}.") from None
    return spread
