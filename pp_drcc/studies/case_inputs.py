"""Each case's own net, errors and ambiguity set, made from what its chunk holds."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.adapter.elements import resolve
from pp_drcc.adapter.plant_limits import capped_errors
from pp_drcc.run import fitted_set
from pp_drcc.studies.case_warnings import recorded_warnings
from pp_drcc.studies.cases import Chunk, realised_columns
from pp_drcc.studies.fingerprint import fingerprint, is_net_input
from pp_drcc.studies.scaling import scaled_uncertainty
from pp_drcc.uncertainty.adaptive import AdaptiveErrors
from pp_drcc.uncertainty.conditional import ConditionalErrors
from pp_drcc.uncertainty.errors import ForecastErrors, LocalErrors
from pp_drcc.uncertainty.sets.ambiguity import AmbiguitySet, is_users_own
from pp_drcc.uncertainty.sets.unimodal import Unimodal
from pp_drcc.validation import Floats, InputError, number

# Unimodal() estimates once per errors object, and warns only then. Each chunk arrives with new objects,
# so a process keeps one for each content, with its warnings.
_ESTIMATED: dict[str, tuple[ForecastErrors, list[str]]] = {}
_MOST_ESTIMATES = 64


@dataclass(frozen=True)
class Case:
    net: pandapowerNet
    errors: ForecastErrors | None
    ambiguity: AmbiguitySet | None
    uncertain: list[tuple[str, int]]
    realised: Floats | None


class CaseInputs:
    """The nets form a `NetSequence`: they share unchanged tables, and none is changed in place."""

    def __init__(self, chunk: Chunk) -> None:
        self.chunk = chunk
        self.columns: dict[str, dict[str, np.ndarray]] = {}
        for (et, column), table in chunk.profiles.items():
            self.columns.setdefault(et, {})[column] = whole_columns(chunk.net[et][column], table)
        self.matched: tuple[list[tuple[str, int]], Floats | None] | None = None
        self.fitted: dict[ForecastErrors, tuple[ForecastErrors, AmbiguitySet | None, list[str]]] = {}

    def case(self, step: int, messages: list[str]) -> Case:
        """`messages` gains the warnings of a fit, even if an earlier case made it."""
        chunk, net = self.chunk, self.net_at(step)
        if self.matched is None or chunk.change is not None:
            self.matched = self._match(net)
        uncertain, realised = self.matched
        errors, ambiguity = chunk.errors, chunk.options.get("ambiguity")
        if isinstance(errors, ConditionalErrors | AdaptiveErrors):
            forecast = [_forecast(net, *element, type(errors).__name__) for element in uncertain]
            if isinstance(errors, AdaptiveErrors):
                errors = errors.at(next(iter(chunk.profiles.values())).index[step], forecast)
            else:
                errors = errors.at(forecast)
        scale = 1.0 if chunk.plant_scale is None else number("plant_scale", chunk.plant_scale, at_least=0)
        if errors is not None:
            errors = capped_errors(net, uncertain, errors)
            # The user's own set may keep what it has fitted on itself, so it is fitted for every case.
            if errors not in self.fitted or is_users_own(ambiguity):
                self.fitted[errors] = _fitted(errors, ambiguity, scale)
            errors, ambiguity, earlier = self.fitted[errors]
            messages += earlier
        elif scale != 1:
            raise InputError(
                "plant_scale resizes the elements that have errors, and there are none. Give errors."
            )
        if scale != 1:
            for et, index in uncertain:
                _resize(net, et, index, scale)
        if realised is not None:
            realised = scale * (realised[[step]] if chunk.profiles else realised)
        return Case(net, errors, ambiguity, uncertain, realised)

    def net_at(self, step: int) -> pandapowerNet:
        chunk, net = self.chunk, copy.copy(self.chunk.net)
        for et, columns in self.columns.items():
            _replace_columns(net, et, {column: values[step] for column, values in columns.items()})
        if chunk.change is None:
            return net
        net = copy.deepcopy(net)
        returned = chunk.change(net, **copy.deepcopy(chunk.arguments))
        if isinstance(returned, pandapowerNet) and returned is not net:
            raise InputError("change returned another net. Change the one that it is given, in place.")
        # It may have put in a table of its own, which it will alter again for the next case.
        for key, table in list(net.items()):
            if isinstance(table, pd.DataFrame) and is_net_input(key):
                net[key] = table.copy()
        return net

    def _match(self, net: pandapowerNet) -> tuple[list[tuple[str, int]], Floats | None]:
        """The elements with errors, and the realised errors in their order."""
        errors, realised = self.chunk.errors, self.chunk.realised
        uncertain = [] if errors is None else resolve(net, errors.elements)
        if realised is None:
            return uncertain, None
        return uncertain, realised.to_numpy()[:, realised_columns(net, realised, uncertain)]


def whole_columns(on_net: pd.Series, profile: pd.DataFrame) -> np.ndarray:
    """A row per time. Elements that the profile leaves out keep their values."""
    base, values = on_net.to_numpy(), profile.to_numpy()
    columns = np.tile(base.astype(np.result_type(base, values)), (len(profile), 1))
    columns[:, on_net.index.get_indexer(profile.columns)] = values
    return columns


def _replace_columns(net: pandapowerNet, et: str, columns: Mapping[str, np.ndarray]) -> None:
    """In a new table, since other cases hold the old one."""
    net[et] = table = net[et].copy(deep=False)
    for column, values in columns.items():
        table[column] = values


def _fitted(
    errors: ForecastErrors, ambiguity: AmbiguitySet | None, scale: float
) -> tuple[ForecastErrors, AmbiguitySet | None, list[str]]:
    messages: list[str] = []
    is_default = ambiguity is None or (isinstance(ambiguity, Unimodal) and ambiguity.mode is None)
    if is_default and not isinstance(errors, LocalErrors):
        errors, earlier = _estimated(errors)
        messages += earlier
    with recorded_warnings(messages):
        if scale != 1:
            factors = np.full(len(errors.elements), scale)
            errors, ambiguity = scaled_uncertainty(errors, fitted_set(errors, ambiguity), factors)
        elif not is_users_own(ambiguity):
            ambiguity = fitted_set(errors, ambiguity)
    return errors, ambiguity, messages


def _estimated(errors: ForecastErrors) -> tuple[ForecastErrors, list[str]]:
    key = fingerprint(errors)
    if key not in _ESTIMATED:
        unseen, messages = replace(errors), list[str]()
        with recorded_warnings(messages):
            Unimodal().fit(unseen)
        _ESTIMATED[key] = unseen, messages
        if len(_ESTIMATED) > _MOST_ESTIMATES:
            del _ESTIMATED[next(iter(_ESTIMATED))]
    return _ESTIMATED[key]


def _forecast(net: pandapowerNet, et: str, index: int, user: str) -> float:
    _check_scalable(net, et, index, user)
    return net[et].at[index, "p_mw"] * net[et].at[index, "scaling"]


def _resize(net: pandapowerNet, et: str, index: int, scale: float) -> None:
    _check_scalable(net, et, index, "plant_scale")
    for column in ("p_mw", "min_p_mw", "max_p_mw", "sn_mva"):
        if column in net[et]:
            values = net[et][column].to_numpy(float, copy=True, na_value=np.nan)
            values[(net[et].index == index) & np.isfinite(values)] *= scale
            _replace_columns(net, et, {column: values})


def _check_scalable(net: pandapowerNet, et: str, index: int, user: str) -> None:
    if "p_mw" not in net[et] or "scaling" not in net[et]:
        raise InputError(
            f"{user} needs p_mw and scaling, which {et} {index} lacks. Model it as a load or an sgen."
        )
