"""A table as its header and blocks of cells, and the limits on its size."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pp_drcc.files.histories.header import Header, heads_a_table
from pp_drcc.files.histories.spelling import TIME, TIME_WORD, is_text, is_value, mostly, tidy, words
from pp_drcc.validation import InputError

MAX_FILE_BYTES, MAX_TEXT_CELLS = 2_000_000_000, 100_000_000
MAX_UNPACKED_BYTES, MAX_WORKBOOK_CELLS = 400_000_000, 20_000_000
MAX_ROWS, MAX_COLUMNS = 5_000_000, 5_000


@dataclass(frozen=True)
class Table:
    header: Header
    # Yields the rows under the header, indexed by row number. Given a decimal mark, it may turn
    # cells into numbers, except in the listed columns.
    blocks: Callable[[str | None, list[int]], Iterator[pd.DataFrame]]
    separator: str = ""
    guessed_encoding: str = ""

    def row(self, number: int) -> pd.Series:
        return next(block.loc[number] for block in self.blocks(None, []) if number in block.index)


def check_size(size: int, limit: int, what: str, mend: str = "Split it into several files.") -> None:
    if size > limit:
        raise InputError(f"it is larger than the limit of {limit:,} {what}. {mend}")


def as_text(cells: pd.Series) -> pd.Series:
    """The cells as tidy text, empty where they are missing."""
    codes, distinct = pd.factorize(cells)
    return pd.Series(np.array([*map(tidy, distinct), ""], dtype=object)[codes], index=cells.index)


def up_to_next_table(table: Table, notes: list[str]) -> Table:
    """`table` without the tables below it. Its own header may repeat."""
    header = table.header
    columns = [i for test in (TIME.match, is_value) for i, c in enumerate(header.samples) if mostly(test, c)]
    own_text = " ".join([header.title, *header.names])

    def starts_table(block: pd.DataFrame, number: int) -> bool:
        above, row, below = (
            as_text(cells).tolist() for _, cells in block.reindex(range(number - 1, number + 2)).iterrows()
        )
        names = set(filter(is_text, row))
        is_no_remark = not any(above) or len(names) >= 4 or TIME_WORD.search(words(row[columns[0]]))
        return bool(is_no_remark) and heads_a_table(row, below) and any(n not in own_text for n in names)

    def blocks(decimal: str | None, text_columns: list[int]) -> Iterator[pd.DataFrame]:
        for block in table.blocks(decimal, text_columns):
            first = block[columns[0]]
            texts = [cell for cell in first.unique() if isinstance(cell, str) and is_text(cell.strip())]
            # More than a few words are a fault in the column, which is reported later.
            for number in block.index[first.isin(texts if len(texts) < 100 else [])]:
                if starts_table(block, number):
                    notes.append(f"The file holds several tables. Left out those from row {number} on.")
                    yield block.loc[: number - 1]
                    return
            yield block

    return replace(table, blocks=blocks) if columns else table
