"""The axes, colours and labels that the pictures share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from pp_drcc.validation import InputError, import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, ORANGE, GREEN, GREY = "#0072B2", "#E69F00", "#009E73", "#BBBBBB"
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Text properties under which a user's `$x$` stays as typed."""

_LONGEST_NAME = 40


def axes(ax: Any, width: float = 6.4, height: float = 4.4) -> Axes:
    """The user's axes, or those of a new figure."""
    if ax is None:
        pyplot = import_extra("matplotlib.pyplot", "plot")
        return pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    if not isinstance(ax, import_extra("matplotlib.axes", "plot").Axes):
        raise InputError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    return ax


def short(name: object) -> str:
    text = " ".join(str(name).split())
    return text if len(text) <= _LONGEST_NAME else text[: _LONGEST_NAME - 1] + "…"


def element_label(net: Any, et: str, element: int) -> str:
    name = net[et]["name"].at[element] if "name" in net[et] else None
    return f"{et} {element}" if pd.isna(name) or name == "" else f"{short(name)} ({et} {element})"
