"""How a solved net's policy fares on errors that it has not seen."""

from __future__ import annotations

import html
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.adapter.ac_labels import amount
from pp_drcc.adapter.elements import resolve
from pp_drcc.adapter.labels import Labels, branch_labels, describe, labelled_table, unit_constraint_labels
from pp_drcc.adapter.omissions import unlimited_in_words
from pp_drcc.adapter.plant_limits import capped_samples, is_capped, spilled_mw
from pp_drcc.adapter.stored import StoredPolicy, read_policy
from pp_drcc.assessment.intervals import Batches
from pp_drcc.core.limits import Limits
from pp_drcc.core.monitor import Monitor
from pp_drcc.core.network.ac.directions import aimed
from pp_drcc.core.network.outages import INTACT
from pp_drcc.core.problem import NO_ERRORS, Epsilons, Problem
from pp_drcc.core.risk import unit_constraints
from pp_drcc.uncertainty.errors import ForecastErrors, named_elements, sample_matrix
from pp_drcc.uncertainty.sets.ambiguity import AmbiguitySet, Epsilon, required_samples
from pp_drcc.uncertainty.sets.moment_sets import Gaussian
from pp_drcc.uncertainty.sets.regions import Ellipsoid
from pp_drcc.validation import Floats, InputError, listing, probability

_BLOCK_ROWS = 2_000


