"""`run_study`: many cases in one call, and the tables that come of it."""

from __future__ import annotations

import html
import math
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from datetime import timedelta
from functools import cached_property
from typing import Any, Unpack

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.adapter.omissions import WITHOUT_LOADING_LIMIT
from pp_drcc.keywords import SolveOptions, check_keywords, show_options
from pp_drcc.run import run_drcc_opf
from pp_drcc.studies.cases import Errors, Plan, Profiles, plan
from pp_drcc.studies.chunks import solve_chunk
from pp_drcc.studies.horizons import solve_task
from pp_drcc.studies.identity import Identity
from pp_drcc.studies.names import Names, name_column, names_by_table
from pp_drcc.studies.records import COLUMNS, TOTALS, stacked
from pp_drcc.studies.rolling import HOUR, Rolling, checked_rolling, usable, waves
from pp_drcc.studies.storage import Folder, InMemory
from pp_drcc.studies.totals import step_hours, totals_by_point
from pp_drcc.studies.windows import persistence
from pp_drcc.studies.workers import check_n_jobs, workers
from pp_drcc.uncertainty.given import warn_of_doubts
from pp_drcc.validation import InputError, duration


class Study:
    """The results of `run_study`. Every table is indexed by the swept names, then `time`.

    Start with `totals()`. Tables are built when first asked for. Only solved cases have rows in `units`,
    `branches` and `buses`, whose column `name` is the element's name on the net, or empty.
    """

    def __init__(
        self, axes: list[pd.Index], store: Folder | InMemory, names: Names | None, step_h: float | None
    ) -> None:
        self._axes, self._store, self._chunks = axes, store, sorted(store.done())
        self._names, self._step_h = names, step_h

    def totals(self, step: str | timedelta | None = None) -> pd.DataFrame:
        """Energy, curtailment, reserve, cost, congested hours and reliability, by swept value.

        Sums are over the solved cases only, so compare rows only where `unsolved_hours` agree.

        Parameters
        ----------
        step
            How long each case lasts, such as `"15min"`. By default it is the commonest step between the
            profiles' times. Without profiles it is one hour.

        Returns
        -------
        DataFrame
            A row per combination of swept values, or the one row "total". Its columns are

            - `solved_hours` and `unsolved_hours`;
            - `energy_mwh`, the net supply of ext_grids, gens and sgens; `curtailed_mwh`;
              `unsupplied_load_mwh`; and where they apply, `spilled_mwh` and `losses_mwh`;
            - `reserve_up_mwh` and `reserve_down_mwh`, the MW held times the hours;
            - `total_cost`, which is `generation_cost` (with any `start_up_cost`) plus `reserve_cost`,
              and the `penalty_cost` of soft limits beside it;
            - `congested_hours`, in which a branch's limit has a price; with `ac=True`,
              `voltage_limited_hours`; and `broken_hours`, in which a soft limit is passed;
            - `reliability`, the mean of the cases' own. It is NaN without `realised`.
        """
        step_h = self._step_h if step is None else duration("step", step) / HOUR
        if step_h == 0:
            raise InputError('step must be longer than 0, such as "15min".')
        supplied = []
        for number in self._chunks:
            if units := self._store.table(number, "units"):
                mw = units["p_mw"] * np.isin(units["et"], ["ext_grid", "gen", "sgen"])
                supplied.append(pd.Series(mw).groupby(units["case"]).sum())
        supplied_mw = pd.concat(supplied) if supplied else pd.Series(dtype=float)
        return totals_by_point(self._cases.set_index("case"), supplied_mw, self._axes, step_h)

    @cached_property
    def cases(self) -> pd.DataFrame:
        """A row per case: its status and reason, its totals, its realised reliability, and its warnings."""
        return self._labelled(self._cases.copy())

    @cached_property
    def _cases(self) -> pd.DataFrame:
        parts = [self._store.cases(number) for number in self._chunks]
        rows = [row for part in parts for row in part]
        first, last = (
            ["case", "status", "reason", *TOTALS, "limits_held", "congested_branches"],
            ["warnings", "seconds"],
        )
        others = dict.fromkeys(name for row in rows for name in row if name not in first + last)
        table = pd.DataFrame(rows, columns=[*first, *others, *last])
        table["limits_held"] = table["limits_held"].isin([True])
        if "violated_limit" in table:
            table["violated_limit"] = table["violated_limit"].fillna("")
        return table

    @cached_property
    def units(self) -> pd.DataFrame:
        """Dispatch and reserves of each ext_grid, gen, sgen, storage and controllable load."""
        return self._elements("units")

    @cached_property
    def branches(self) -> pd.DataFrame:
        """Each branch's flow at its from or hv side, its loading and its shadow price."""
        return self._elements("branches")

    @cached_property
    def buses(self) -> pd.DataFrame:
        """Each bus's net demand and price."""
        return self._elements("buses").drop(columns="et").rename(columns={"element": "bus"})

    def _elements(self, name: str) -> pd.DataFrame:
        parts = [part for number in self._chunks if (part := self._store.table(number, name))]
        if not parts:
            return self._labelled(pd.DataFrame(columns=["case", "et", "element", *COLUMNS[name], "name"]))
        columns = stacked(parts)
        kinds, which = np.unique(columns["et"], return_inverse=True)
        names = name_column(self._names or {}, kinds, which, columns["element"])
        return self._labelled(
            pd.DataFrame(columns | {"et": kinds.astype(object)[which], "name": names}, copy=False)
        )

    def _labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        labels = pd.MultiIndex.from_product(self._axes)[table.pop("case").to_numpy(int)]
        table.index = labels if len(self._axes) > 1 else labels.get_level_values(0)
        return table

    def __repr__(self) -> str:
        cases, planned = self.cases, math.prod(map(len, self._axes))
        solved = cases[cases.status == "solved"]
        counts = cases.status.value_counts().to_dict() | {
            "not run yet": planned - len(cases),
            "with broken soft limits": (~solved.limits_held).sum(),
            "with warnings": (cases.warnings != "").sum(),
        }
        lines = [f"Study of {planned:,} cases over {', '.join(axis.name for axis in self._axes)}"]
        lines += [f"  {count:,} {name}" for name, count in counts.items() if count]
        if "reliability" in solved:
            lines.append(f"  realised reliability of those solved: {solved.reliability.mean():.1%}")
        if self._names is None:
            lines.append("  no element names: the release that began this study did not save them")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def run_study(
    net: pandapowerNet,
    errors: Errors | pd.DataFrame,
    *,
    profiles: Profiles | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    change: Callable[..., Any] | None = None,
    realised: Any = None,
    horizon: str | timedelta | None = None,
    lookahead: str | timedelta | None = None,
    mip_gap: float = 0.01,
    folder: str | os.PathLike[str] | None = None,
    n_jobs: int | None = None,
    chunk_size: int = 24,
    progress: bool = True,
    **options: Unpack[SolveOptions],
) -> Study:
    """Solve a case for every time of the profiles and every combination of the swept values.

    A case that fails is recorded with its reason, and the rest go on. `net` is not changed.

    Parameters
    ----------
    net
        Each case starts from it.
    errors
        As in `run_drcc_opf`, or `ConditionalErrors`, which are looked up at each case's forecast.
    profiles
        Such as `{("load", "p_mw"): table}`, with a row per time and a column per element's index or name.
        What `simbench.get_absolute_values` returns serves as it is.
    sweep
        Such as `{"epsilon": [0.01, 0.05]}`; a dict in place of a list gives the values labels. A name is an
        option of `run_drcc_opf`, `errors`, `plant_scale` (which multiplies the uncertain elements and
        their errors), or an argument of `change`.
    change
        Called as `change(net, **values)` on each case's own net, after the profiles, to change it in place.
    realised
        The errors that came about, in the forms that `evaluate` takes: a row for each time of the
        profiles or, without profiles, samples to replay in every case.
    horizon
        Such as `"24h"`: solves that many consecutive times together, with storage, ramps and commitment,
        and carries their state into the next. Without it, every time stands alone.
    lookahead
        How far each horizon's solve looks beyond it. Those times are planned again with the next.
    mip_gap
        The fraction by which the cost of a horizon with on-or-off decisions may exceed the least.
    folder
        Where results are saved as they come. The same call resumes there; a different one is refused.
    n_jobs
        Processes, as in joblib: -1 is one per core. By default one, or what `joblib.parallel_config` says.
    chunk_size
        How many consecutive times are solved on one worker and saved together. `horizon` overrides it.
    progress
        Whether to show a progress bar.
    **options
        For `run_drcc_opf`.
    """
    check_keywords(run_study, options)
    check_n_jobs(n_jobs)
    planned = plan(net, errors, profiles, sweep, change, realised, chunk_size, dict(options))
    for each in planned.sweep.get("errors", [planned.errors]):
        warn_of_doubts(each)
    rolling = None
    if horizon is not None:
        rolling = checked_rolling(planned, horizon, lookahead, mip_gap)
        planned = replace(planned, chunk_size=rolling.n_kept)
    elif lookahead is not None:
        raise InputError('lookahead needs a horizon to look beyond. Give one, as in horizon="24h".')
    step_h = step_hours(planned.axes[-1], net) if planned.profiles else None
    notes: dict[str, Any] = {
        "names": names_by_table(net),
        "step_h": rolling.step / HOUR if rolling else step_h,
    }
    store: Folder | InMemory = InMemory() if folder is None else Folder(folder)
    with (
        store.begin(planned.axes, _identity(planned, rolling), notes)
        if isinstance(store, Folder)
        else nullcontext()
    ):
        _solve_missing(planned, rolling, store, n_jobs, progress)
    _warn_of_failures(store, planned.n_cases)
    return Study(planned.axes, store, **notes)


