"""net.poly_cost and net.pwl_cost, matched to units by label and turned to the sign of an injection."""

from __future__ import annotations

import ast
import re
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from pp_drcc.adapter.elements import SIGNS
from pp_drcc.adapter.table import Table
from pp_drcc.core.problem import Costs
from pp_drcc.validation import Floats, InputError, suggestion

_COST_SIGNS = {**SIGNS, "dcline": -1.0}
# Published curves are rounded, so equal slopes can seem to fall a little.
_SLOPE_ROUNDING = 1e-4
_ACTIVE_COEFFICIENTS = ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2")

Key = tuple[str, int]


def read_costs(
    net: Any, units: Mapping[Key, int], n_units: int, fixed_mw: Mapping[Key, float]
) -> tuple[Costs, Floats]:
    """The costs, and each unit's |cp1| or |first slope|. The elements in `fixed_mw` add a constant."""
    poly, piecewise = Table(net, "poly_cost"), Table(net, "pwl_cost")
    position = {**units, **{key: n_units + i for i, key in enumerate(fixed_mw)}}
    piecewise_keys = _keys(piecewise, position)
    poly_keys = _keys(poly, position, with_curve=set(piecewise_keys))
    for (et, element), count in Counter(poly_keys + piecewise_keys).items():
        if count > 1:
            raise InputError(f"{et} {element} has {count} rows in net.poly_cost and net.pwl_cost. Keep one.")

    quadratic, linear, first_slope = np.zeros((3, n_units + len(fixed_mw)))
    payers = [position[key] for key in poly_keys]
    quadratic[payers] = poly.numbers("cp2_eur_per_mw2")[poly.used]
    linear[payers] = poly.numbers("cp1_eur_per_mw")[poly.used] * [_COST_SIGNS[et] for et, _ in poly_keys]
    for (et, element), cp2 in zip(poly_keys, quadratic[payers], strict=True):
        if cp2 < 0 and (et, element) in units:
            raise InputError(
                f"The cost of {et} {element} is not convex: cp2_eur_per_mw2 is {cp2:g}. Give 0 or more."
            )

    lines: list[tuple[int, float, float]] = []
    for key, points in zip(piecewise_keys, piecewise.raw("points")[piecewise.used], strict=True):
        slopes, intercepts = _lines(key, points_from_text(points))
        first_slope[position[key]], sign = slopes[0], _COST_SIGNS[key[0]]
        if len(slopes) == 1:
            linear[position[key]] = sign * slopes[0]
        else:
            lines += [(position[key], sign * slope, at) for slope, at in zip(slopes, intercepts, strict=True)]
    if not poly.size and not piecewise.size:
        linear[:n_units] = 1

    unit, slope, intercept = np.array(lines).reshape(-1, 3).T
    every = Costs(quadratic, linear, unit.astype(int), slope, intercept, 0.0)
    level = piecewise.numbers("cp0_eur", 0.0)
    piecewise.refuse(np.isinf(level), "has an infinite cp0_eur", "Give a finite number.")
    constant = poly.numbers("cp0_eur")[poly.used].sum() + level[piecewise.used].sum()
    constant += every.of(np.append(np.zeros(n_units), list(fixed_mw.values())))[n_units:].sum()
    kept = unit < n_units
    costs = Costs(
        quadratic[:n_units], linear[:n_units], every.line_unit[kept], slope[kept], intercept[kept], constant
    )
    return costs, np.abs(linear + np.where(linear == 0, first_slope, 0))[:n_units]


def _keys(table: Table, position: Mapping[Key, int], with_curve: Collection[Key] = ()) -> list[Key]:
    """The elements of the rows that count, which become the table's used rows."""
    kinds = table.raw("et").tolist()
    for et in set(kinds) - set(_COST_SIGNS):
        raise InputError(f"net.{table.et} has a row with et {et!r}. {suggestion(et, _COST_SIGNS)}")
    keys = list(zip(kinds, table.numbers("element").astype(int).tolist(), strict=True))
    table.used = np.array([key in position for key in keys], dtype=bool)
    if table.size and "power_type" in table.frame:
        table.used &= table.raw("power_type") != "q"
    if with_curve:
        # Beside a curve, a polynomial may still price reactive power.
        is_free = ~np.any([table.numbers(column, 0.0) for column in _ACTIVE_COEFFICIENTS], axis=0)
        table.used &= ~(is_free & np.array([key in with_curve for key in keys], dtype=bool))
    return [key for key, used in zip(keys, table.used, strict=True) if used]


def points_from_text(points: Any) -> Any:
    """A workbook or a CSV file gives a curve back as text. Anything else is returned as it is."""
    if not isinstance(points, str):
        return points
    try:
        return ast.literal_eval(re.sub(r"np\.\w+\(([^()]*)\)", r"\1", points))
    except (ValueError, TypeError, SyntaxError, RecursionError):
        return points


def _lines(key: Key, points: Any) -> tuple[list[float], list[float]]:
    """The segments as lines. As in pandapower, the first runs through the origin."""
    name = f"The piecewise-linear cost of {key[0]} {key[1]}"
    try:
        segments = [(float(start), float(end), float(slope)) for start, end, slope in points]
    except (TypeError, ValueError):
        segments = []
    if not segments or not all(start <= end and abs(slope) < np.inf for start, end, slope in segments):
        given = f"the text {points!r}" if isinstance(points, str) else repr(points)
        raise InputError(
            f"{name} must be a list of [from_mw, to_mw, slope] with from_mw <= to_mw, not {given}."
        )
    reached, slopes, intercepts = segments[0][1], [segments[0][2]], [0.0]
    for start, end, slope in segments[1:]:
        if abs(start - reached) > 1e-9 * (1 + abs(start)):
            raise InputError(
                f"{name} jumps from {reached:g} to {start:g} MW. Start each segment where the last ends."
            )
        if slope < slopes[-1] - _SLOPE_ROUNDING * abs(slope):
            raise InputError(
                f"{name} is not convex: its slope falls from {slopes[-1]:g} to {slope:g} at {start:g} MW. "
                "Give slopes that do not fall."
            )
        intercepts.append(intercepts[-1] + (slopes[-1] - slope) * start)
        slopes.append(slope)
        reached = end
    return slopes, intercepts
