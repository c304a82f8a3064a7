"""The errors, with their mean and where their mode may lie."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pp_drcc.plotting.canvas import BLUE, DARK, GREEN, GREY, LITERAL, axes, legend_below, short
from pp_drcc.uncertainty.errors import ForecastErrors, element_names, sample_matrix
from pp_drcc.uncertainty.estimation.modes import estimate_mode_region
from pp_drcc.uncertainty.sets.ambiguity import required_samples
from pp_drcc.uncertainty.sets.regions import Box, Region
from pp_drcc.validation import Floats, InputError, suggestion

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_errors(
    errors: Any, mode: Any = None, *, columns: Sequence[int | str] | None = None, ax: Axes | None = None
) -> Axes:
    """The density of the errors, with their mean and mode region.

    Parameters
    ----------
    errors
        A `ForecastErrors` with samples, or an array or DataFrame with a row per observation.
    mode
        A point, a `Box`, an `Ellipsoid` or a list of regions. By default, the box of `Unimodal()`.
    columns
        One or two names or positions. By default one or two errors are all shown, and more as their sum.
    """
    if isinstance(errors, ForecastErrors):
        samples = required_samples(errors, "plot_errors")
        names = element_names(errors.elements)
    else:
        samples = sample_matrix(errors, copy=False)
        names = [str(each) for each in getattr(errors, "columns", range(samples.shape[1]))]
    rows, labels = _projections(names, columns)
    regions = _regions(estimate_mode_region(samples) if mode is None else mode, len(names))
    ax = axes(ax)
    (_histogram if len(rows) == 1 else _density)(ax, samples @ rows.T, rows, regions)
    for label, axis in zip(labels, (ax.xaxis, ax.yaxis), strict=False):
        axis.set_label_text(f"{short(label)}: actual - forecast (MW)", **LITERAL)
    ax.set_title(f"Forecast errors, {len(samples):,} samples")
    legend_below(ax)
    return ax


def _projections(names: list[str], columns: Any) -> tuple[Floats, list[str]]:
    if columns is None and len(names) > 2:
        return np.ones((1, len(names))), [f"sum of {len(names)} errors"]
    chosen = range(len(names)) if columns is None else [columns] if np.ndim(columns) == 0 else columns
    if len(chosen) not in (1, 2):
        raise InputError(f"columns names one or two errors, not {len(chosen)}.")
    positions = []
    for each in chosen:
        if each not in (names if isinstance(each, str) else range(len(names))):
            raise InputError(f"The errors have no column {each!r}. {suggestion(each, names)}")
        positions.append(names.index(each) if isinstance(each, str) else int(each))
    return np.eye(len(names))[positions], [names[i] for i in positions]


def _regions(mode: Any, size: int) -> list[Region]:
    if isinstance(mode, Region):
        regions = [mode]
    elif isinstance(mode, Sequence) and mode and all(isinstance(each, Region) for each in mode):
        regions = list(mode)
    elif isinstance(mode, str):
        raise InputError(f"mode must be a point, a Box, an Ellipsoid or a list of regions, not {mode!r}.")
    else:
        regions = [Box(mode, mode)]
    for region in regions:
        if len(region.center) != size:
            raise InputError(
                f"mode has {len(region.center)} entries; give one for each of the {size} errors."
            )
    return regions


def _histogram(ax: Axes, values: Floats, rows: Floats, regions: list[Region]) -> None:
    ax.hist(values[:, 0], bins=int(np.clip(np.sqrt(len(values)), 5, 80)), color=GREY)
    for i, region in enumerate(regions):
        middle, width = rows[0] @ region.center, region.half_width(rows)[0]
        label = None if i else "mode region"
        ax.axvspan(middle - width, middle + width, fc=(GREEN, 0.35), ec=GREEN, label=label)
    ax.axvline(values.mean(), color=BLUE, label="mean")
    ax.set_ylabel("samples")


def _density(ax: Axes, values: Floats, rows: Floats, regions: list[Region]) -> None:
    from matplotlib.colors import LinearSegmentedColormap

    greys = LinearSegmentedColormap.from_list("samples", ["#E8E8E8", DARK])
    cells = ax.hexbin(
        *values.T, gridsize=int(np.clip(np.sqrt(len(values)) / 2, 10, 45)), mincnt=1, cmap=greys
    )
    ax.figure.colorbar(cells, ax=ax, label="samples")
    angles = np.linspace(0, 2 * np.pi, 181) + 1e-6
    for i, region in enumerate(regions):
        outline = region.farthest(np.column_stack([np.cos(angles), np.sin(angles)]) @ rows) @ rows.T
        marker = "" if np.ptp(outline, axis=0).any() else "s"
        ax.plot(*outline.T, color=GREEN, linewidth=2, marker=marker, label=None if i else "mode region")
    ax.plot(*values.mean(axis=0), "o", color=BLUE, markeredgecolor="white", markersize=9, label="mean")
