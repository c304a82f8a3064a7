"""What a study keeps of each solved net, as plain arrays: DataFrames would cost too much per case."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pp_drcc.adapter.branch_results import Results
from pp_drcc.adapter.labels import branch_labels, describe, joined_labels, label_at, unit_constraint_labels
from pp_drcc.adapter.model import NetModel
from pp_drcc.adapter.plant_limits import capped_samples, is_capped, spilled_mw
from pp_drcc.adapter.results import LEAST_PRICE, result_columns, totals, write_results
from pp_drcc.assessment.evaluation import evaluate
from pp_drcc.core.monitor import Monitor
from pp_drcc.core.risk import unit_constraints
from pp_drcc.core.solution import Solution
from pp_drcc.options import Options
from pp_drcc.uncertainty.errors import ForecastErrors
from pp_drcc.uncertainty.sets.ambiguity import AmbiguitySet, Epsilon
from pp_drcc.validation import Floats

Arrays = dict[str, np.ndarray]

TOTALS = (
    *("total_cost", "generation_cost", "reserve_cost", "reserve_up_mw", "reserve_down_mw"),
    *(
        "reserve_up_price",
        "reserve_down_price",
        "overload_mw",
        "shortfall_mw",
        "penalty_cost",
        "unsupplied_load_mw",
    ),
    "iterations",
)
COLUMNS = {
    "units": (
        "p_mw",
        "participation",
        "reserve_up_mw",
        "reserve_down_mw",
        "shortfall_up_mw",
        "shortfall_down_mw",
    ),
    "branches": ("p_mw", "loading_percent", "loading_with_margin_percent", "shadow_price", "overload_mw"),
    "buses": ("p_mw", "lam_p"),
}
_AC_TOTALS = ("losses_mw", "overload_pu", "overload_mvar")
_AC_COLUMNS = {
    "units": ("q_mvar",),
    "branches": (),
    "buses": ("vm_pu", "margin_up_pu", "margin_down_pu", "shadow_price", "overload_pu"),
}
SOURCES = {
    "units": ("ext_grid", "gen", "sgen", "storage", "load"),
    "branches": ("line", "trafo", "trafo3w", "impedance", "dcline"),
    "buses": ("bus",),
}
_OTHER_NAMES = {
    "p_mw": ("p_from_mw", "p_hv_mw"),
    "shadow_price": ("shadow_price_hv", "shadow_price_mv", "shadow_price_lv"),
}


@dataclass(frozen=True)
class Records:
    """One chunk's results: a row per case, and each table's columns."""

    number: int
    cases: list[dict[str, Any]]
    tables: dict[str, Arrays]


def element_rows(net: Any, model: NetModel, solution: Solution) -> dict[str, Arrays]:
    results, tables = result_columns(net, model, solution), {}
    for name, columns in COLUMNS.items():
        columns += _AC_COLUMNS[name] if model.ac else ()
        parts = [_rows(net, et, results[et], columns) for et in SOURCES[name] if et in results]
        if parts:
            tables[name] = stacked(parts)
    return tables


def _rows(net: Any, et: str, result: Results, columns: tuple[str, ...]) -> Arrays:
    kept: Any = slice(None)
    if et == "load":
        kept = net.load["controllable"].isin([True]).to_numpy() if "controllable" in net.load else slice(0)
    elements = net[et].index.to_numpy(np.int64)[kept]
    rows = {"et": np.full(len(elements), et), "element": elements}
    for column in columns:
        found = [result[name][kept] for name in (column, *_OTHER_NAMES.get(column, ())) if name in result]
        rows[column] = sum(found[1:], found[0]) if found else np.full(len(elements), np.nan)
    return rows


def stacked(parts: list[Arrays]) -> Arrays:
    """A column that only some parts have, as AC cases beside DC ones do, is NaN in the others."""
    return {
        column: np.concatenate(
            [part[column] if column in part else np.full(len(part["element"]), np.nan) for part in parts]
        )
        for column in dict.fromkeys(column for part in parts for column in part)
    }


def joined(cases: list[tuple[int, dict[str, Arrays]]]) -> dict[str, Arrays]:
    parts: dict[str, list[Arrays]] = {}
    for case, tables in cases:
        for name, rows in tables.items():
            parts.setdefault(name, []).append({"case": np.full(len(rows["element"]), case), **rows})
    return {name: stacked(each) for name, each in parts.items()}


def case_row(model: NetModel, solution: Solution, tables: dict[str, Arrays]) -> dict[str, Any]:
    found = totals(model, solution)
    priced = {
        "congested_branches": tables["branches"]["shadow_price"] if "branches" in tables else np.zeros(0)
    }
    if model.ac:
        priced["binding_voltages"] = tables["buses"]["shadow_price"]
    row = {"status": "solved", "reason": "", "limits_held": bool(found["limits_held"])}
    return (
        row
        | {name: float(found[name]) for name in TOTALS + (_AC_TOTALS if model.ac else ())}
        | {name: int((each > LEAST_PRICE).sum()) for name, each in priced.items()}
        | {"curtailed_mw": _curtailed_mw(model, solution)}
    )


def _curtailed_mw(model: NetModel, solution: Solution) -> float:
    """What plants with errors give less than their forecast, and free sgens less than their max_p_mw."""
    labels, units = model.units, model.system.units
    is_bounded = np.isfinite(units.upper)
    is_free = is_bounded & (units.costs.slope(np.where(is_bounded, units.upper, 0.0), -1) <= 0)
    available = np.where(is_free & (labels.et == "sgen"), units.upper, -np.inf)
    for et in {"sgen", "gen"} & model.elements.keys():
        own, plants = np.flatnonzero(labels.et == et), model.elements[et]
        rows = labels.row[own]
        available[own] = np.where(plants.uncertain[rows], plants.set_point[rows], available[own])
    return float((available - solution.policy.p).clip(min=0).sum())


def realised_row(
    net: Any, model: NetModel, solution: Solution, options: Options, samples: Floats
) -> dict[str, Any]:
    """As `evaluate` finds. One sample is replayed on the solve's own arrays, without rereading the net."""
    errors = {}
    if is_capped(net, model.uncertain).any():
        errors["spilled_mw"] = float(spilled_mw(net, model.uncertain, samples).mean())
        samples = capped_samples(net, model.uncertain, samples)
    if len(samples) == 1:
        errors["error_mw"] = float(model.system.error_sign @ samples[0])
    if len(samples) > 1 or model.ac:
        write_results(net, model, solution, options.recorded)
        found = evaluate(net, samples)
        limit = found.constraints.nlargest(1, "max_violation_mw").squeeze(axis=0)
        reliability, worst = found.joint_reliability, float(found.violation_mw.max())
    else:
        problem, policy = solution.problem, solution.policy
        rated, tolerance = model.system.ratings, options.settings.tolerance_mw
        monitor = Monitor(replace(problem, ambiguity=_Realised(samples[0])), policy)
        branches, over = monitor.violated(rated + tolerance, 2 * len(rated))
        units = unit_constraints(model.system, policy, problem.reserve_need * policy.participation)
        excess = np.append(over + tolerance, units.rows @ samples[0] - units.room)
        worst = float(excess[excess > tolerance].max(initial=0))
        reliability = float(not worst)
        if worst:
            labels = [branch_labels(model, branches), unit_constraint_labels(model, units)]
            limit = label_at(joined_labels(labels), int(excess.argmax()))
    return {
        "reliability": reliability,
        "violation_mw": worst,
        "violated_limit": describe(limit) if worst else "",
        **errors,
    }


@dataclass(frozen=True)
class _Realised(AmbiguitySet):
    """The set that holds one error vector, for certain."""

    error: Floats

    def worst_errors(self, errors: ForecastErrors, rows: Floats, epsilon: Epsilon) -> Floats:
        return np.broadcast_to(self.error, rows.shape)
