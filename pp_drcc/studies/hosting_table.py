"""The hosting capacity of many buses, each on its own."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from typing import Any, Unpack

import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.adapter.labels import describe
from pp_drcc.adapter.model import check_net, checked_buses
from pp_drcc.exceptions import InfeasibleError, SolverError
from pp_drcc.keywords import SolveOptions, check_keywords, show_options
from pp_drcc.progress import advance, progress_bar
from pp_drcc.run import run_drcc_opf
from pp_drcc.studies.case_warnings import recorded_warnings
from pp_drcc.studies.cases import SharedNet, with_listed_outages
from pp_drcc.studies.chunks import ONE_CHUNK_AT_A_TIME, failure_row
from pp_drcc.studies.hosting import (
    BEYOND_ANY_PLANT_MW,
    NOTHING_STOPS,
    has_voltage_limits,
    hosting_capacity,
)
from pp_drcc.studies.workers import check_n_jobs, workers
from pp_drcc.uncertainty.errors import ForecastErrors
from pp_drcc.uncertainty.given import as_errors
from pp_drcc.validation import InputError, listing

_NO_LIMIT = {"et": "", "element": -1, "limit": "", "outage_et": "", "outage_element": -1}
_COLUMNS = ["capacity_mw", "minimum_mw", *_NO_LIMIT, "status", "reason"]


def hosting_capacities(
    net: pandapowerNet,
    errors: ForecastErrors | pd.DataFrame | None,
    buses: Iterable[int],
    *,
    plant: str = "new",
    forecast_pu: float = 1.0,
    max_mw: float = BEYOND_ANY_PLANT_MW,
    resolution_mw: float = 0.1,
    n_jobs: int | None = None,
    progress: bool = True,
    **options: Unpack[SolveOptions],
) -> pd.DataFrame:
    """The `hosting_capacity` of each bus, as a table. Each holds for that bus alone, so they do not add up.

    Parameters
    ----------
    net
        It is not changed.
    errors, plant, forecast_pu, max_mw, resolution_mw
        As in `hosting_capacity`.
    buses
        Indices of `net.bus`.
    n_jobs
        Processes, as in joblib: -1 is one per core. By default one, or what `joblib.parallel_config` says.
    progress
        Whether to show a progress bar once the call has taken a few seconds.
    **options
        For `run_drcc_opf`. With `ac=True`, voltages limit the plant too.

    Returns
    -------
    DataFrame
        A row per bus: `capacity_mw` and `minimum_mw`; the limit that stops the plant (`et`, `element`,
        `limit`, `outage_et`, `outage_element`); `status`, with its `reason` in words; and
        `ignores_voltage_limits`. The status is "limited", or "unlimited" if `max_mw` fits. Where it is
        "infeasible" (no size fits) or "failed", the capacity is NaN, and the other buses go on.
    """
    from joblib import delayed

    check_keywords(hosting_capacities, options)
    check_net(net)
    check_n_jobs(n_jobs)
    index = pd.Index(checked_buses(net, buses), name="bus")
    if index.has_duplicates:
        raise InputError(f"buses repeats {listing(index[index.duplicated()])}. Give each once.")
    keywords = {"plant": plant, "forecast_pu": forecast_pu, "max_mw": max_mw, "resolution_mw": resolution_mw}
    shared, errors, keywords = SharedNet(net), as_errors(errors), keywords | with_listed_outages(options)
    found = {}
    with progress_bar("hosting_capacities", "bus", len(index), show=progress):
        for row in workers(n_jobs)(delayed(_row)(shared, errors, bus, keywords) for bus in index):
            found[row["bus"]] = row
            advance("bus")
    rows = [found[bus] for bus in index]
    if all("refusal" in row for row in rows):  # Then the fault is not a bus's.
        raise rows[0]["refusal"]
    table = pd.DataFrame(rows, index, _COLUMNS)
    messages = [each for row in rows for each in row["warnings"]]
    unlimited = [each for each in messages if each.startswith(NOTHING_STOPS)]
    for message in dict.fromkeys(each for each in messages if each not in unlimited[1:]):
        warnings.warn(message, stacklevel=2)
    if len(missing := table[table.capacity_mw.isna()]):
        warnings.warn(
            f"No capacity was found for bus {listing(missing.index)}; see the column reason. "
            f"The first: {missing.reason.iloc[0]}",
            stacklevel=2,
        )
    return table.assign(ignores_voltage_limits=not options.get("ac") and has_voltage_limits(net))


show_options(hosting_capacities, run_drcc_opf, without=["soft_limit_penalty"])


def _row(shared: SharedNet, errors: Any, bus: int, keywords: dict[str, Any]) -> dict[str, Any]:
    messages: list[str] = []
    row = {"bus": bus, "warnings": messages, **_NO_LIMIT}
    with ONE_CHUNK_AT_A_TIME, recorded_warnings(messages):
        try:
            found = hosting_capacity(shared.net, errors, bus, progress=False, **keywords)
        except InputError as error:
            return row | failure_row(error) | {"refusal": error}
        except (InfeasibleError, SolverError) as error:
            return row | failure_row(error)
    row |= {"capacity_mw": found.capacity_mw, "minimum_mw": found.minimum_mw}
    if found.limits.empty:
        return row | {"status": "unlimited", "reason": "The search ended at max_mw."}
    limits = found.limits.sort_values("missing_mw", ascending=False, kind="stable")
    reason = f"Stopped by {listing(describe(each) for each in limits.itertuples())}."
    return row | limits.iloc[0][list(_NO_LIMIT)].to_dict() | {"status": "limited", "reason": reason}
