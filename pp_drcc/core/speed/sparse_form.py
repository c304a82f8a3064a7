"""A speed device: on a heavily congested grid, bus angles take the place of dense shift factors."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_drcc.core.master import Master
from pp_drcc.core.network.grid import Grid
from pp_drcc.core.period import Period

# The dense form's entries, beyond which the sparse form was the quicker on PGLib's cases.
ENTRIES_PER_FILL = 3
FEWEST_ENTRIES = 50_000


def in_best_form(master: Master) -> Master:
    """The same master, or one in the sparse form with its cuts. Interior-point solvers fare badly on that."""
    if (
        master.is_sparse
        or master.coupling
        or not master.method.is_warm
        or not any(map(_is_dense, master.periods))
    ):
        return master
    problems = [each.problem for each in master.periods]
    # A set-point's column is short in this form, so none need wait.
    starts = [replace(each.working_set, free=np.ones(len(each.units), dtype=bool)) for each in master.periods]
    sparse = Master(problems, starts, master.method, master.solver.deadline, sparse=True)
    sparse.program.aim_at(master.program.objective)
    return sparse


def _is_dense(period: Period) -> bool:
    network = period.system.network
    entries = len(period.watched) * (period.p.exist.sum() + period.d.exist.sum())
    return (
        isinstance(network, Grid) and entries > FEWEST_ENTRIES and entries > ENTRIES_PER_FILL * network.fill
    )
