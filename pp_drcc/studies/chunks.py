"""Solving one chunk of a study, on its own copy of the net, so that nothing depends on where or when."""

from __future__ import annotations

import copy
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.adapter.elements import resolve
from pp_drcc.exceptions import InfeasibleError
from pp_drcc.run import fitted_set, run_drcc_opf
from pp_drcc.studies.cases import Chunk, realised_columns
from pp_drcc.studies.fingerprint import fingerprint
from pp_drcc.studies.records import Arrays, Records, case_row, element_rows, joined, realised_row
from pp_drcc.studies.scaling import scaled_uncertainty
from pp_drcc.uncertainty.conditional import ConditionalErrors
from pp_drcc.uncertainty.errors import ForecastErrors
from pp_drcc.uncertainty.unimodal import Unimodal
from pp_drcc.validation import InputError, number

# Python's warning filters belong to the whole process, so its threads take turns.
_ONE_CASE_AT_A_TIME = threading.RLock()

# Unimodal() estimates once per errors object, and warns only then. Each chunk arrives with new objects,
# so a process keeps one for each content, with its warnings.
_ESTIMATED: dict[str, tuple[ForecastErrors, list[str]]] = {}
_MOST_ESTIMATES = 64


def solve_chunk(chunk: Chunk) -> Records:
    solver = _Solver(chunk)
    rows, tables = [], []
    for step in range(chunk.size):
        case = chunk.first_case + step
        with _ONE_CASE_AT_A_TIME, _recorded_warnings() as messages:
            began = time.perf_counter()
            try:
                row, elements = solver.solve(step, messages)
                tables.append((case, elements))
            except InfeasibleError as error:
                row = {"status": "infeasible", "reason": str(error)}
            except Exception as error:
                row = {"status": "failed", "reason": f"{type(error).__name__}: {error}"}
            notes = {"warnings": "\n".join(dict.fromkeys(messages)), "seconds": time.perf_counter() - began}
        rows.append({"case": case, **row, **notes})
    return Records(chunk.number, rows, joined(tables))


@contextmanager
def _recorded_warnings() -> Iterator[list[str]]:
    messages: list[str] = []
    thread, show = threading.get_ident(), warnings.showwarning

    def record(message: Any, *where: Any) -> None:
        if threading.get_ident() == thread:
            messages.append(str(message))
        else:
            show(message, *where)

    with warnings.catch_warnings():
        warnings.simplefilter("always")
        # These come from whatever is imported or collected meanwhile, not from the case.
        for category in (ResourceWarning, ImportWarning, DeprecationWarning):
            warnings.simplefilter("ignore", category)
        warnings.showwarning = record  # type: ignore[assignment]
        yield messages


class _Solver:
    """One net object serves all cases, since a solve starts from what the last one on that object found."""

    def __init__(self, chunk: Chunk) -> None:
        self.chunk, self.net = chunk, copy.deepcopy(chunk.net)
        self.profiles = [_Profile(self.net, *key, table) for key, table in chunk.profiles.items()]
        self.estimated: dict[ForecastErrors, tuple[ForecastErrors, list[str]]] = {}
        self.uncertain: list[tuple[str, int]] | None = None
        self.realised: np.ndarray | None = None

    def solve(self, step: int, messages: list[str]) -> tuple[dict[str, Any], dict[str, Arrays]]:
        chunk, net, options = self.chunk, self.net, dict(self.chunk.options)
        uncertain = self._set_up(step)
        errors, ambiguity = chunk.errors, options.get("ambiguity")
        if isinstance(errors, ConditionalErrors):
            errors = errors.at([_forecast(net, *element) for element in uncertain])
        if errors is not None and (
            ambiguity is None or (isinstance(ambiguity, Unimodal) and ambiguity.mode is None)
        ):
            if errors not in self.estimated:
                self.estimated[errors] = _estimated(errors)
            errors, earlier = self.estimated[errors]
            messages += earlier
        scale = 1.0 if chunk.plant_scale is None else number("plant_scale", chunk.plant_scale, at_least=0)
        if scale != 1:
            if errors is None:
                raise InputError(
                    "plant_scale resizes the elements that have errors, and there are none. Give errors."
                )
            factors = np.full(len(uncertain), scale)
            errors, options["ambiguity"] = scaled_uncertainty(errors, fitted_set(errors, ambiguity), factors)
            for et, index in uncertain:
                _resize(net, et, index, scale)

        summary = run_drcc_opf(net, errors, **options)
        tables = element_rows(net)
        row = case_row(net, tables)
        if self.realised is not None:
            row |= realised_row(
                net, summary, scale * (self.realised[[step]] if self.profiles else self.realised)
            )
        return row, tables

    def _set_up(self, step: int) -> list[tuple[str, int]]:
        chunk, net = self.chunk, self.net
        # Profiles overwrite the same cells every time. Anything else has to be undone.
        if step and (chunk.change is not None or chunk.plant_scale not in (None, 1)):
            net.clear()
            net.update(copy.deepcopy(chunk.net))
        for profile in self.profiles:
            profile.apply(net, step)
        if chunk.change is not None:
            returned = chunk.change(net, **copy.deepcopy(chunk.arguments))
            if isinstance(returned, pandapowerNet) and returned is not net:
                raise InputError("change returned another net. Change the one that it is given, in place.")
        if self.uncertain is None or chunk.change is not None:
            uncertain = [] if chunk.errors is None else resolve(net, chunk.errors.elements)
            if chunk.realised is not None:
                self.realised = chunk.realised.to_numpy()[:, realised_columns(net, chunk.realised, uncertain)]
            self.uncertain = uncertain
        return self.uncertain


class _Profile:
    def __init__(self, net: pandapowerNet, et: str, column: str, table: pd.DataFrame) -> None:
        self.et, self.column = et, column
        base, values = net[et][column].to_numpy(), table.to_numpy()
        self.columns = np.tile(base.astype(np.result_type(base, values)), (len(table), 1))
        self.columns[:, net[et].index.get_indexer(table.columns)] = values

    def apply(self, net: pandapowerNet, step: int) -> None:
        net[self.et][self.column] = self.columns[step]


def _estimated(errors: ForecastErrors) -> tuple[ForecastErrors, list[str]]:
    key = fingerprint(errors)
    if key not in _ESTIMATED:
        unseen = replace(errors)
        with _recorded_warnings() as messages:
            Unimodal().fit(unseen)
        _ESTIMATED[key] = unseen, messages
        if len(_ESTIMATED) > _MOST_ESTIMATES:
            del _ESTIMATED[next(iter(_ESTIMATED))]
    return _ESTIMATED[key]


def _forecast(net: pandapowerNet, et: str, index: int) -> float:
    _check_scalable(net, et, index, "ConditionalErrors")
    return net[et].at[index, "p_mw"] * net[et].at[index, "scaling"]


def _resize(net: pandapowerNet, et: str, index: int, scale: float) -> None:
    _check_scalable(net, et, index, "plant_scale")
    for column in ("p_mw", "min_p_mw", "max_p_mw"):
        if column in net[et]:
            values = net[et][column].to_numpy(float, copy=True, na_value=np.nan)
            values[(net[et].index == index) & np.isfinite(values)] *= scale
            net[et][column] = values


def _check_scalable(net: pandapowerNet, et: str, index: int, user: str) -> None:
    if "p_mw" not in net[et] or "scaling" not in net[et]:
        raise InputError(
            f"{user} needs p_mw and scaling, which {et} {index} lacks. Model it as a load or an sgen."
        )
