"""The names of a net's elements, which a study keeps once and joins to its tables when they are built."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pp_drcc.studies.records import SOURCES

Names = dict[str, dict[str, str]]
"""By table, then by index; as text, which is how JSON keeps keys."""


def names_by_table(net: Any) -> Names:
    return {
        et: {str(index): str(name) for index, name in net[et]["name"].dropna().items()}
        for tables in SOURCES.values()
        for et in tables
        if "name" in net[et]
    }


def name_column(names: Names, kinds: np.ndarray, kind_of_row: np.ndarray, elements: np.ndarray) -> np.ndarray:
    """Empty text for an element without a name."""
    column = np.full(len(elements), "", dtype=object)
    for kind, et in enumerate(kinds):
        if known := names.get(str(et)):
            own = kind_of_row == kind
            codes, labels = pd.factorize(elements[own])
            column[own] = np.array([known.get(str(label), "") for label in labels], dtype=object)[codes]
    return column