@dataclass(frozen=True, repr=False)
class Evaluation:
    """Reliabilities are fractions, 0 to 1.

    Attributes
    ----------
    joint_reliability
        The share of samples in which every constraint holds.
    interval
        Its two-sided confidence interval at `confidence`, allowing for autocorrelation.
    constraints
        A row per constraint: its reliability with an interval, and its mean and largest violation in MW.
        Limits after an outage are listed only if some sample violates them.
    violation_mw
        The largest violation in each sample; 0 where all constraints hold.
    spilled_mw
        The surplus that capped plants let go in each sample; None if no plant is capped.
    is_linearised
        True for a result of `ac=True`, whose power flow is linearised here; `check_ac` runs true ones.
        A Mvar, an MVA and a percent of voltage then each count as a MW.
    """

    joint_reliability: float
    interval: tuple[float, float]
    confidence: float
    constraints: pd.DataFrame
    violation_mw: pd.Series
    spilled_mw: pd.Series | None = None
    _unlimited: str = ""
    is_linearised: bool = False

    def __repr__(self) -> str:
        low, high = self.interval
        lines = [
            f"Joint reliability {self.joint_reliability:.2%} on {len(self.violation_mw):,} samples "
            f"({100 * self.confidence:g}% interval {low:.2%} to {high:.2%})"
        ]
        for row in (
            self.constraints[self.constraints.reliability < 1].nsmallest(5, "reliability").itertuples()
        ):
            lines.append(
                f"  {describe(row)}: {row.reliability:.2%}, violated by up to "
                + amount(row.limit, row.max_violation_mw, 3)
            )
        if (spilled := self.spilled_mw) is not None:
            lines.append(f"Capped plants spill {spilled.mean():,.4g} MWh in an average hour")
        if self._unlimited:
            lines.append(f"Not checked: {self._unlimited}")
        if self.is_linearised:
            lines.append("The AC power flow is linearised here; check_ac runs true ones")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def evaluate(net: pandapowerNet, errors: Any, *, confidence: float = 0.95) -> Evaluation:
    """Replay samples against the policy in the net's result tables.

    A violation is one beyond the `tolerance_mw` of the solve.

    Parameters
    ----------
    net
        Solved by `run_drcc_opf`, in this process or before `to_json`, and unchanged since.
    errors
        A `ForecastErrors` with samples, in time order; or a DataFrame whose columns are element names;
        or an array with a column per row of `net.res_drcc_error`.
    confidence
        Of the intervals.
    """
    confidence = probability("confidence", confidence)
    stored = read_policy(net)
    samples, columns = aligned_samples(net, stored, errors)
    labels, rows, room = _constraints(
        stored, _envelope(samples, columns), samples[:: 1 + len(samples) // 10_000, columns]
    )
    at_stake = np.flatnonzero(room < np.inf)
    rows = rows[:, np.argsort(columns)]

    batches = Batches(samples @ stored.model.system.error_sign[np.argsort(columns)])
    counts = np.zeros((len(room), len(batches.starts)), dtype=np.int32)
    total, largest, per_sample = np.zeros(len(room)), np.zeros(len(room)), np.zeros(len(samples))
    for batch, (start, size) in enumerate(zip(batches.starts, batches.sizes, strict=True)):
        for first in range(start, start + size, _BLOCK_ROWS):
            block = slice(first, min(first + _BLOCK_ROWS, start + size))
            for top in range(0, len(at_stake), 500):
                chosen = at_stake[top : top + 500]
                excess = rows[top : top + 500] @ samples[block].T - room[chosen, None]
                excess[excess <= stored.tolerance_mw] = 0
                counts[chosen, batch] += np.count_nonzero(excess, axis=1)
                total[chosen] += excess.sum(axis=1)
                largest[chosen] = np.maximum(largest[chosen], excess.max(axis=1))
                per_sample[block] = np.maximum(per_sample[block], excess.max(axis=0))

    violations = counts.sum(axis=1)
    bounds = np.outer(
        batches.reliability_interval(np.zeros_like(batches.sizes), confidence), np.ones(len(room))
    )
    bounds[:, violations > 0] = batches.reliability_interval(counts[violations > 0], confidence)
    table = labelled_table(
        labels,
        reliability=1 - violations / len(samples),
        reliability_lower=bounds[0],
        reliability_upper=bounds[1],
        mean_violation_mw=total / np.maximum(violations, 1),
        max_violation_mw=largest,
    )
    table = table[(table.outage_element == INTACT) | (violations > 0)].reset_index(drop=True)
    low, high = batches.reliability_interval(batches.count(per_sample > 0), confidence)
    index = errors.index if isinstance(errors, pd.DataFrame | pd.Series) else None
    series = pd.Series(per_sample, index=index, name="violation_mw")
    spilled = None
    if is_capped(net, stored.model.uncertain).any():
        spilled = pd.Series(spilled_mw(net, *_given_samples(net, stored, errors)), index, name="spilled_mw")
    interval = float(low), float(high)
    reliability, unlimited = float(np.mean(per_sample == 0)), unlimited_in_words(stored.model)
    return Evaluation(
        reliability, interval, confidence, table, series, spilled, unlimited, bool(stored.model.ac)
    )


def aligned_samples(net: pandapowerNet, stored: StoredPolicy, errors: Any) -> tuple[Floats, np.ndarray]:
    """The samples as the grid meets them, and the column that holds each of the solve's errors."""
    given, samples = _given_samples(net, stored, errors)
    position = {element: i for i, element in enumerate(given)}
    return capped_samples(net, given, samples), np.array([position[each] for each in stored.model.uncertain])


def _given_samples(
    net: pandapowerNet, stored: StoredPolicy, errors: Any
) -> tuple[list[tuple[str, int]], Floats]:
    solved = stored.model.uncertain
    if not solved:
        raise InputError(
            "The net was solved without errors, so it has no policy to evaluate. Solve it with some."
        )
    if isinstance(errors, ForecastErrors):
        samples, given = required_samples(errors, "Replaying a policy"), resolve(net, errors.elements)
    else:
        samples = sample_matrix(errors, copy=False)
        try:
            given = resolve(net, named_elements(errors) or solved)
        except InputError as error:
            raise InputError(f"{error} (That goes in ForecastErrors.from_samples.)") from None
    names = listing(f"{et} {index}" for et, index in solved)
    if samples.shape[1] != len(given):
        raise InputError(f"The samples have shape {samples.shape}; give a column each for {names}.")
    if set(given) != set(solved):
        others = listing(f"{et} {index}" for et, index in given)
        raise InputError(
            f"The net was solved for errors on {names}, but these are on {others}. Give the same."
        )
    return given, samples


@dataclass(frozen=True)
class _Envelope(AmbiguitySet):
    """An ellipsoid around all samples. A constraint that holds throughout it needs no replay."""

    region: Ellipsoid

    def worst_errors(self, errors: ForecastErrors, rows: Floats, epsilon: Epsilon) -> Floats:
        return self.region.farthest(rows)


def _envelope(samples: Floats, columns: np.ndarray) -> _Envelope:
    some = samples[:: 1 + len(samples) // 10_000]
    center = some.mean(axis=0)
    shape = (some - center).T @ (some - center) / len(some)
    shape += np.diag(1e-4 * shape.diagonal() + 1e-12)
    whitener = np.linalg.inv(np.linalg.cholesky(shape)).T
    blocks = (samples[first : first + _BLOCK_ROWS] for first in range(0, len(samples), _BLOCK_ROWS))
    squared_radius = max((((block - center) @ whitener) ** 2).sum(axis=1).max() for block in blocks)
    return _Envelope(Ellipsoid(center[columns], 1.001 * squared_radius * shape[np.ix_(columns, columns)]))


def _aimed_at(problem: Problem, samples: Floats, participation: Floats) -> Problem:
    """With each complex flow measured toward where the samples' tails take it."""
    errors = ForecastErrors((), samples.mean(axis=0), np.atleast_2d(np.cov(samples.T, bias=True)))
    return replace(
        problem, system=aimed(replace(problem, errors=errors, ambiguity=Gaussian()), participation).system
    )


def _constraints(
    stored: StoredPolicy, envelope: _Envelope, samples: Floats
) -> tuple[list[Labels], Floats, Floats]:
    """Labels and room for all constraints. Room is infinite where no sample can reach; the rest get a row."""
    model, system = stored.model, stored.system
    unused = (np.full((2, size), 0.05) for size in (system.network.n_islands,) * 2 + (len(system.rating),))
    problem = Problem(system, NO_ERRORS, envelope, Epsilons(*unused))
    if model.ac:
        problem = _aimed_at(problem, samples, stored.policy.participation)
    monitor = Monitor(problem, stored.policy)
    rated, limits = system.ratings, Limits.intact(system)
    if len(system.outages):
        limits = Limits.join([limits, monitor.after_outages(rated + stored.tolerance_mw)])
    reached = monitor.needs(limits) > rated[limits.rating]
    flow, rows = monitor.constraints(limits[reached])
    room = np.full(len(limits), np.inf)
    room[reached] = rated[limits.rating[reached]] - flow

    units = unit_constraints(system, stored.policy, stored.reserves)
    reached = envelope.margins(NO_ERRORS, units.rows, 0.05) > units.room
    labels = [branch_labels(model, limits), unit_constraint_labels(model, units)]
    return (
        labels,
        np.vstack([rows, units.rows[reached]]),
        np.append(room, np.where(reached, units.room, np.inf)),
    )
