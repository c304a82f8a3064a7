"""mpc.gencost and mpc.dclinecost as rows of net.poly_cost and net.pwl_cost."""

from __future__ import annotations

import numpy as np
import pandapower as pp
import pandas as pd

from pp_drcc.files.nets.matpower.case import Case, matrix, refuse
from pp_drcc.validation import Bools, Floats, InputError

_PIECEWISE, _POLYNOMIAL = 1, 2
_MODEL, _COUNT, _FIRST_VALUE = 0, 3, 4
_COEFFICIENTS = (
    ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"),
    ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"),
)


def add_costs(net: pp.pandapowerNet, case: Case, key: str, payers: pd.DataFrame) -> None:
    """`payers` has the `et` and `element` of each row. A second block of rows prices reactive power."""
    table, size = matrix(case.fields, key), len(payers)
    if not len(table):
        return
    if len(table) not in (size, 2 * size) or table.shape[1] <= _FIRST_VALUE:
        raise InputError(
            f"mpc.{key} is {len(table)} by {table.shape[1]}, but needs at least 5 columns and a row for each "
            f"of the {size} rows of mpc.{key.removesuffix('cost')} (or two, with reactive costs)."
        )
    model, count, values = table[:, _MODEL], table[:, _COUNT], table[:, _FIRST_VALUE:]
    refuse(key, ~np.isin(model, [_PIECEWISE, _POLYNOMIAL]), "has a MODEL other than 1 or 2")
    is_curve = model == _PIECEWISE
    width = np.where(is_curve, 2, 1) * count
    refuse(
        key,
        ~((count >= 0) & (count % 1 == 0) & (width <= values.shape[1])),
        "has fewer values than its NCOST says",
    )
    is_given = np.arange(values.shape[1]) < width[:, None]
    refuse(key, (is_given & ~np.isfinite(values)).any(axis=1), "has NaN or infinity")
    _add_polynomials(net, key, payers, values, np.where(is_curve, 0, count).astype(int), ~is_curve)
    curves = {row: values[row, is_given[row]].reshape(-1, 2) for row in np.flatnonzero(is_curve).tolist()}
    if curves:
        _add_curves(net, key, payers, curves)


def _add_polynomials(
    net: pp.pandapowerNet, key: str, payers: pd.DataFrame, values: Floats, count: np.ndarray, own: Bools
) -> None:
    degree = count[:, None] - 1 - np.arange(values.shape[1])
    refuse(
        key,
        ((degree > 2) & (values != 0)).any(axis=1),
        "is cubic or higher, but costs can be at most quadratic",
    )
    by_degree = np.array([np.where(degree == each, values, 0).sum(axis=1) for each in range(3)])
    blocks = np.split(by_degree, len(values) // len(payers), axis=1)
    if (has_row := own.reshape(-1, len(payers)).any(axis=0)).any():
        columns = {
            name: coefficients[has_row]
            for names, block in zip(_COEFFICIENTS, blocks, strict=False)
            for name, coefficients in zip(names, block, strict=True)
        }
        elements, kinds = payers.element.to_numpy()[has_row], payers.et.to_numpy()[has_row]
        pp.create_poly_costs(net, elements, kinds, check=False, **columns)


def _add_curves(net: pp.pandapowerNet, key: str, payers: pd.DataFrame, curves: dict[int, Floats]) -> None:
    """pandapower's curves hold slopes only and start from the origin, so the level goes into cp0_eur."""
    segments, levels = [], []
    for row, points in curves.items():
        mw, cost = points[np.diff(points, axis=0, prepend=np.nan).any(axis=1)].T  # without repeated points
        if not len(mw) or (np.diff(mw) <= 0).any():
            raise InputError(f"mpc.{key} row {row + 1} needs points with rising MW. Correct it in the file.")
        if len(mw) == 1:
            mw, cost = np.append(mw, mw + 1), cost.repeat(2)
        slopes = np.diff(cost) / np.diff(mw)
        segments.append(np.column_stack([mw[:-1], mw[1:], slopes]).tolist())
        levels.append(cost[0] - slopes[0] * mw[0])
    block, payer = np.divmod(list(curves), len(payers))
    elements, kinds = payers.element.to_numpy()[payer], payers.et.to_numpy()[payer]
    power = np.where(block == 0, "p", "q").astype(object)
    index = pp.create_pwl_costs(net, elements, kinds, segments, power_type=power, check=False)
    net.pwl_cost.loc[index, "cp0_eur"] = levels