show_options(run_study, run_drcc_opf)


def load_study(folder: str | os.PathLike[str]) -> Study:
    """The cases that `run_study` has saved in `folder` so far.

    A study begun by release 0.1.0 has no element names. Calling `run_study` on it again takes them from
    the net, and solves nothing twice.
    """
    store = Folder(folder)
    axes, notes = store.axes(), store.notes()
    return Study(axes, store, notes.get("names"), notes.get("step_h") or step_hours(axes[-1]))


def _solve_missing(
    planned: Plan, rolling: Rolling | None, store: Folder | InMemory, n_jobs: int | None, progress: bool
) -> None:
    from joblib import delayed
    from tqdm import tqdm

    done = usable(planned, store.done()) if rolling else store.done()
    finished = sum(size for number, (_, size) in enumerate(planned.spans()) if number in done)
    batches: Iterable[Iterable[Any]]
    if rolling:
        batches = (map(delayed(solve_task), wave) for wave in waves(planned, rolling, store))
    else:
        batches = [map(delayed(solve_chunk), planned.chunks(done))]
    with tqdm(total=planned.n_cases, initial=finished, unit="case", disable=not progress) as bar:
        for batch in batches if finished < planned.n_cases else ():
            for records in workers(n_jobs)(batch):
                store.save(records)
                bar.update(len(records.cases))


