"""`run_drcc_opf`: read the net, solve, write the results."""

from __future__ import annotations

import time
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.adapter.ac_problem import read_ac_problem
from pp_drcc.adapter.explain import in_words, infeasible_error, users_errors
from pp_drcc.adapter.memory import NetSequence
from pp_drcc.adapter.model import NetModel, check_net, read_model
from pp_drcc.adapter.omissions import omissions
from pp_drcc.adapter.plant_limits import capped_errors, limited_set
from pp_drcc.adapter.results import clear_results, mark_unsolved, write_results
from pp_drcc.core.joint.solve import solve_jointly
from pp_drcc.core.problem import NO_ERRORS, Epsilons, Problem
from pp_drcc.core.solution import Infeasible, Solution
from pp_drcc.core.solve import solve
from pp_drcc.keywords import check_keywords
from pp_drcc.options import Options, checked_options
from pp_drcc.progress import progress_bar
from pp_drcc.summary import Summary
from pp_drcc.uncertainty.adaptive import AdaptiveErrors
from pp_drcc.uncertainty.conditional import ConditionalErrors
from pp_drcc.uncertainty.errors import Element, ForecastErrors
from pp_drcc.uncertainty.given import as_errors, warn_of_doubts
from pp_drcc.uncertainty.sets.ambiguity import AmbiguitySet, fitted
from pp_drcc.uncertainty.sets.moment_sets import Moments
from pp_drcc.uncertainty.sets.unimodal import Unimodal
from pp_drcc.validation import InputError, listing

# run_timeseries and run_control hand these to whatever they run.
_LOOP_KEYWORDS = {
    *("run", "recycle", "only_v_results", "continue_on_divergence", "check_each_level", "output_writer"),
    *("progress_function", "start_step", "stop_step"),
}


def run_drcc_opf(
    net: pandapowerNet,
    errors: ForecastErrors | pd.DataFrame | None,
    *,
    epsilon: float = 0.05,
    ambiguity: AmbiguitySet | None = None,
    reserve_cost_factor: float = 10.0,
    solver: str | None = None,
    cuts: Literal["auto", "soc", "linear"] = "auto",
    epsilon_reserve: float | None = None,
    epsilon_unit: float | None = None,
    epsilon_branch: float | None = None,
    ac: bool = False,
    flow_limit: Literal["current", "apparent_power"] = "current",
    epsilon_voltage: float | None = None,
    epsilon_reactive: float | None = None,
    joint: bool = False,
    physical_bounds: bool = False,
    contingencies: Literal["all"] | Mapping[str, Iterable[int]] | None = None,
    emergency_rating_factor: float = 1.0,
    soft_limit_penalty: float | None = None,
    tolerance_mw: float = 1e-6,
    max_iterations: int = 200,
    time_limit: float | None = None,
    **loop_keywords: Any,
) -> Summary:
    """Find the cheapest dispatch, reserves and participation factors, and write them to `net.res_*`.

    Every reserve, unit limit and branch limit a'xi <= b then holds with probability at least
    1 - `epsilon`, for every distribution of the errors xi in the `ambiguity` set.

    Parameters
    ----------
    net
        Its set-points are the forecast. Its input tables are not changed.
    errors
        The forecast errors in MW: a `ForecastErrors`, or a DataFrame with a row per observation and a column
        per element's name. None gives a plain OPF.
    epsilon
        The violation probability of each limit, a fraction below 0.5.
    ambiguity
        The distributions to guard against. The default is `Unimodal()`.
    reserve_cost_factor
        A unit without its own reserve prices asks this times its linear cost, per MW.
    solver
        A cvxpy solver's name. By default one is chosen, and another is tried if it fails.
    cuts
        The paper's cones (`"soc"`) or their tangents (`"linear"`). Both lead to the same optimum.
    epsilon_reserve, epsilon_unit, epsilon_branch
        Replace `epsilon` for one kind of limit.
    ac
        Use the AC power flow: losses, reactive power, and limits on voltages and currents. It needs the
        "ac" extra, and finds a local optimum.
    flow_limit
        With `ac`, what a branch's rating limits at both ends: its current, or its apparent power.
    epsilon_voltage
        With `ac`, replaces `epsilon` for voltage limits.
    epsilon_reactive
        With `ac`, the violation probability of reactive limits. Without it, they hold at the forecast.
    joint
        Keep all limits at once with probability 1 - `epsilon`, by sharing it among them.
    physical_bounds
        Count on no plant losing more than its forecast or passing its `sn_mva`, and no load turning negative.
    contingencies
        Single outages after which the branch limits must hold too: `"all"`, or such as `{"line": [1, 5]}`.
    emergency_rating_factor
        A branch's limit after an outage, as a multiple of its normal one.
    soft_limit_penalty
        Lets any limit be broken at this price per MW. What is broken is reported and warned of.
    tolerance_mw
        The largest violation that the final check accepts.
    max_iterations
        The most rounds of cuts. Running out raises `SolverError`.
    time_limit
        The most seconds for the search. Running out raises `SolverError`.
    **loop_keywords
        What pandapower's `run_timeseries` and `run_control` pass along. Anything else is refused.

    Returns
    -------
    Summary
        The totals, the limits that bind and the risk that each limit runs. Print it.

    Raises
    ------
    InputError, InfeasibleError, SolverError
        After any of them, the net's result tables are empty and `net.OPF_converged` is False.
    """
    given, began = dict(locals()), time.perf_counter()
    check_net(net)
    mark_unsolved(net)
    try:
        check_keywords(run_drcc_opf, loop_keywords.keys() - _LOOP_KEYWORDS)
        options = checked_options(given)
        samples = as_errors(errors)
        warn_of_doubts(samples)
        with progress_bar("run_drcc_opf", "round"):
            model, problem = read_problem(net, samples, ambiguity, options)
            solution = solve_problem(model, problem, options)
        warn_of_concessions(net, model, solution)
        totals = write_results(net, model, solution, options.recorded)
    except BaseException:
        mark_unsolved(net)
        clear_results(net)
        raise
    return Summary(model, solution, totals, time.perf_counter() - began)


