"""The core's failures as errors that name the net's elements."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pp_drcc.adapter.ac_labels import amount, in_own_units
from pp_drcc.adapter.labels import (
    RESERVE_OFFERS,
    Labels,
    branch_labels,
    describe,
    joined_labels,
    label_at,
    labelled_table,
    unit_labels,
)
from pp_drcc.adapter.model import NetModel
from pp_drcc.core.check import Breaches
from pp_drcc.core.problem import Problem
from pp_drcc.core.search import Settings
from pp_drcc.core.solution import Infeasible
from pp_drcc.core.solve import solve
from pp_drcc.core.solvers.base import LimitReached, SolverFailure
from pp_drcc.core.unbounded import Unbounded
from pp_drcc.exceptions import InfeasibleError, SolverError, UnboundedError
from pp_drcc.validation import listing


def _conflicts(model: NetModel, breaches: Breaches) -> Labels:
    room, (side, unit) = np.nonzero(breaches.room), np.nonzero(breaches.reserve)
    parts = [
        branch_labels(model, breaches.limits),
        unit_labels(model, *room),
        unit_labels(model, side, unit, RESERVE_OFFERS),
    ]
    missing = np.concatenate([breaches.overload, breaches.room[room], breaches.reserve[side, unit]])
    order = np.argsort(-missing, kind="stable")
    columns = {**joined_labels(parts), "missing_mw": missing}
    if model.ac:
        for name, values in in_own_units(model.ac, breaches.limits, breaches.overload).items():
            columns[name] = np.pad(values, (0, len(missing) - len(values)), constant_values=np.nan)
    return {name: column[order] for name, column in columns.items()}


def conflict_table(model: NetModel, breaches: Breaches) -> pd.DataFrame:
    return labelled_table([_conflicts(model, breaches)])


def in_words(model: NetModel, breaches: Breaches) -> str:
    columns = _conflicts(model, breaches)
    rows = (label_at(columns, row) for row in range(len(columns["et"])))
    return listing(f"{describe(row)} by {_missing(row)}" for row in rows)


def _missing(row: Any) -> str:
    percent = getattr(row, "missing_percent", np.nan)
    return amount(row.limit, row.missing_mw, 4) if np.isnan(percent) else f"{percent:.4g}% of loading"


def infeasible_error(
    model: NetModel, problem: Problem, settings: Settings, failure: Infeasible
) -> InfeasibleError:
    breaches = failure.relaxed.periods[0].breaches
    certain = None if model.uncertain else breaches
    if model.uncertain:
        try:
            solve([problem.without_uncertainty()], replace(settings, penalty=None))
        except Infeasible as certain_failure:
            certain = certain_failure.relaxed.periods[0].breaches
        except Unbounded:
            pass
    if certain is None:
        relaxation = "A smallest relaxation" if failure.is_smallest else "A relaxation that would do"
        cause = (
            "The net is feasible without uncertainty, and infeasible only with it. "
            f"{relaxation} moves {in_words(model, breaches)}. "
            "A larger epsilon or a narrower ambiguity set needs less."
        )
    else:
        cause = "The net is infeasible even without uncertainty. "
        cause += f"A smallest relaxation moves {in_words(model, certain)}."
        if model.uncertain:
            cause += f" With the errors, it moves {in_words(model, breaches)}."
    mend = "See this error's `conflicts`, or pass soft_limit_penalty to go on at a price."
    conflicts = conflict_table(model, breaches)
    without = conflicts.iloc[:0] if certain is None else conflict_table(model, certain)
    return InfeasibleError(f"{failure.caveat}{cause} {mend}", conflicts, without)


@contextmanager
def users_errors(models: list[NetModel], settings: Settings) -> Iterator[None]:
    """Raises what ends a solve of these periods, other than infeasibility, as the user's errors."""
    try:
        yield
    except Unbounded as failure:
        raise unbounded_error(models[failure.period], settings, failure) from None
    except LimitReached as failure:
        raise SolverError(f"The solve failed: {failure}.") from None
    except SolverFailure as failure:
        mend = " Leave out solver= to have several tried." if settings.solver else ""
        raise SolverError(f"The solve failed: {failure}.{mend}") from None


def unbounded_error(model: NetModel, settings: Settings, failure: Unbounded) -> UnboundedError:
    units = model.units[failure.units]
    names = dict.fromkeys(f"{et} {element}" for et, element in zip(units.et, units.element, strict=True))
    return UnboundedError(
        f"The problem is unbounded: the cost falls without end, because no limit stops {listing(names, 10)}. "
        "Give them min_p_mw and max_p_mw; a missing limit means none, not 0."
        + (" Or raise soft_limit_penalty, if overloading a branch pays." if settings.penalty else "")
    )
