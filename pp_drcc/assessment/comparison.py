"""Ambiguity sets side by side on one net."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Unpack

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.adapter.model import check_net
from pp_drcc.assessment.evaluation import evaluate
from pp_drcc.exceptions import InfeasibleError, SolverError
from pp_drcc.keywords import SolveOptions, check_keywords, show_options
from pp_drcc.progress import advance, progress_bar
from pp_drcc.run import OPTIONS, run_drcc_opf
from pp_drcc.summary import Summary
from pp_drcc.uncertainty.errors import ForecastErrors
from pp_drcc.uncertainty.given import as_errors
from pp_drcc.uncertainty.sets.ambiguity import AmbiguitySet
from pp_drcc.uncertainty.sets.moment_sets import Gaussian, Moments
from pp_drcc.uncertainty.sets.unimodal import Unimodal
from pp_drcc.validation import InputError, probability, whole_number

Sets = Mapping[str, AmbiguitySet] | Iterable[AmbiguitySet]

TOTALS = ("total_cost", "generation_cost", "reserve_cost", "reserve_up_mw", "reserve_down_mw")
_RELIABILITIES = tuple(f"reliability_{name}" for name in ("min", "mean", "max", "lower", "upper"))
_DEFAULT_SETS = (Gaussian(), Unimodal("mean"), Unimodal(), Unimodal("any"), Moments())


def compare(
    net: pandapowerNet,
    errors: ForecastErrors | pd.DataFrame,
    sets: Sets | None = None,
    later_errors: Any = None,
    *,
    n_groups: int = 20,
    confidence: float = 0.95,
    progress: bool = True,
    **options: Unpack[SolveOptions],
) -> pd.DataFrame:
    """Solve a copy of the net for each set, and replay later errors against each solution.

    Parameters
    ----------
    net, errors
        As in `run_drcc_opf`. The net is not changed.
    sets
        A list of ambiguity sets, or a dict that names them. By default `Gaussian()` and the paper's
        D4, D3, D5 and D1.
    later_errors
        Errors that the solves have not seen, in any form that `evaluate` takes. Without them the table
        has no reliabilities.
    n_groups
        The number of consecutive groups into which `later_errors` is cut.
    confidence
        Of the two-sided interval from `reliability_lower` to `reliability_upper`.
    progress
        Whether to show a progress bar once the call has taken a few seconds.
    **options
        Passed to every `run_drcc_opf`.

    Returns
    -------
    A row per set: costs, reserves, joint reliability (of the worst group, all samples and the best group,
    then the interval), iterations and seconds. A set without a solution has only `status` and `reason`.
    Its `attrs` keep `epsilon`.
    """
    check_net(net)
    check_options(compare, options, {"ambiguity": "list the sets in sets="})
    n_groups, confidence = whole_number("n_groups", n_groups), probability("confidence", confidence)
    samples, candidates, rows = as_errors(errors), named_sets(_DEFAULT_SETS if sets is None else sets), {}
    with progress_bar("compare", "set", len(candidates), show=progress):
        for name, ambiguity in candidates.items():
            # A copy each, or a set would start from the cuts of the one before and seem quicker.
            own = copy.deepcopy(net)
            outcome = attempt(own, samples, name, **{**options, "ambiguity": ambiguity})
            rows[name] = _outcome_row(outcome)
            if isinstance(outcome, Summary) and later_errors is not None:
                rows[name] |= _reliabilities(own, later_errors, n_groups, confidence)
            advance("set")
    reliabilities = () if later_errors is None else _RELIABILITIES
    columns = [*TOTALS, *reliabilities, "iterations", "seconds", "status", "reason"]
    table = pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="set"), columns=columns)
    table = table.astype({"iterations": "Int64"})
    table.attrs["epsilon"] = float(options.get("epsilon", OPTIONS["epsilon"]))
    return table


show_options(compare, run_drcc_opf, without=["ambiguity"])


def _outcome_row(outcome: Summary | InfeasibleError | SolverError) -> dict[str, Any]:
    if not isinstance(outcome, Summary):
        return {"status": status_of(outcome), "reason": str(outcome)}
    row = {column: getattr(outcome, column) for column in (*TOTALS, "iterations", "seconds")}
    return row | {"status": "solved" if outcome.limits_held else "limits broken", "reason": ""}


def _reliabilities(net: pandapowerNet, errors: Any, n_groups: int, confidence: float) -> dict[str, float]:
    evaluation = evaluate(net, errors, confidence=confidence)
    held = evaluation.violation_mw.to_numpy() == 0
    if len(held) < n_groups:
        raise InputError(f"later_errors has {len(held)} rows, too few for {n_groups} groups. Lower n_groups.")
    groups = [group.mean() for group in np.array_split(held, n_groups)]
    values = min(groups), evaluation.joint_reliability, max(groups), *evaluation.interval
    return dict(zip(_RELIABILITIES, values, strict=True))


def attempt(
    net: pandapowerNet, errors: ForecastErrors, name: str, **options: Any
) -> Summary | InfeasibleError | SolverError:
    """One solve of a study. Having no solution is an outcome; bad input is still an error."""
    try:
        return run_drcc_opf(net, errors, **options)
    except InputError as error:
        error.add_note(f"While solving for the set {name}.")
        raise
    except (InfeasibleError, SolverError) as error:
        return error


def status_of(error: InfeasibleError | SolverError) -> str:
    return "infeasible" if isinstance(error, InfeasibleError) else "failed"


def check_options(called: Callable[..., Any], options: Mapping[str, Any], taken: Mapping[str, str]) -> None:
    """Refuse what `run_drcc_opf` does not know, and what the study sets itself (with the mend)."""
    check_keywords(called, options)
    for keyword, mend in taken.items():
        if keyword in options:
            raise InputError(f"{keyword}= has no place here; {mend}.")


def named_sets(sets: Any) -> dict[str, AmbiguitySet]:
    """The sets under the user's names, or else as they would be typed."""
    if isinstance(sets, AmbiguitySet):
        sets = [sets]
    if isinstance(sets, str | pd.DataFrame | np.ndarray) or not isinstance(sets, Iterable):
        raise InputError(
            f"sets must be a list or dict of ambiguity sets, not {type(sets).__name__}. "
            "For the default sets, pass None, or leave it out and name the later arguments."
        )
    listed = list(sets.values() if isinstance(sets, Mapping) else sets)
    if not listed:
        raise InputError("sets is empty; give at least one, such as [Unimodal(), Moments()].")
    for each in listed:
        if not isinstance(each, AmbiguitySet):
            raise InputError(
                f"sets holds {each!r}; write sets such as Unimodal() or Moments(), with brackets."
            )
    if isinstance(sets, Mapping):
        return dict(sets)
    names = [_as_typed(each) for each in listed]
    return {
        f"{name} #{names[: i + 1].count(name)}" if names.count(name) > 1 else name: each
        for i, (name, each) in enumerate(zip(names, listed, strict=True))
    }


def _as_typed(value: Any) -> str:
    if isinstance(value, str | int | float):
        return repr(value if isinstance(value, str) else np.asarray(value).item())
    if isinstance(value, np.ndarray | tuple):
        return "[...]"
    if not (isinstance(value, AmbiguitySet) and dataclasses.is_dataclass(value)):
        return f"{type(value).__name__}(...)"
    given = []
    for field in dataclasses.fields(value):
        own = getattr(value, field.name)
        if not (isinstance(own, str | int | float | None) and own == field.default):
            given.append(f"{field.name}={_as_typed(own)}")
    return f"{type(value).__name__}({', '.join(given)})"