OPTIONS: dict[str, Any] = dict(run_drcc_opf.__kwdefaults__ or {})
"""With their defaults."""


def check_errors(errors: Any) -> None:
    """Refuse what one solve cannot take."""
    if isinstance(errors, ForecastErrors | None):
        return
    mend = "Pass a DataFrame of samples, or ForecastErrors.from_samples(samples, elements=...)."
    if isinstance(errors, AdaptiveErrors | ConditionalErrors):
        argument = "time" if isinstance(errors, AdaptiveErrors) else "forecast_mw"
        mend = f"Take one time's errors from it with errors.at({argument}), or call run_study."
    raise InputError(f"errors must be a ForecastErrors, not {type(errors).__name__}. {mend}")


def fitted_set(errors: ForecastErrors | None, ambiguity: AmbiguitySet | None) -> AmbiguitySet:
    """The user's set, or the default, made ready for errors that have been through `capped_errors`."""
    if not isinstance(ambiguity, AmbiguitySet | None):
        raise InputError(f"ambiguity must be a set such as Unimodal(), with brackets; got {ambiguity!r}.")
    return Moments() if errors is None else fitted(ambiguity or Unimodal(), errors)


def read_problem(
    net: pandapowerNet,
    errors: ForecastErrors | None,
    ambiguity: AmbiguitySet | None,
    options: Options,
    sequence: NetSequence | None = None,
    uncertain: Sequence[Element] = (),
) -> tuple[NetModel, Problem]:
    """`uncertain` spares looking up the errors' elements by name again."""
    check_errors(errors)
    model = read_model(
        net,
        uncertain or (errors or NO_ERRORS).elements,
        options.contingencies,
        options.emergency_factor,
        options.reserve_cost_factor,
        sequence,
    )
    errors = errors and capped_errors(net, model.uncertain, errors)
    ambiguity, errors, system = fitted_set(errors, ambiguity), errors or NO_ERRORS, model.system
    sizes = system.network.n_islands, system.network.n_islands, len(system.rating)
    epsilons = Epsilons(
        *(np.full((2, size), level) for size, level in zip(sizes, options.levels, strict=True))
    )
    ambiguity._review(errors, min(options.levels), system.n_decisions)
    ambiguity = limited_set(net, model, errors, ambiguity, options.physical_bounds)
    problem = Problem(system, errors, ambiguity, epsilons)
    return read_ac_problem(net, model, problem, options.ac) if options.ac else (model, problem)


def solve_problem(model: NetModel, problem: Problem, options: Options) -> Solution:
    """Starts from what the last solve on this grid found, and raises the user's errors."""
    settings = replace(options.settings, hints=model.memory.hints)
    with users_errors([model], settings):
        try:
            if options.joint:
                solution = solve_jointly(problem, settings, options.epsilon)
            else:
                solution = solve([problem], settings).periods[0]
        except Infeasible as failure:
            if not options.ac:
                model.memory.hints = failure.relaxed.periods[0].hints
                settings = replace(settings, hints=model.memory.hints)
            raise infeasible_error(model, problem, settings, failure) from None
    if not options.ac:
        model.memory.hints = solution.hints
    return solution


def warn_of_concessions(net: pandapowerNet, model: NetModel, solution: Solution) -> None:
    messages = list(omissions(net, model))
    if not len(net.poly_cost) and not len(net.pwl_cost):
        messages.append("The net has no costs, so every MW injected costs 1, as in rundcopp.")
    if model.unsupplied_load_mw:
        topology = model.topology
        buses = net.bus.index[(topology.bus_node < 0)]
        messages.append(
            f"{model.unsupplied_load_mw:.4g} MW of load is left without supply: no slack reaches bus "
            f"{listing(buses)}. See res_drcc.unsupplied_load_mw."
        )
    if len(splitting := model.contingencies.splitting):
        names = listing(
            f"{et} {element}" for et, element in zip(splitting.et, splitting.element, strict=True)
        )
        messages.append(f"The outage of {names} splits the grid and is not secured. See res_drcc_outage.")
    if not solution.has_settled:
        messages.append("The search for shares of epsilon had not settled. Raise max_iterations to pay less.")
    if solution.breaches.total_mw:
        messages.append(f"Soft limits are broken: {in_words(model, solution.breaches)}.")
    for message in messages:
        warnings.warn(message, stacklevel=3)
