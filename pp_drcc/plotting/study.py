"""A study in one picture: dispatch, reserve against errors, stored energy and prices."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pp_drcc.plotting import study_panels
from pp_drcc.plotting.canvas import LITERAL, axes, legend_beside, panels
from pp_drcc.plotting.study_tables import injections, price_range, stored_energy
from pp_drcc.plotting.timeline import Timeline, in_words
from pp_drcc.studies.study import Study
from pp_drcc.validation import InputError, listing, suggestion, whole_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_COLUMNS = 3


def plot_study(
    study: Study, *, select: Mapping[str, Any] | None = None, max_units: int = 8, ax: Axes | None = None
) -> Axes:
    """A study's dispatch, its reserves against the realised errors, its stored energy and its prices.

    Times run along the panels, with a column for each combination of swept values, three at most. Without
    times, the swept values run along them, and cost and reliability are added. Unsolved cases are hatched.

    Parameters
    ----------
    select
        The cases to draw, as a value, a list or a slice for any swept name or "time". An example is
        `{"epsilon": 0.05, "time": slice("2020-07-01", "2020-07-07")}`.
    max_units
        How many units get a layer of their own: stores, then the largest. The rest are summed by table.
    ax
        Is split into the panels. The first panel is returned, and `figure.axes` has them all.
    """
    if not isinstance(study, Study):
        raise InputError(
            f"plot_study takes what run_study or load_study returns, not {type(study).__name__}."
        )
    most, cases = (
        whole_number("max_units", max_units),
        _selected(study.cases, {} if select is None else select),
    )
    columns = _columns(cases)
    shown = dict(list(columns.items())[:_MOST_COLUMNS])
    index = pd.concat(shown.values()).index
    units, buses = (_by_position(table, index) for table in (study.units, study.buses))
    tables = injections(units, most), stored_energy(units), price_range(buses)

    rows = {"dispatch (MW)": study_panels.draw_dispatch, "total error (MW)": study_panels.draw_reserve}
    if len(tables[1].columns):
        rows["stored energy (MWh)"] = study_panels.draw_energy
    rows["price per MW"] = study_panels.draw_prices
    if "time" not in cases.index.names:
        rows["cost"] = study_panels.draw_cost
        if "reliability" in cases:
            rows["reliability (%)"] = study_panels.draw_reliability
    heights = [2.0, *[1.0] * (len(rows) - 1)]
    grid = panels(axes(ax, 7.5 + 2.5 * len(shown), 1 + 1.5 * sum(heights)), heights, len(shown))

    legends: list[dict[str, Any]] = [{} for _ in rows]
    for column, (title, own) in enumerate(shown.items()):
        timeline = Timeline(own.index.get_level_values("time") if "time" in own.index.names else own.index)
        run = study_panels.Run(
            timeline, own, *(table.reindex(index.get_indexer(own.index)) for table in tables)
        )
        unsolved = (own.status != "solved").to_numpy()
        for row, draw, legend in zip(grid, rows.values(), legends, strict=True):
            legend |= {name: artist for artist, name in draw(row[column], run)}
            if unsolved.any():
                legends[0]["no solution"] = timeline.shade(
                    row[column], unsolved, facecolor="#EEEEEE", edgecolor="#888888", hatch="///"
                )
        timeline.label(grid[-1][column])
        grid[0][column].set_title(_title(title, own, column, len(columns)), fontsize="medium", **LITERAL)
    for row, label, legend in zip(grid, rows, legends, strict=True):
        row[0].set_ylabel(label)
        legend_beside(row[-1], [(artist, name) for name, artist in legend.items()])
    return grid[0][0]


def _selected(cases: pd.DataFrame, select: Any) -> pd.DataFrame:
    if not isinstance(select, Mapping):
        raise InputError('select must be a dict, as in select={"epsilon": 0.05}.')
    if cases.empty:
        raise InputError("The study has no cases yet. Let run_study go on first.")
    for name, wanted in select.items():
        if name not in cases.index.names:
            raise InputError(f"The study does not run over {name!r}. {suggestion(name, cases.index.names)}")
        level = cases.index.get_level_values(name)
        values = level.unique().sort_values() if isinstance(level, pd.DatetimeIndex) else level.unique()
        try:
            found = pd.Series(range(len(values)), values).loc[wanted]
        except (KeyError, TypeError, ValueError, pd.errors.IndexingError):
            found = []
        if not np.size(found):
            raise InputError(f"The study has no case with {name} = {wanted!r}. It has {listing(values)}.")
        cases = cases[level.isin(values[np.atleast_1d(found)])]
    return cases


def _columns(cases: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The cases of each column, under its title."""
    if "time" not in cases.index.names:
        return {"": cases}
    *swept, _ = cases.index.names
    parts: dict[str, pd.DataFrame] = {}
    for values, own in cases.groupby(swept, sort=False, dropna=False) if swept else [((), cases)]:
        title = ", ".join(
            f"{in_words(name)} = {in_words(value)}" for name, value in zip(swept, values, strict=True)
        )
        times = own.index.get_level_values("time")
        # Long labels are cut, and may then be alike.
        parts[title + " " * len(parts)] = (
            own.iloc[times.argsort()] if isinstance(times, pd.DatetimeIndex) else own
        )
    return parts


def _title(values: str, cases: pd.DataFrame, column: int, n_columns: int) -> str:
    solved = cases[cases.status == "solved"]
    outcome = f"{len(solved):,} of {len(cases):,} solved"
    if "reliability" in solved and len(solved) and "time" in cases.index.names:
        outcome += f", {solved.reliability.mean():.1%} reliable"
    more = f" ({column + 1} of {n_columns})" if n_columns > _MOST_COLUMNS else ""
    return f"{values.strip()}{more}\n{outcome}".strip()


def _by_position(table: pd.DataFrame, cases: pd.Index) -> pd.DataFrame:
    """The rows of these cases, indexed by their case's position."""
    position = cases.get_indexer(table.index)
    return table[position >= 0].set_axis(position[position >= 0])
