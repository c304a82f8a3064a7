"""The core's failures as errors that name the net's elements."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from pp_drcc.adapter.labels import RESERVE_OFFERS, branch_labels, describe, labelled_table, unit_labels
from pp_drcc.adapter.model import NetModel
from pp_drcc.core.check import Breaches
from pp_drcc.core.problem import Problem
from pp_drcc.core.search import Unbounded
from pp_drcc.core.solve import Infeasible, Settings, solve
from pp_drcc.exceptions import InfeasibleError, UnboundedError
from pp_drcc.validation import listing


def conflict_table(model: NetModel, breaches: Breaches) -> pd.DataFrame:
    room, reserve = np.nonzero(breaches.room), np.nonzero(breaches.reserve)
    parts = [
        branch_labels(model, breaches.limits),
        unit_labels(model, *room),
        unit_labels(model, reserve[0], reserve[1], RESERVE_OFFERS),
    ]
    missing = np.concatenate([breaches.overload, breaches.room[room], breaches.reserve[reserve]])
    table = labelled_table(parts, missing_mw=missing)
    return table.sort_values("missing_mw", ascending=False, kind="stable", ignore_index=True)


def in_words(conflicts: pd.DataFrame) -> str:
    return listing(f"{describe(row)} by {row.missing_mw:.4g} MW" for row in conflicts.itertuples())


def infeasible_error(
    model: NetModel, problem: Problem, settings: Settings, failure: Infeasible
) -> InfeasibleError:
    conflicts = conflict_table(model, failure.breaches)
    certain = conflicts if not model.uncertain else conflicts.iloc[:0]
    if model.uncertain:
        try:
            solve(problem.without_uncertainty(), replace(settings, penalty=None))
        except Infeasible as certain_failure:
            certain = conflict_table(model, certain_failure.breaches)
        except Unbounded:
            pass
    if certain.empty:
        cause = (
            "The net is feasible without uncertainty, and infeasible only with it. "
            f"A smallest relaxation moves {in_words(conflicts)}. "
            "A larger epsilon or a narrower ambiguity set needs less."
        )
    else:
        cause = "The net is infeasible even without uncertainty. "
        cause += f"A smallest relaxation moves {in_words(certain)}."
        if model.uncertain:
            cause += f" With the errors, it moves {in_words(conflicts)}."
    mend = "See this error's `conflicts`, or pass soft_limit_penalty to go on at a price."
    return InfeasibleError(f"{failure.caveat}{cause} {mend}", conflicts, certain)


def unbounded_error(model: NetModel, failure: Unbounded) -> UnboundedError:
    units = model.units[failure.units]
    names = dict.fromkeys(f"{et} {element}" for et, element in zip(units.et, units.element, strict=True))
    return UnboundedError(
        f"The problem is unbounded: the cost falls without end, because no limit stops {listing(names, 10)}. "
        "Give them min_p_mw and max_p_mw; a missing limit means none, not 0."
    )
