"""The axes, colours and labels that the pictures share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from pp_drcc.validation import InputError, import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, SKY, GREEN, GREY, DARK = "#0072B2", "#56B4E9", "#009E73", "#BBBBBB", "#333333"
BINDING, BROKEN = "#E69F00", "#C1121F"
"""Orange is a limit that is reached, and red one that is passed, in every picture."""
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


def panels(ax: Axes, heights: Sequence[float], columns: int = 1) -> list[list[Axes]]:
    """Rows of axes in the place of `ax`, which becomes the first. A column shares x, and a row y."""
    from matplotlib.gridspec import GridSpec

    shape: dict[str, Any] = {"nrows": len(heights), "ncols": columns, "height_ratios": heights}
    if (place := ax.get_subplotspec()) is not None:
        grid: Any = place.subgridspec(**shape)
    else:
        box = ax.get_position()
        grid = GridSpec(left=box.x0, right=box.x1, bottom=box.y0, top=box.y1, **shape)
    ax.set_subplotspec(grid[0, 0])
    made = {(0, 0): ax}
    for row in range(len(heights)):
        for column in range(columns):
            if row or column:
                shared = {"sharex": made.get((0, column)), "sharey": made.get((row, 0))}
                made[row, column] = ax.figure.add_subplot(grid[row, column], **shared)
            made[row, column].tick_params(labelbottom=row == len(heights) - 1, labelleft=column == 0)
    return [[made[row, column] for column in range(columns)] for row in range(len(heights))]


def legend_beside(ax: Axes, entries: Sequence[tuple[Any, str]] | None = None) -> None:
    """To the right of the data. `entries` pairs artists with names, which may be a user's."""
    if entries is None:
        entries = list(zip(*ax.get_legend_handles_labels(), strict=True))
    # Some versions of matplotlib leave out a label that starts with an underscore, so set them afterwards.
    legend = ax.legend(
        [artist for artist, _ in entries],
        ["name"] * len(entries),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        ncols=1 + len(entries) // 20,
        frameon=False,
        fontsize="small",
    )
    for text, (_, name) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=name, **LITERAL)


def legend_below(ax: Axes, inches: float = 0.45) -> None:
    """`inches` leaves room for the axis's own labels."""
    from matplotlib.transforms import ScaledTranslation

    if count := len(ax.get_legend_handles_labels()[0]):
        ax.legend(
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=ax.transAxes + ScaledTranslation(0, -inches, ax.figure.dpi_scale_trans),
            ncols=count if count <= 4 else 3,
            frameon=False,
            fontsize="small",
            columnspacing=1,
        )


def date_axis(ax: Axes, zone: Any = None) -> None:
    from matplotlib import dates

    locator = dates.AutoDateLocator(zone, minticks=3, maxticks=8)
    ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator, zone))


def short(name: object) -> str:
    """On one line, without the control characters that no font can draw."""
    text = " ".join("".join(each if each.isprintable() else " " for each in str(name)).split())
    return text if len(text) <= _LONGEST_NAME else text[: _LONGEST_NAME - 1] + "…"


def named(name: Any, et: str, element: int) -> str:
    is_missing = pd.isna(name) is True or not short(name)
    return f"{et} {element}" if is_missing else f"{short(name)} ({et} {element})"


def element_label(net: Any, et: str, element: int) -> str:
    return named(net[et]["name"].at[element] if "name" in net[et] else None, et, element)


def amount(value: float) -> str:
    """Three digits, without an exponent for large numbers."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
