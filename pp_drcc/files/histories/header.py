"""Find the column names among titles, export details, rows of units and other tables."""

from __future__ import annotations

from dataclasses import dataclass

from pp_drcc.files.histories.spelling import TIME, is_text, is_value, squeezed, tidy
from pp_drcc.files.histories.units import BARE_UNIT, without_unit
from pp_drcc.validation import InputError, listing

HEAD_ROWS = 200


@dataclass(frozen=True)
class Header:
    names: list[str]
    title: str  # the text above the names, which may state the unit
    n_rows: int  # rows before the data
    samples: list[list[str]]  # the first cells of each column


def find_header(rows: list[list[str]], wanted: list[str]) -> Header:
    """The header of the table that starts in `rows`: the row with most words above columns of values.

    Of several tables, the first that has a `wanted` column is taken.
    """
    width = max(map(len, rows), default=0)
    rows = _only_wanted([[tidy(cell) for cell in row] + [""] * (width - len(row)) for row in rows], wanted)
    values = [{i for i, cell in enumerate(row) if is_value(cell)} for row in rows]
    words = [{i for i, cell in enumerate(row) if is_text(cell)} for row in rows]
    with_values = [r for r, found in enumerate(values) if found]
    if not with_values:
        raise InputError(
            f"there are no rows of numbers in the first {HEAD_ROWS}. Give a table with a header row, its "
            "cells separated by commas, semicolons or tabs."
        )
    late = with_values[len(with_values) // 2 :]
    columns = {i for i in range(width) if sum((i in values[r]) - (i in words[r]) for r in late) >= 0}
    columns &= set().union(*values, *words)
    most = max(len(values[r]) for r in late)
    first = next(
        (r for r in with_values if not words[r] & columns and 2 * len(values[r]) > most), with_values[-1]
    )

    def has_units(r: int) -> bool:
        cells = [rows[r][i] for i in words[r]]
        return 2 * sum(bool(BARE_UNIT.match(cell)) for cell in cells) >= len(cells) > 0 and not values[r]

    top = max(range(first), key=lambda r: (not has_units(r), len(words[r] & columns), r), default=None)
    if top is None or not words[top]:
        raise InputError("there is no header above the numbers. Add a row that names each column in words.")
    names, end = rows[top], top + 1
    if top and not values[top - 1]:
        above, named = rows[top - 1], [name for name in names if name]
        if len(set(named)) < len(named) and len(words[top - 1]) > 1:
            # A merged cell names every column up to the next one.
            groups = [next(filter(None, above[i::-1]), "") for i in range(width)]
            names = [
                f"{group} {name}" if name else cell
                for group, name, cell in zip(groups, names, above, strict=True)
            ]
        elif has_units(top - 1):
            names = _extended(names, above)
    while end < first and not values[end] and any(words[end:first]):
        names = _extended(names, [cell if i in words[end] else "" for i, cell in enumerate(rows[end])])
        end += 1
    samples = [list(column) for column in zip(*rows[end:], strict=True)]
    return Header(names, "\n".join(" ".join(row) for row in rows[:top]), end, samples)


def _extended(names: list[str], row: list[str]) -> list[str]:
    cells = [f"[{cell.strip('([])')}]" if BARE_UNIT.match(cell) else cell for cell in row]
    return [f"{name} {cell}".strip() for name, cell in zip(names, cells, strict=True)]


def heads_a_table(row: list[str], below: list[str]) -> bool:
    """Whether `row` has names and `below` values. Some operators put a version number among the names."""
    return (
        sum(map(is_value, row)) <= 1
        and len(set(filter(is_text, row))) >= 2
        and not any(map(TIME.match, row))
        and sum(is_text(name) and is_value(cell) for name, cell in zip(row, below, strict=True)) >= 2
    )


def _only_wanted(rows: list[list[str]], wanted: list[str]) -> list[list[str]]:
    """`rows` with the tables above the wanted one blanked, and those below cut off."""
    starts = [r for r in range(len(rows) - 1) if heads_a_table(rows[r], rows[r + 1])]
    timed = [r for r in starts if sum(any(map(TIME.match, row)) for row in rows[r + 1 : r + 3]) == 2]
    if not wanted and len({tuple(rows[r]) for r in timed}) > 1:
        raise InputError(
            f"it holds several tables, from rows {listing(r + 1 for r in timed)}. Name the columns of one "
            "with forecast= and actual=."
        )
    keys = {squeezed(without_unit(name)) for name in wanted}
    n_wanted = {r: len(keys & {squeezed(without_unit(cell)) for cell in rows[r]}) for r in starts}
    if not any(n_wanted.values()):
        return rows
    top = max(starts, key=n_wanted.__getitem__)
    rows = rows[: next((r for r in starts if r > top), None)]
    is_other = False
    for r in range(top):
        is_other = r in n_wanted or (is_other and any(map(is_value, rows[r])))
        if is_other:
            rows[r] = [""] * len(rows[r])
    return rows