def _identity(planned: Plan, rolling: Rolling | None) -> Identity:
    inputs = {
        "errors": planned.errors,
        "profiles": sorted(planned.profiles.items(), key=lambda item: item[0]),
        "sweep": [planned.sweep, planned.axes[: len(planned.sweep)]],
        "change": planned.change,
        "realised": planned.realised,
        "options": sorted(planned.options.items()),
        "chunk_size": planned.chunk_size,
    }
    if rolling:
        histories = [persistence(each) for each in planned.sweep.get("errors", [planned.errors])]
        inputs |= {
            "errors": [planned.errors, histories],
            "horizon": inputs.pop("chunk_size"),
            "lookahead": rolling.n_ahead,
            "mip_gap": rolling.mip_gap,
        }
    return Identity(planned.net, inputs)


def _warn_of_failures(store: Folder | InMemory, n_cases: int) -> None:
    """And once of branches without a limit, since those make failures look like successes."""
    count, first, unlimited = 0, None, None
    for row in (row for number in sorted(store.done()) for row in store.cases(number)):
        if row["status"] != "solved":
            count, first = count + 1, first or row["reason"]
        lines = row["warnings"].splitlines()
        unlimited = unlimited or next((line for line in lines if WITHOUT_LOADING_LIMIT in line), None)
    if unlimited:
        warnings.warn(unlimited, stacklevel=3)
    if count:
        warnings.warn(
            f"{count} of {n_cases} cases were not solved; see cases.reason. The first: {first}", stacklevel=3
        )
